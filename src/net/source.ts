import type { FleetReport } from '../store/served/served-files.js'
import { ignore } from '../util/async.js'
import { ExitCode, messageOf, RootgetError } from '../util/errors.js'
import type { ByteRange, ReadonlyRangeSet } from '../util/ranges.js'
import { printable } from '../util/text.js'
import type { Root, TreeFile } from '../verify/types.js'

export type FaultKind =
  /** It does not have the file. */
  | 'not-found'
  /** It lacks that range for now. Its `state` says what it has. */
  | 'not-held'
  /** It asks us to wait. */
  | 'busy'
  /** The connection failed or was cut. */
  | 'network'
  /** A reply that is of no use this time: a server error, a web page, the wrong range. */
  | 'bad-reply'
  /** Asking again will not help: authorization, a bad certificate, a redirect loop, a forbidden address, a broken protocol. */
  | 'refused'
  /** Its file has another size. The message gives both. */
  | 'wrong-size'
  /** It cannot give that range in one reply that starts there. Only with `FetchRequest.oneReply`. */
  | 'whole-only'

/** Why a source failed. None of these is a lie: only a hash can show one. The message is printable. */
export class SourceFault extends RootgetError {
  readonly kind: FaultKind
  /** How long the source asked us to wait. */
  readonly retryAfterMs: number | undefined

  constructor(
    kind: FaultKind,
    message: string,
    options: ErrorOptions & { exitCode?: number; retryAfterMs?: number } = {},
  ) {
    super(
      message,
      options.exitCode ??
        (kind === 'not-found' || kind === 'not-held' ? ExitCode.notFound : ExitCode.network),
      options,
    )
    this.kind = kind
    this.retryAfterMs = options.retryAfterMs
  }
}

export const wrongSize = (found: number, size: number): SourceFault =>
  new SourceFault('wrong-size', `its file has ${found} bytes, not ${size}`, {
    exitCode: ExitCode.verification,
  })

export const silenceFault = (ms: number): SourceFault =>
  new SourceFault('network', `no data for ${ms / 1000} s`, { exitCode: ExitCode.timeout })

/** Whatever one source does, it must not end the download. */
export const asFault = (error: unknown): SourceFault =>
  error instanceof SourceFault
    ? error
    : new SourceFault('bad-reply', printable(messageOf(error)), { cause: error })

export const isFault = (error: unknown, kind: FaultKind): error is SourceFault =>
  error instanceof SourceFault && error.kind === kind

/** Takes the bytes of one fetch, in order. */
export interface Sink {
  /** Copies the chunk before it returns. After `false`, stop reading from the network until `drained`. Padding never crossed it. */
  write(chunk: Uint8Array, isPadding?: boolean): boolean
  /** Where the next bytes will go. A source that reads them straight into it, and then writes them, saves the copy. */
  room?(): Uint8Array | undefined
  /** Never rejects. */
  drained(): Promise<void>
  /** The fetch is getting on without bytes to show: it is skipping to its range, or waits its turn behind others of ours. */
  alive(): void
}

/** A sink that never asks its source to wait. The chunk is valid only during the call. */
export const sinkOf = (take: (chunk: Uint8Array) => void): Sink => ({
  write(chunk) {
    take(chunk)
    return true
  },
  drained: () => Promise.resolve(),
  alive: ignore,
})

export interface FetchRequest {
  /** An `end` of Infinity reads to the end of a file whose length is unknown. */
  readonly range: ByteRange
  /** If given, a source whose file has another size fails with `wrong-size`. */
  readonly size?: number
  /**
   * For bytes that no hash will check: they must all come from one reply, whose framing is beyond doubt. The function
   * sees what that reply says before any of them is written, and may throw to refuse it.
   */
  readonly oneReply?: (description: Description) => void
  /** A sample. It leaves the reply at `SourceState.openAt` as it is. */
  readonly aside?: boolean
  readonly sink: Sink
  /** Cancels the fetch, which then rejects at once and writes no more. The caller times out silent fetches. */
  readonly signal: AbortSignal
}

export type Transport = 'http' | 'https' | 'ftp' | 'ftps' | 'direct' | 'relayed'

/** How many nodes of a crowd fetch from its origins. */
export const MAX_LOTS = 12

/** What a source can do at the moment. */
export interface SourceState {
  /** How many fetches it takes at once: 1 or more. */
  readonly slots: number
  /** It can only stream from the start, so ask for ranges in rising order. */
  readonly sequential: boolean
  /** It is `sequential` only until it has been asked for a later range, which it may turn out to serve. */
  readonly mayHaveRanges?: boolean
  /** With `mayHaveRanges`: about how long a new request would take to be answered. */
  readonly roundTripMs?: number
  /** A reply that it holds open has got this far, and a fetch from here goes on with it. */
  readonly openAt?: number
  /** It answers its fetches in turn over one connection, so that only their sum says how fast it is. */
  readonly pipelined?: boolean
  /** It keeps a session open, and may come by the file's size, its tree or more of its bytes at any time. */
  readonly live?: boolean
  /** What it says it has; nothing means the whole file. */
  readonly holds?: ReadonlyRangeSet
  /** A peer offers bytes that no hash vouches for yet, under this mark. Its tree is then unproven too. */
  readonly mark?: string
  /** The part of `holds` that is such bytes. Only after `acceptUnproven`. */
  readonly unproven?: ReadonlyRangeSet
  /** What a peer says it is fetching from mirrors and full seeds. */
  readonly fetching?: ReadonlyRangeSet
  /** The lowest lots that a peer knows to have been drawn by the file's downloaders. */
  readonly lots?: readonly number[]
  /** What a member of a fleet says of itself. It is another object with each status. */
  readonly report?: FleetReport
  readonly transport: Transport
  /** It has done something, outside any request, that rules it out. */
  readonly refusal?: SourceFault
}

/** What tells one version of a file from the next. They mean something only to the source that gave them. */
export interface Validators {
  readonly etag?: string
  readonly date?: string
  /** The date is so close to the reply's own that it may be the time of asking, or the file may change again under it. */
  readonly isDateFresh?: boolean
}

/** What a source says about its file. All of it is a claim. */
export interface Description {
  readonly size?: number
  /** The name it suggests, decoded and not yet made safe. */
  readonly name?: string
  readonly validators?: Validators
  /** It looks like words for a person: a web page, or a short text. That may be the file, or stand in its place. */
  readonly isMessage?: boolean
  /** It is no newer than the time given to `askIfNewerThan`. Nothing else is said then. */
  readonly isUnmodified?: boolean
}

/** All of a small file, which came while its address was being resolved. */
export interface Arrived {
  readonly bytes: Uint8Array
  readonly description: Description
}

/** A place to get a tree file from. */
export interface TreeSource {
  /** Names it to the user. Printable, and free of credentials. */
  readonly label: string
  /**
   * Yields each place where it may have a tree for `root`, as it learns of them, and ends when no more can
   * come. Reading one that turns out not to exist fails with `not-found`. All failures are SourceFaults.
   * `maxBytes` bounds a tree file that can only be had whole. Its files can be read until `signal` aborts.
   */
  trees(root: Root, maxBytes: number, signal: AbortSignal): AsyncIterable<TreeFile> | Iterable<TreeFile>
}

/** A mirror or a peer, for one file. It makes no contact until asked, and connects again by itself when asked again. */
export interface Source extends TreeSource {
  /** For the user. The engine goes by `state`. */
  readonly kind: 'mirror' | 'peer'
  readonly state: SourceState
  /** What `describe` and `fetch` would give, if it has that already. */
  readonly arrived?: Arrived
  /** Calls `listener` after each change of `state`. Returns the function that unsubscribes. */
  subscribe(listener: () => void): () => void
  /** Counts among what it holds the bytes that it offers under `mark`, and no others that are unproven. */
  acceptUnproven?(mark: string | undefined): void
  /** For one whose first request would bring the file: it does so only if the file is newer than `time`. */
  askIfNewerThan?(time: number): void
  /** `onWait` is called often while it waits its turn behind other requests of ours. */
  describe(signal: AbortSignal, onWait?: () => void): Promise<Description>
  /**
   * Writes exactly `range` to the sink, with as many requests as that takes, for as long as they make
   * progress. Rejects with a SourceFault; what was written before that stands. Retries after a wait are the caller's.
   */
  fetch(request: FetchRequest): Promise<void>
  close(): void
}
