import type { Client } from '../../client.js'
import type { Seeding } from '../../download/types.js'
import { LocalFile } from '../../store/served/local-file.js'
import type { SendOptions, ServedFile } from '../../store/served/served-files.js'
import { Notifier } from '../../util/async.js'
import { type ByteRange, RangeSet, type ReadonlyRangeSet } from '../../util/ranges.js'
import { parseUrn } from '../../verify/roots.js'
import { rootOnlyTree } from '../../verify/trees/tree-files.js'
import type { Root } from '../../verify/types.js'
import type { Holding } from './journal.js'

/** What all of a node's small holdings share. */
export interface SmallHost {
  readonly client: Client
  readonly onDamage: (path: string) => void
}

/**
 * A served file that is so small that its root is its whole tree. A node may have a million, so each keeps next to
 * nothing, and is a `LocalFile` only for as long as it is read.
 */
export class SmallHolding implements ServedFile, Seeding {
  uploadedBytes = 0
  readonly #holding: Holding
  readonly #host: SmallHost
  readonly #withdraw: () => void
  #isHeld = true
  #changed?: Notifier

  constructor(holding: Holding, host: SmallHost) {
    this.#holding = holding
    this.#host = host
    this.#withdraw = host.client.servedFiles.add(this)
  }

  get root(): Root {
    const root = parseUrn(this.urn)
    if (!root) throw new Error('a holding has no root')
    return { ...root, urn: this.urn }
  }

  get urn(): string {
    return this.#holding.urn
  }

  get name(): string {
    return this.#holding.name
  }

  get path(): string {
    return this.#holding.path
  }

  get size(): number {
    return this.#holding.size
  }

  get hasTree(): boolean {
    return this.#isHeld
  }

  held(): ReadonlyRangeSet {
    return new RangeSet(this.#isHeld ? [{ start: 0, end: this.size }] : [])
  }

  fetching(): ReadonlyRangeSet {
    return new RangeSet()
  }

  subscribe(listener: () => void): () => void {
    this.#changed ??= new Notifier()
    return this.#changed.subscribe(listener)
  }

  readTree(range: ByteRange, dialect?: 'gnutella'): ReturnType<ServedFile['readTree']> {
    return this.#open().readTree(range, dialect)
  }

  async send(
    range: ByteRange,
    write: (bytes: Uint8Array) => Promise<void>,
    options: SendOptions,
  ): Promise<void> {
    await this.#open().send(range, write, options)
    if (!options.owner) this.uploadedBytes += range.end - range.start
  }

  link(): string {
    return this.#host.client.link(this.#holding)
  }

  stop(): Promise<void> {
    this.#withdraw()
    this.#lose()
    return Promise.resolve()
  }

  #lose(): void {
    this.#isHeld = false
    this.#changed?.notify()
  }

  #open(): LocalFile {
    const { root, size, path } = this
    const file = new LocalFile(root, this.name, this.#host.client.traffic.upload)
    if (!this.#isHeld) return file
    const tree = rootOnlyTree(root, size)
    file.setContent({ size, paths: [path], useTree: async (use) => use(tree) }, [{ start: 0, end: size }])
    file.update({ hasTree: true })
    file.onDamage = () => {
      if (this.#isHeld) this.#host.onDamage(path)
      this.#lose()
    }
    return file
  }
}
