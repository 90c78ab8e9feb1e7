import { LocalFile } from '../store/served/local-file.js'
import type { ServedFiles } from '../store/served/served-files.js'
import type { ByteRange } from '../util/ranges.js'
import type { Flow } from '../util/rate.js'
import { MiB } from '../util/units.js'
import type { Root } from '../verify/types.js'

/** How much is fetched first, from where the owner is reading. */
const READ_AHEAD = 16 * MiB

export interface SharingOptions {
  readonly root: Root
  readonly name: string
  readonly upload: Flow
  /** The user asked to seed it. */
  readonly seeds: boolean
  /** A DHT or the LAN may bring peers. */
  readonly discovers: boolean
  /** Its peers are the machines that share this node's key. */
  readonly isKeyed: boolean
  readonly onUrgent: () => void
}

/** A file as others see it while it arrives. It is on offer at once, so that peers can find each other before any has a byte. */
export class Sharing {
  readonly file: LocalFile
  /** Others may be fetching the same file. */
  readonly isSwarming: boolean
  readonly isKeyed: boolean
  readonly #seeds: boolean
  readonly #urgent = new Set<ByteRange>()
  readonly #withdraw: () => void

  constructor(
    servedFiles: ServedFiles,
    { root, name, upload, seeds, discovers, isKeyed, onUrgent }: SharingOptions,
  ) {
    this.file = new LocalFile(root, name, upload)
    this.isSwarming = seeds || discovers || isKeyed
    this.isKeyed = isKeyed
    this.#seeds = seeds
    this.file.prefer = ({ start, end }) => {
      const range = { start, end: Math.min(end, start + READ_AHEAD) }
      this.#urgent.add(range)
      onUrgent()
      return () => this.#urgent.delete(range)
    }
    this.#withdraw = servedFiles.add(this.file)
  }

  /** Ranges that this node's own user is waiting for, the latest first. */
  get urgent(): ByteRange[] {
    return [...this.#urgent].reverse()
  }

  /** A node that has something to offer may be called by a peer that has the rest. */
  get mayBeCalled(): boolean {
    return this.#seeds && this.file.held().bytes > 0
  }

  stop(): void {
    this.#withdraw()
    this.file.prefer = undefined
    this.file.setContent(undefined)
  }
}
