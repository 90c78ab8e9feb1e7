import type { ByteRange, ReadonlyRangeSet } from '../../util/ranges.js'
import type { Root } from '../../verify/types.js'

export interface SendOptions {
  readonly signal: AbortSignal
  /** Who receives it: a peer id or an address. The upload limit is shared evenly between receivers. */
  readonly receiver: string
  /** For this node's own user: no upload limit, and what is missing is fetched first and waited for. */
  readonly owner?: boolean
  /** The receiver has been told of the unproven ranges under this mark, and may have those too. */
  readonly mark?: string
}

/** Bytes that no hash vouches for yet. Only a peer that asks for that mark gets them. */
export interface Unproven {
  /** Says what they have passed: for linked segments, it names the chain. */
  readonly mark: string
  readonly ranges: ReadonlyRangeSet
  /** Some bytes from the start of `range`, at least one. */
  read(range: ByteRange): Promise<Uint8Array> | Uint8Array
}

export const FLEET_STAGES = ['fetching', 'failed', 'matched', 'gave-up'] as const
export const MAX_REPORTED_RANGES = 256

/** How a member of a fleet stands with a file that it began to fetch unchecked. */
export interface FleetReport {
  /** `failed`: its file has failed the hash. `gave-up`: so has the origin's. */
  readonly stage: (typeof FLEET_STAGES)[number]
  /** Counts seconds, which shows that the member is alive. */
  readonly beat: number
  /** What it had from an origin itself. */
  readonly firstHand: readonly ByteRange[]
  /** Once it has matched: what it may have been given wrong, and passed on. */
  readonly spoilt: readonly ByteRange[]
  /** While it has failed: the lot of the member that is to ask the origin, and how many steps away that one is. */
  readonly leader: number
  readonly hops: number
  /** Once it has given up: the root of the origin's file. */
  readonly found: string
}

/** A file, whole or still arriving, as the gateway and the peers see it. */
export interface ServedFile {
  readonly root: Root
  readonly name: string
  /** Unknown until a download whose link gave none has proven it. */
  readonly size: number | undefined
  /** The verified bytes. It grows, and shrinks if the file is found damaged. */
  held(): ReadonlyRangeSet
  /** While it has some, its tree is not proven either. */
  readonly unproven?: Unproven
  /** The lowest lots that this node knows the file's downloaders to have drawn, while it is one of them. */
  readonly lots?: readonly number[]
  readonly report?: FleetReport
  /** What this node is fetching from mirrors and full seeds now. */
  fetching(): ReadonlyRangeSet
  /** Calls `listener` after any of the above, or the tree, has changed: often. Returns the function that unsubscribes. */
  subscribe(listener: () => void): () => void
  /** Reads a range of the tree file, cut short by its end. Nothing while a download does not have all of the tree. */
  readTree(range: ByteRange, dialect?: 'gnutella'): Promise<{ bytes: Uint8Array; total: number } | undefined>
  /** Whether `readTree` has anything to give. */
  readonly hasTree: boolean
  /**
   * Reads a held range from disk, checks it against the tree again and hands it to `write` in order, within
   * the upload limit. Each piece (at most 1 MiB) is valid until `write` resolves. Rejects with a
   * NotFoundError if the range is not held, and with a VerificationError if the file has changed.
   */
  send(range: ByteRange, write: (bytes: Uint8Array) => Promise<void>, options: SendOptions): Promise<void>
}

/** The files that a node serves, by URN. */
export class ServedFiles {
  // The same content may be served twice: under two names, or whole and being downloaded.
  readonly #files = new Map<string, ServedFile[]>()
  readonly #listeners = new Set<(urn: string) => void>()

  /** The fullest copy. `urn` is canonical. */
  get(urn: string): ServedFile | undefined {
    const files = this.#files.get(urn)
    // A folder may have thousands of equal files, and the first is then whole.
    const whole = files?.find((file) => file.held().bytes === file.size)
    return whole ?? files?.reduce((best, file) => (file.held().bytes > best.held().bytes ? file : best))
  }

  urns(): Iterable<string> {
    return this.#files.keys()
  }

  /** Returns the function that takes the file off again. */
  add(file: ServedFile): () => void {
    const { urn } = file.root
    const files = this.#files.get(urn)
    files?.push(file)
    this.#set(urn, files ?? [file])
    return () => this.#remove(urn, file)
  }

  /** Calls `listener` whenever a file of that URN is added or taken off. Returns the function that unsubscribes. */
  subscribe(listener: (urn: string) => void): () => void {
    this.#listeners.add(listener)
    return () => void this.#listeners.delete(listener)
  }

  #remove(urn: string, file: ServedFile): void {
    const files = this.#files.get(urn) ?? []
    if (files.includes(file)) files.splice(files.indexOf(file), 1)
    this.#set(urn, files)
  }

  #set(urn: string, files: ServedFile[]): void {
    if (files.length > 0) this.#files.set(urn, files)
    else this.#files.delete(urn)
    for (const listener of [...this.#listeners]) listener(urn)
  }
}
