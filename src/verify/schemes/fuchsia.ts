import { lanesFor, type Leaves } from '../kernels/sha256-lanes.js'
import type { Scheme } from '../scheme.js'
import { layoutOfLength, levelsBetween, requireSize, rowLayout, Shape } from '../trees/shape.js'
import { digestInto, scratchFor } from './sha.js'

const BLOCK = 8192
const DIGEST = 32
const IDENTITY = 12

const scratch = scratchFor(IDENTITY, BLOCK)
const scratchView = new DataView(scratch.buffer, scratch.byteOffset, IDENTITY)

function writeIdentity(into: DataView, at: number, offset: number, level: number, length: number): void {
  // The offset is a multiple of 8192, so adding the level is the spec's OR.
  into.setUint32(at, (offset % 2 ** 32) + level, true)
  into.setUint32(at + 4, Math.floor(offset / 2 ** 32), true)
  into.setUint32(at + 8, length, true)
}

/** The whole blocks from `offset` of a level's input. */
export const fuchsiaLeaves = (offset: number, level = 0): Leaves => ({
  leafBytes: BLOCK,
  prefixBytes: IDENTITY,
  writePrefix: (into, at, leaf) => writeIdentity(into, at, offset + leaf * BLOCK, level, BLOCK),
})

/** Hashes the input of one level, which starts at `offset` of that input. */
function hashLevel(input: Uint8Array, offset: number, level: number): Uint8Array {
  const row = Buffer.allocUnsafeSlow(Math.max(1, Math.ceil(input.length / BLOCK)) * DIGEST)
  if (input.length === 0) digestInto('sha256', new Uint8Array(IDENTITY), row, 0)
  const done = lanesFor(input.length)?.digestLeaves(input, fuchsiaLeaves(offset, level), row) ?? 0
  for (let at = done * BLOCK; at < input.length; at += BLOCK) {
    const block = input.subarray(at, at + BLOCK)
    writeIdentity(scratchView, 0, offset + at, level, level === 0 ? block.length : BLOCK)
    scratch.set(block, IDENTITY)
    if (block.length < BLOCK) scratch.fill(0, IDENTITY + block.length)
    digestInto('sha256', scratch, row, (at / BLOCK) * DIGEST)
  }
  return row
}

export const fuchsia: Scheme = {
  namespace: 'fuchsia',
  digestBytes: DIGEST,
  leafSize: BLOCK,
  fanOut: BLOCK / DIGEST,
  blockLevel: 0,
  bindsOffsets: true,
  statesSize: false,
  isTopLast: true,
  hashData: (data, offset) => hashLevel(data, offset, 0),
  parents: (row, level, first) => hashLevel(row, first * DIGEST, level + 1),
  layout: (shape, bottom) => rowLayout('blobfs compact', shape, levelsBetween(bottom, shape.top)),
  header: () => new Uint8Array(0),
  recognize({ total }, trusted) {
    const size = requireSize(trusted)
    const shape = new Shape(this, size)
    const padded = rowLayout('blobfs padded', shape, levelsBetween(0, shape.top), BLOCK)
    const layout = layoutOfLength(total, size, [this.layout(shape, 0), padded])
    return { size, layout, body: [{ start: 0, end: total }] }
  },
}
