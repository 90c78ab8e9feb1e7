import { asFault, silenceFault, SourceFault, type TreeSource } from '../../net/source.js'
import { pause } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { FormatError, messageOf, RootgetError, VerificationError } from '../../util/errors.js'
import { MiB } from '../../util/units.js'
import { MAX_CHAIN_BYTES } from '../../verify/chain/format.js'
import { isChained, schemeOf } from '../../verify/roots.js'
import { openTree } from '../../verify/trees/tree-files.js'
import type { Root, TreeFile, TreeOffer } from '../../verify/types.js'
import type { Member } from '../sources/member.js'
import type { SourcePool } from '../sources/source-pool.js'

const TRIES = 6
const FIRST_RETRY_MS = 200
const LONGEST_RETRY_MS = 60_000
/** For one read that waits its turn among others. One with a connection of its own times out on silence by itself. */
const PEER_READ_MS = 30_000
/** The largest tree file that is read whole when the size of its data is unknown. */
const UNSIZED_TREE_BYTES = 256 * MiB

/** A tree that somebody offers. */
export interface Lead {
  readonly offer: TreeOffer
  readonly label: string
  readonly member: Member | undefined
  /** A peer passes it on, and has not proven it yet. */
  readonly isHearsay: boolean
  /** How long its last load took, if it has had one. */
  loadMs?: number
  lied: boolean
}

/** Looks for a file's tree in every place at once, for as long as the download runs. */
export class TreeFinder {
  readonly leads = new Set<Lead>()
  /** Why each tree that was there could not be used. */
  readonly rejections: string[] = []
  /** The searches that have not ended. */
  readonly searching = new Set<Member | TreeSource>()
  readonly #root: Root
  readonly #size: number | undefined
  readonly #sources: SourcePool
  readonly #seen = new Set<Member>()
  /** Trees that can only be read with a size, and the claimed sizes that each was tried with. */
  readonly #unsized = new Map<(size: number) => Promise<void>, Set<number>>()
  #sizing = 0

  /** `isAsked` says whether a source is worth asking, as things stand. */
  constructor(
    root: Root,
    size: number | undefined,
    sources: SourcePool,
    private readonly isAsked: (member: Member) => boolean = () => true,
  ) {
    this.#root = root
    this.#size = size
    this.#sources = sources
    sources.changed.subscribe(() => this.#follow())
    this.#follow()
  }

  /** Somebody may yet offer a tree. */
  get pending(): boolean {
    return this.#sizing > 0 || this.live.length > 0
  }

  /** The searches that may come to something. Of the sources given up, only a host that lacks the file may have its tree. */
  get live(): (Member | TreeSource)[] {
    return [...this.searching].filter(
      (place) =>
        !('record' in place && place.record.givenUp) ||
        ['not-found', 'refused'].includes(place.record.fault?.kind ?? ''),
    )
  }

  /** `named`: the user or the link gave this place, so finding nothing there is worth a note. */
  search(source: TreeSource, how: { member?: Member; named?: boolean } = {}): void {
    const { signal } = this.#sources.options
    const { member } = how
    const unsized = isChained(this.#root) ? MAX_CHAIN_BYTES : UNSIZED_TREE_BYTES
    const maxBytes = this.#size === undefined ? unsized : MiB + this.#size / 8
    const visit = async (): Promise<void> => {
      const opening: Promise<void>[] = []
      for await (const file of source.trees(this.#root, maxBytes, signal)) {
        opening.push(this.#examine(this.#metered(file, member), source.label, how))
      }
      await Promise.all(opening)
    }
    this.searching.add(member ?? source)
    void this.#retrying(visit)
      .catch(swallow)
      .then(() => {
        this.searching.delete(member ?? source)
        this.#sources.changed.notify()
      })
  }

  /** A tree that does not fold to the root is a lie, like bad data, unless it was read with a size that may be false. */
  reject(lead: Pick<Lead, 'label' | 'member'>, error: unknown, isSized = this.#size !== undefined): void {
    this.rejections.push(`${lead.label}: ${messageOf(error)}`)
    if (error instanceof VerificationError && lead.member && isSized) {
      lead.member.record.lied(error.message)
      this.#sources.review()
    } else this.#sources.options.onNote(`cannot use the tree from ${this.rejections.at(-1)}`)
  }

  #follow(): void {
    for (const member of this.#sources.members) {
      if (member.engaged && !this.#seen.has(member) && this.isAsked(member)) {
        this.#seen.add(member)
        this.search(member.source, { member })
      }
      const size = member.description?.size
      if (size === undefined) continue
      for (const [open, tried] of this.#unsized) {
        if (tried.has(size)) continue
        tried.add(size)
        this.#sizing++
        void open(size).then(() => {
          this.#sizing--
          this.#sources.changed.notify()
        })
      }
    }
  }

  async #examine(
    file: TreeFile,
    label: string,
    { member, named }: { member?: Member; named?: boolean },
  ): Promise<void> {
    const { signal } = this.#sources.options
    const open = async (size: number | undefined): Promise<void> => {
      const isHearsay = member?.source.state.mark !== undefined
      try {
        this.leads.add({
          offer: await openTree(this.#root, size, file, signal),
          label,
          member,
          isHearsay,
          lied: false,
        })
        this.#sources.changed.notify()
      } catch (error) {
        if (signal.aborted) return
        const needsSize = size === undefined && error instanceof FormatError && !isChained(this.#root)
        if (needsSize) this.#unsized.set(open, new Set())
        else if (named || !(error instanceof SourceFault)) this.reject({ label, member }, error)
      }
    }
    if (this.#size !== undefined || schemeOf(this.#root).statesSize) await open(this.#size)
    else this.#unsized.set(open, new Set())
    this.#follow()
  }

  /** Counts a file's bytes, and rides out its passing faults. */
  #metered(file: TreeFile, member: Member | undefined): TreeFile {
    let hasWorked = false
    return {
      read: (range, signal) =>
        this.#retrying(
          async () => {
            const timeout = member?.source.state.pipelined ? AbortSignal.timeout(PEER_READ_MS) : undefined
            const part = await file
              .read(range, timeout ? AbortSignal.any([signal, timeout]) : signal)
              .catch((error: unknown) => {
                throw timeout?.aborted
                  ? silenceFault(PEER_READ_MS)
                  : error instanceof RootgetError
                    ? error
                    : asFault(error)
              })
            member?.record.sentTree(part.bytes.length)
            hasWorked = true
            return part
          },
          signal,
          // Many servers answer a name that they lack with an error of their own.
          (fault) => (hasWorked || fault.kind !== 'bad-reply' ? TRIES : 3),
        ),
    }
  }

  async #retrying<T>(
    attempt: () => Promise<T>,
    signal = this.#sources.options.signal,
    triesFor: (fault: SourceFault) => number = () => TRIES,
  ): Promise<T> {
    for (let tries = 1; ; tries++) {
      try {
        return await attempt()
      } catch (error) {
        if (!(error instanceof SourceFault) || error.kind === 'not-found' || error.kind === 'refused')
          throw error
        const wait = Math.max(FIRST_RETRY_MS * 2 ** (tries - 1), error.retryAfterMs ?? 0)
        if (tries >= triesFor(error) || wait > LONGEST_RETRY_MS) throw error
        await pause(signal, wait)
      }
    }
  }
}
