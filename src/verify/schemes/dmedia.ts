// Dmedia's hashing protocol, version 1: a flat list of keyed Skein-512 hashes.
import { UsageError } from '../../util/errors.js'
import { MiB } from '../../util/units.js'
import { skein512 } from '../kernels/skein.js'
import type { Scheme } from '../scheme.js'
import { layoutOfLength, requireSize, rowLayout, Shape } from '../trees/shape.js'

const LEAF_SIZE = 8 * MiB
const DIGEST = 35
const MAX_LEAF_COUNT = 2 ** 30
const MAX_FILE_SIZE = 2 ** 53

const keyed = (data: Uint8Array, key: number, role: string): Uint8Array =>
  skein512(data, {
    bits: DIGEST * 8,
    key: Buffer.from(String(key)),
    personalization: Buffer.from(`20110430 jderose@novacut.com dmedia/${role}`),
  })

function requireBetween(what: string, value: number, low: number, high: number): void {
  if (!Number.isInteger(value) || value < low || value > high) {
    throw new RangeError(`${what} must be a whole number from ${low} to ${high}, not ${value}`)
  }
}

/** The Dmedia hash of one leaf. Throws a RangeError for values that the specification forbids. */
export function hashLeaf(leafIndex: number, leafData: Uint8Array): Uint8Array {
  requireBetween('the leaf index', leafIndex, 0, MAX_LEAF_COUNT - 1)
  requireBetween('the length of a leaf', leafData.length, 1, LEAF_SIZE)
  return keyed(leafData, leafIndex, 'leaf')
}

/** The Dmedia root, from the joined leaf hashes. Throws a RangeError for values that the specification forbids. */
export function hashRoot(fileSize: number, leafHashes: Uint8Array): Uint8Array {
  requireBetween('the file size', fileSize, 1, MAX_FILE_SIZE)
  const count = leafHashes.length / DIGEST
  if (count < 1 || !Number.isInteger(count)) {
    throw new RangeError(
      `the leaf hashes must be one or more of ${DIGEST} bytes, not ${leafHashes.length} bytes`,
    )
  }
  requireBetween(
    `the size of a file of ${count} leaves`,
    fileSize,
    (count - 1) * LEAF_SIZE + 1,
    count * LEAF_SIZE,
  )
  return keyed(leafHashes, fileSize, 'root')
}

export const dmedia: Scheme = {
  namespace: 'dmedia',
  base32: true,
  digestBytes: DIGEST,
  leafSize: LEAF_SIZE,
  fanOut: Infinity,
  blockLevel: 0,
  isList: true,
  bindsOffsets: true,
  statesSize: false,
  hashData(data, offset) {
    if (data.length === 0) throw new UsageError('an empty file has no Dmedia hash')
    const row = new Uint8Array(Math.ceil(data.length / LEAF_SIZE) * DIGEST)
    for (let at = 0; at < data.length; at += LEAF_SIZE) {
      row.set(
        hashLeaf((offset + at) / LEAF_SIZE, data.subarray(at, at + LEAF_SIZE)),
        (at / LEAF_SIZE) * DIGEST,
      )
    }
    return row
  },
  parents: (row, _level, _first, size) => hashRoot(size, row),
  layout: (shape, bottom) => rowLayout('leaf hashes', shape, bottom === 0 ? [0] : []),
  header: () => new Uint8Array(0),
  recognize({ total }, trusted) {
    const size = requireSize(trusted)
    const layout = layoutOfLength(total, size, size > 0 ? [this.layout(new Shape(this, size), 0)] : [])
    return { size, layout, body: [{ start: 0, end: total }] }
  },
}
