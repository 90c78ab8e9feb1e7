// A file's root in BitTorrent v2 (BEP 52): SHA-256 over 16 KiB leaves, filled with zero leaves to a power of two.
import { hash } from 'node:crypto'
import { FormatError } from '../../util/errors.js'
import { itemAt } from '../../util/lists.js'
import { KiB } from '../../util/units.js'
import { lanesFor } from '../kernels/sha256-lanes.js'
import type { Scheme } from '../scheme.js'
import { layoutOfLength, levelsBetween, rowLayout, Shape, statedSize } from '../trees/shape.js'
import { digestInto } from './sha.js'

export const LEAF = 16 * KiB
export const DIGEST = 32
const MAGIC = 'BT2TREE'
const VERSION = 1
const HEADER = 16

const pads = [Buffer.alloc(DIGEST)]

/** The node of `level` that has no data under it. */
export function padAt(level: number): Buffer {
  while (pads.length <= level) {
    const below = itemAt(pads, -1)
    pads.push(hash('sha256', Buffer.concat([below, below]), 'buffer'))
  }
  return itemAt(pads, level)
}

function hashEach(input: Uint8Array, step: number): Buffer {
  const count = Math.max(1, Math.ceil(input.length / step))
  const row = Buffer.allocUnsafe(count * DIGEST)
  const lanes = step === LEAF ? lanesFor(input.length) : undefined
  const done = lanes?.digestLeaves(input, { leafBytes: LEAF, prefixBytes: 0 }, row) ?? 0
  for (let index = done; index < count; index++)
    digestInto('sha256', input.subarray(index * step, (index + 1) * step), row, index * DIGEST)
  return row
}

/** The nodes of the level `to` over `row`, which is of the level `from`. */
export function fold(row: Uint8Array, from: number, to: number): Uint8Array {
  for (let level = from; level < to; level++)
    row = hashEach(row.length % (2 * DIGEST) === 0 ? row : Buffer.concat([row, padAt(level)]), 2 * DIGEST)
  return row
}

export const bittorrentV2: Scheme = {
  namespace: 'bittorrent-v2',
  digestBytes: DIGEST,
  leafSize: LEAF,
  fanOut: 2,
  blockLevel: 0,
  bindsOffsets: false,
  statesSize: true,
  hashData: (data) => hashEach(data, LEAF),
  parents: (row, level) => fold(row, level, level + 1),
  layout: (shape, bottom) =>
    rowLayout('BitTorrent v2 layers', shape, levelsBetween(bottom, shape.top).reverse()),
  header({ size }) {
    const header = Buffer.alloc(HEADER)
    header.writeUInt8(VERSION, header.write(MAGIC))
    header.writeBigUInt64BE(BigInt(size), MAGIC.length + 1)
    return header
  },
  recognize({ head, total }, trusted) {
    if (total < HEADER || head.toString('latin1', 0, MAGIC.length) !== MAGIC)
      throw new FormatError('it is no BitTorrent v2 tree')
    if (head[MAGIC.length] !== VERSION) throw new FormatError('it is of a later version')
    const size = statedSize(head.readBigUInt64BE(MAGIC.length + 1), trusted)
    const layout = layoutOfLength(total - HEADER, size, [this.layout(new Shape(this, size), 0)])
    return { size, layout, body: [{ start: HEADER, end: total }] }
  },
}
