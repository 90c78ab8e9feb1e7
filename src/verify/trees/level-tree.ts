import { VerificationError } from '../../util/errors.js'
import { itemAt } from '../../util/lists.js'
import { lengthOf, RangeSet, type ByteRange } from '../../util/ranges.js'
import { Folder, jobBytes } from '../hashing/row-folder.js'
import { NodeStore } from './node-store.js'
import { hashJob } from '../hashing/pool.js'
import { SCHEME_NAMES, schemeOf } from '../roots.js'
import type { Layout, Run } from '../scheme.js'
import type { Shape } from './shape.js'
import type { Root, SchemeName, TreeOffer, TreeView, Verdict, VerifiedTree, Verifier } from '../types.js'
import { judge, judgeSpooled, requireWholeBlocks, sameBytes } from '../checkers/verdict.js'

/** An offer of a tree in levels. */
export class LevelOffer implements TreeOffer {
  readonly size: number
  readonly blockSize: number
  readonly layout: string
  readonly provisional = false

  constructor(
    readonly root: Root,
    readonly shape: Shape,
    readonly bottom: number,
    readonly nodes: Layout,
    /** Fetches ranges of the layout, and returns the function that gives the bytes of any part of them. */
    readonly fetch: (ranges: ByteRange[], signal: AbortSignal) => Promise<(range: ByteRange) => Uint8Array>,
  ) {
    this.size = shape.size
    this.blockSize = shape.blockSize(bottom)
    this.layout = nodes.name
  }

  createTree(): VerifiedTree {
    return new LevelTree(this.root, this.shape, this.bottom)
  }
}

/** Keeps authenticated nodes in the layout that rootget writes, so serving them is a plain read. */
export class LevelTree implements VerifiedTree {
  readonly size: number
  readonly blockSize: number
  readonly #shape: Shape
  readonly #bottom: number
  readonly #layout: Layout
  readonly #store: NodeStore
  readonly #width: number
  /** By level, the nodes whose children are all held. */
  readonly #opened: RangeSet[]
  /** The scheme that hashes its blocks, which a loose reading of the root may have changed. */
  readonly #hashing: { scheme: SchemeName; leafSize: number | undefined }

  /** `filled` is a store that holds every node already, computed here from the data. */
  constructor(
    readonly root: Root,
    shape: Shape,
    bottom: number,
    filled?: NodeStore,
  ) {
    this.#shape = shape
    this.#bottom = bottom
    this.size = shape.size
    this.blockSize = shape.blockSize(bottom)
    this.#width = shape.scheme.digestBytes
    this.#layout = shape.scheme.layout(shape, bottom)
    this.#store = filled ?? new NodeStore(this.#layout.length)
    this.#opened = shape.widths.map((end) => new RangeSet(filled ? [{ start: 0, end }] : []))
    const scheme = SCHEME_NAMES.find((name) => schemeOf({ scheme: name }) === shape.scheme) ?? root.scheme
    this.#hashing = { scheme, leafSize: root.leafSize }
    storeNodes(this.#store, this.#layout, this.#width, shape.top, 0, root.digest)
  }

  blockAt(offset: number): ByteRange {
    const start = offset - (offset % this.blockSize)
    return { start, end: Math.min(this.size, start + this.blockSize) }
  }

  has(range: ByteRange): boolean {
    const above = this.#bottom + 1
    return above > this.#shape.top || itemAt(this.#opened, above).covers(this.#shape.nodesOver(above, range))
  }

  accepts(offer: TreeOffer): offer is LevelOffer {
    return (
      offer instanceof LevelOffer &&
      offer.size === this.size &&
      offer.shape.scheme.namespace === this.#shape.scheme.namespace &&
      offer.nodes.bottom <= this.#bottom
    )
  }

  async load(offer: TreeOffer, range: ByteRange, signal: AbortSignal): Promise<void> {
    if (!this.accepts(offer)) throw new RangeError('the offer is for another tree')
    const shape = this.#shape
    const width = this.#width
    const spanOfRun = ({ at, count }: Run): ByteRange => ({ start: at, end: at + count * width })
    // From the root down, so that each step is checked against the one before.
    const steps: { level: number; parents: ByteRange; children: ByteRange; runs: Run[] }[] = []
    for (let level = shape.top; level > this.#bottom; level--) {
      for (const parents of itemAt(this.#opened, level).gaps(shape.nodesOver(level, range))) {
        const children = shape.childrenOf(level, parents)
        steps.push({ level, parents, children, runs: offer.nodes.locate(level - 1, children) })
      }
    }
    const bytesOf = await offer.fetch(
      steps.flatMap(({ runs }) => runs.map(spanOfRun)),
      signal,
    )
    let lied = false
    for (const { level, parents, children, runs } of steps) {
      const trusted = this.#nodes(level, parents)
      const row = new Uint8Array(lengthOf(children) * width)
      row.set(trusted.subarray(-width), row.length - width)
      for (const run of runs) row.set(bytesOf(spanOfRun(run)), (run.index - children.start) * width)
      const actual = shape.scheme.parents(row, level - 1, children.start, this.size)
      const good: readonly ByteRange[] =
        lied || !sameBytes(actual, trusted) ? this.#agreeing(level, parents, actual, trusted) : [parents]
      lied ||= good[0] !== parents
      for (const run of good) {
        const { start, end } = shape.childrenOf(level, run)
        const nodes = row.subarray((start - children.start) * width, (end - children.start) * width)
        storeNodes(this.#store, this.#layout, width, level - 1, start, nodes)
        itemAt(this.#opened, level).add(run)
      }
    }
    if (lied) throw new VerificationError('its tree does not match the root')
  }

  /** After a mismatch, a node in the store may be one that was never authenticated. */
  #agreeing(level: number, nodes: ByteRange, actual: Uint8Array, trusted: Uint8Array): readonly ByteRange[] {
    const agreeing = new RangeSet()
    for (let index = nodes.start, at = 0; index < nodes.end; index++, at += this.#width) {
      const parent = Math.floor(index / this.#shape.scheme.fanOut)
      const isHeld = this.#opened[level + 1]?.covers({ start: parent, end: parent + 1 }) ?? true
      const end = at + this.#width
      if (isHeld && sameBytes(actual.subarray(at, end), trusted.subarray(at, end)))
        agreeing.add({ start: index, end: index + 1 })
    }
    return agreeing.ranges
  }

  async verify(offset: number, bytes: Uint8Array): Promise<Verdict> {
    requireWholeBlocks(this, offset, bytes.length)
    const trusted = this.#blockHashes({ start: offset, end: offset + bytes.length })
    const actual = await this.#hash(bytes, offset, this.#bottom)
    return judge(this, { offset, bytes }, { actual, trusted, width: this.#width })
  }

  verifySpooled(...args: Parameters<Verifier['verifySpooled']>): Promise<boolean> {
    const [block] = args
    requireWholeBlocks(this, block.start, lengthOf(block))
    const shape = this.#shape
    const level = shape.hashLevel(this.#bottom)
    const folder = new Folder(shape.scheme, level, block.start)
    return judgeSpooled(args, jobBytes(shape.scheme), {
      update: async (bytes, offset) => folder.push(await this.#hash(bytes, offset, level)),
      matches: () => sameBytes(folder.finish(shape, this.#bottom), this.#blockHashes(block)),
    })
  }

  view(dialect?: 'gnutella'): TreeView | undefined {
    const shape = this.#shape
    const { scheme } = shape
    const fits = scheme.withLeafSize !== undefined || this.#bottom <= scheme.blockLevel
    if (!fits || !this.has({ start: 0, end: this.size })) return undefined
    const header = scheme.header(shape, this.#bottom, this.root.digest, dialect)
    return {
      length: header.length + this.#layout.length,
      read: ({ start, end }) => {
        const bytes = new Uint8Array(end - start)
        const first = header.subarray(start, end)
        bytes.set(first)
        this.#store.read(Math.max(0, start - header.length), bytes.subarray(first.length))
        return bytes
      },
    }
  }

  close(): void {
    this.#store.close()
  }

  #hash(data: Uint8Array, offset: number, level: number): Promise<Uint8Array> {
    return hashJob({ ...this.#hashing, size: this.size, data, offset, level })
  }

  #blockHashes(range: ByteRange): Uint8Array {
    if (!this.has(range))
      throw new RangeError(`the hashes of bytes ${range.start} to ${range.end} are not loaded`)
    return this.#nodes(this.#bottom, this.#shape.nodesOver(this.#bottom, range))
  }

  #nodes(level: number, nodes: ByteRange): Uint8Array {
    if (level === this.#shape.top) return this.root.digest
    const width = this.#width
    const row = new Uint8Array(lengthOf(nodes) * width)
    let next = nodes.start
    for (const { index, count, at } of this.#layout.locate(level, nodes)) {
      this.#store.read(at, row.subarray((index - nodes.start) * width, (index + count - nodes.start) * width))
      next = index + count
    }
    if (next < nodes.end) {
      const last = this.#shape.widthOf(level + 1)
      row.set(this.#nodes(level + 1, { start: last - 1, end: last }), row.length - width)
    }
    return row
  }
}

/** Puts the nodes of `level` from number `first` where `layout` has them. */
export function storeNodes(
  store: Pick<NodeStore, 'write'>,
  layout: Layout,
  width: number,
  level: number,
  first: number,
  row: Uint8Array,
): void {
  for (const { index, count, at } of layout.locate(level, {
    start: first,
    end: first + row.length / width,
  })) {
    store.write(at, row.subarray((index - first) * width, (index + count - first) * width))
  }
}
