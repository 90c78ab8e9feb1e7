import { ignore } from '../util/async.js'
import { ExitCode, RootgetError } from '../util/errors.js'
import type { ByteRange, ReadonlyRangeSet } from '../util/ranges.js'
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
  /** Its file is no longer the one that `FetchRequest.version` names. */
  | 'changed'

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

/** Takes the bytes of one fetch, in order. */
export interface Sink {
  /** Copies the chunk before it returns. After `false`, stop reading from the network until `drained`. */
  write(chunk: Uint8Array): boolean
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
  /** If given (from `describe`), a source whose file has changed since fails with `changed`. */
  readonly version?: string
  readonly sink: Sink
  /** Cancels the fetch, which then rejects at once and writes no more. The caller times out silent fetches. */
  readonly signal: AbortSignal
}

export type Transport = 'http' | 'https' | 'direct' | 'relayed'

/** What a source can do at the moment. */
export interface SourceState {
  /** How many fetches it takes at once: 1 or more. */
  readonly slots: number
  /** It can only stream from the start, so ask for ranges in rising order. */
  readonly sequential: boolean
  /** What it says it has; nothing means the whole file. */
  readonly holds?: ReadonlyRangeSet
  /** What a peer says it is fetching from mirrors and full seeds. */
  readonly fetching?: ReadonlyRangeSet
  readonly transport: Transport
  /** It has done something, outside any request, that rules it out. */
  readonly refusal?: SourceFault
}

/** What a source says about its file. All of it is a claim. */
export interface Description {
  readonly size?: number
  /** The name it suggests, decoded and not yet made safe. */
  readonly name?: string
  /** A validator, which means something only to this source. */
  readonly version?: string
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
  readonly kind: 'mirror' | 'peer'
  readonly state: SourceState
  /** Calls `listener` after each change of `state`. Returns the function that unsubscribes. */
  subscribe(listener: () => void): () => void
  describe(signal: AbortSignal): Promise<Description>
  /**
   * Writes exactly `range` to the sink, with as many requests as that takes, for as long as they make
   * progress. Rejects with a SourceFault; what was written before that stands. Retries after a wait are the caller's.
   */
  fetch(request: FetchRequest): Promise<void>
  close(): void
}
