import { FormatError } from '../../util/errors.js'
import type { ByteRange } from '../../util/ranges.js'
import type { Geometry, Layout, Scheme } from '../scheme.js'

/** The bytes under one node of a level. A list's root spans Infinity. */
export const spanOf = (scheme: Scheme, level: number): number => scheme.leafSize * scheme.fanOut ** level

/** The geometry of one file's tree. It follows from the size alone, never from a tree file's data. */
export class Shape implements Geometry {
  /** How many nodes each level has. */
  readonly widths: number[]
  /** The root's level. */
  readonly top: number

  constructor(
    readonly scheme: Scheme,
    readonly size: number,
  ) {
    let width = Math.max(1, Math.ceil(size / scheme.leafSize))
    this.widths = [width]
    while (width > 1 || (scheme.isList && this.widths.length === 1)) {
      width = Math.max(1, Math.ceil(width / scheme.fanOut))
      this.widths.push(width)
    }
    this.top = this.widths.length - 1
  }

  widthOf(level: number): number {
    const width = this.widths[level]
    if (width === undefined)
      throw new RangeError(`a tree of ${this.widths.length} levels has no level ${level}`)
    return width
  }

  /** The longest block that one node of `level` stands for. */
  blockSize(level: number): number {
    return Math.max(1, Math.min(spanOf(this.scheme, level), this.size))
  }

  /** The numbers of the nodes of `level` that touch `range` of the data. */
  nodesOver(level: number, { start, end }: ByteRange): ByteRange {
    const block = this.blockSize(level)
    return { start: Math.floor(start / block), end: Math.max(1, Math.ceil(Math.min(end, this.size) / block)) }
  }

  /** The numbers of the children of `parents`, which are nodes of `level`. */
  childrenOf(level: number, parents: ByteRange): ByteRange {
    const width = this.widthOf(level - 1)
    const fanOut = Math.min(this.scheme.fanOut, width)
    return { start: parents.start * fanOut, end: Math.min(width, parents.end * fanOut) }
  }

  /** The highest level, up to `wanted`, that can be hashed straight from data. The root may need a last step of its own. */
  hashLevel(wanted: number): number {
    return Math.max(0, Math.min(wanted, this.scheme.blockLevel, this.top - 1))
  }
}

/** The nodes of `level` over whole blocks of that level. */
export function nodesOf(shape: Shape, data: Uint8Array, offset: number, level: number): Uint8Array {
  const { scheme, size } = shape
  let at = shape.hashLevel(level)
  let row = scheme.hashData(data, offset, at, size)
  for (; at < level; at++) row = scheme.parents(row, at, offset / spanOf(scheme, at), size)
  return row
}

/** Whole levels, one after another in the order given, each filled to a multiple of `alignment` bytes. */
export function rowLayout(name: string, shape: Geometry, levels: number[], alignment = 1): Layout {
  const { digestBytes } = shape.scheme
  const starts = new Map<number, number>()
  let length = 0
  for (const level of levels) {
    starts.set(level, length)
    length += Math.ceil((shape.widthOf(level) * digestBytes) / alignment) * alignment
  }
  return {
    name,
    length,
    bottom: Math.min(shape.top, ...levels),
    locate(level, { start, end }) {
      const at = starts.get(level)
      return at === undefined ? [] : [{ index: start, count: end - start, at: at + start * digestBytes }]
    },
  }
}

/** The levels from `from` up to, and not including, `to`. */
export const levelsBetween = (from: number, to: number): number[] =>
  Array.from({ length: Math.max(0, to - from) }, (_, index) => from + index)

/** The first of `layouts` that has the length of a tree file's body. */
export function layoutOfLength(length: number, size: number, layouts: Layout[]): Layout {
  const layout = layouts.find((each) => each.length === length)
  if (!layout) throw new FormatError(`its length does not fit a file of ${size} bytes`)
  return layout
}

export function requireSize(size: number | undefined): number {
  if (size === undefined) throw new FormatError('it can only be read with the size of its file')
  return size
}

/** The size that a tree file states, which must be the trusted one if there is one. */
export function statedSize(stated: number | bigint, trusted: number | undefined): number {
  const size = Number(stated)
  if (!Number.isSafeInteger(size)) throw new FormatError('it states an impossible size')
  if (trusted !== undefined && size !== trusted) {
    throw new FormatError(`it is for a file of ${size} bytes, not ${trusted}`)
  }
  return size
}
