// Pieces as the wire counts them, and the ranges of the byte space that they stand for.
import type { Metainfo } from '../../../torrent/types.js'
import { RangeSet, type ByteRange, type ReadonlyRangeSet } from '../../../util/ranges.js'
import { broken, MAX_PIECES } from './messages.js'

const hasBit = (bits: Uint8Array, index: number): boolean =>
  ((bits[index >>> 3] ?? 0) & (0x80 >>> (index & 7))) !== 0

function setBit(bits: Uint8Array, index: number): void {
  bits[index >>> 3] = (bits[index >>> 3] ?? 0) | (0x80 >>> (index & 7))
}

export class Layout {
  readonly size: number
  readonly pieceLength: number
  readonly count: number
  /** All that is not padding. */
  readonly content: ReadonlyRangeSet

  constructor({ size, pieceLength, files }: Metainfo) {
    this.size = size
    this.pieceLength = pieceLength
    this.count = Math.ceil(size / pieceLength)
    this.content = new RangeSet(files.map((file) => ({ start: file.offset, end: file.offset + file.size })))
  }

  rangeOf(piece: number): ByteRange {
    return { start: piece * this.pieceLength, end: Math.min(this.size, (piece + 1) * this.pieceLength) }
  }

  /** The pieces that lie whole in `ranges`. */
  *piecesIn({ ranges }: ReadonlyRangeSet): Generator<number> {
    for (const { start, end } of ranges) {
      const last = end >= this.size ? this.count : Math.floor(end / this.pieceLength)
      for (let piece = Math.ceil(start / this.pieceLength); piece < last; piece++) yield piece
    }
  }

  bitfieldOf(ranges: ReadonlyRangeSet): Uint8Array {
    const bits = new Uint8Array(Math.ceil(this.count / 8))
    for (const piece of this.piecesIn(ranges)) setBit(bits, piece)
    return bits
  }
}

/** What a peer says it has. It may say so before the pieces can be counted. */
export class PeerPieces {
  /** Empty until there is a layout. */
  ranges = new RangeSet()
  #layout: Layout | undefined
  /** What it said until then. */
  #early: Uint8Array | 'all' = new Uint8Array(0)

  get isSeed(): boolean {
    return this.#layout ? this.ranges.bytes === this.#layout.size : this.#early === 'all'
  }

  get bitfield(): Uint8Array {
    return this.#layout?.bitfieldOf(this.ranges) ?? (this.#early === 'all' ? new Uint8Array(0) : this.#early)
  }

  /** Each of these throws a SourceFault if it tells of a piece that the torrent lacks. */
  setLayout(layout: Layout): void {
    this.#layout = layout
    this.replace(this.#early)
    this.#early = new Uint8Array(0)
  }

  replace(bits: Uint8Array | 'all'): void {
    const layout = this.#layout
    if (!layout) this.#early = bits === 'all' ? bits : Uint8Array.from(bits)
    else if (bits === 'all') this.ranges = new RangeSet([{ start: 0, end: layout.size }])
    else {
      this.ranges = new RangeSet()
      for (let piece = 0; piece < 8 * bits.length; piece++) if (hasBit(bits, piece)) this.add(piece)
    }
  }

  add(piece: number): void {
    const layout = this.#layout
    if (piece >= (layout?.count ?? MAX_PIECES)) throw broken(`it has piece ${piece}, and the torrent has not`)
    if (layout) return this.ranges.add(layout.rangeOf(piece))
    if (this.#early === 'all') return
    if (piece >= 8 * this.#early.length) {
      const longer = new Uint8Array(Math.min(MAX_PIECES / 8, 2 * Math.ceil((piece + 1) / 8)))
      longer.set(this.#early)
      this.#early = longer
    }
    setBit(this.#early, piece)
  }
}
