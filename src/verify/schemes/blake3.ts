// BLAKE3, with Bao's outboard encoding as its tree file.
import { FormatError } from '../../util/errors.js'
import { blake3 as hashWhole, blake3Parents, blake3Root, blake3Subtrees } from '../kernels/blake3.js'
import type { Geometry, Layout, Run, Scheme } from '../scheme.js'
import { layoutOfLength, Shape, statedSize } from '../trees/shape.js'

const CHUNK = 1024
const DIGEST = 32
const PAIR = 2 * DIGEST
const HEADER = 8
/** 16 KiB groups. */
const GROUP_LEVEL = 4

/** Each pair of siblings, in pre-order, down to the level `bottom`. */
function outboard(shape: Geometry, bottom: number): Layout {
  const { top } = shape
  /** How many pairs come before the one under node `index` of `level`. */
  function pairsBefore(level: number, index: number): number {
    // Each bottom node to the left stands for one pair, less one for each whole subtree, plus its ancestors' own.
    let pairs = index * 2 ** (level - bottom)
    for (; level < top; level++, index = Math.floor(index / 2)) {
      if (index % 2 === 0 && index + 1 < shape.widthOf(level)) pairs++
    }
    return pairs
  }
  return {
    name: bottom === 0 ? 'Bao outboard' : 'Bao outboard, pruned',
    bottom,
    length: (shape.widthOf(bottom) - 1) * PAIR,
    locate(level, { start, end }) {
      const runs: Run[] = []
      for (let index = start; index < end;) {
        const side = index % 2
        if (side === 0 && index + 1 === shape.widthOf(level)) break
        const count = Math.min(2 - side, end - index)
        runs.push({ index, count, at: pairsBefore(level + 1, (index - side) / 2) * PAIR + side * DIGEST })
        index += count
      }
      return runs
    },
  }
}

export const blake3: Scheme = {
  namespace: 'blake3',
  digestBytes: DIGEST,
  leafSize: CHUNK,
  fanOut: 2,
  blockLevel: GROUP_LEVEL,
  bindsOffsets: true,
  statesSize: true,
  hashData: (data, offset, level, size) =>
    size <= CHUNK ? hashWhole(data) : blake3Subtrees(data, offset / CHUNK, CHUNK * 2 ** level),
  parents: (row, level, _first, size) =>
    size <= CHUNK * 2 ** (level + 1)
      ? blake3Root(row.subarray(0, DIGEST), row.subarray(DIGEST))
      : blake3Parents(row),
  layout: outboard,
  header({ size }) {
    const header = Buffer.alloc(HEADER)
    header.writeBigUInt64LE(BigInt(size))
    return header
  },
  recognize({ head, total }, trusted) {
    if (total < HEADER) throw new FormatError('it is too short for a Bao outboard')
    const size = statedSize(head.readBigUInt64LE(), trusted)
    const shape = new Shape(this, size)
    const layouts = [Math.min(GROUP_LEVEL, shape.top), 0].map((bottom) => outboard(shape, bottom))
    return {
      size,
      layout: layoutOfLength(total - HEADER, size, layouts),
      body: [{ start: HEADER, end: total }],
    }
  },
}
