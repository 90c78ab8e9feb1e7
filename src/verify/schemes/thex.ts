// THEX: a binary tree over any digest. An odd last node moves up as it is, and has a place in each row.
import { startsDime } from '../../thex/dime.js'
import { formatMessageHead, MAX_PAYLOAD_BYTES, readMessage } from '../../thex/message.js'
import { FormatError, UsageError } from '../../util/errors.js'
import { lengthOf } from '../../util/ranges.js'
import { KiB } from '../../util/units.js'
import { tigerParents, tigerSubtrees } from '../kernels/tiger.js'
import type { Geometry, Layout, Scheme, TreeBytes, TreeForm } from '../scheme.js'
import { layoutOfLength, levelsBetween, requireSize, rowLayout, Shape, statedSize } from '../trees/shape.js'
import { digestInto, scratchFor } from './sha.js'

const DEFAULT_BLOCK = 64 * KiB

interface Digest {
  readonly name: string
  readonly bytes: number
  /** Its names in a description. The first is the one written. */
  readonly uris: readonly [written: string, ...others: string[]]
  subtrees(data: Uint8Array, leafSize: number, blockSize: number): Uint8Array
  parents(row: Uint8Array): Uint8Array
}

function shaDigest(name: string, bytes: number, uri: string): Digest {
  /** Hashes each `step` bytes behind a one-byte tag. */
  function tagged(input: Uint8Array, tag: number, step: number, count: number, spare = 0): Buffer {
    const row = Buffer.allocUnsafe((count + spare) * bytes)
    const scratch = scratchFor(1, Math.min(step, input.length))
    scratch[0] = tag
    for (let index = 0; index < count; index++) {
      const piece = input.subarray(index * step, (index + 1) * step)
      scratch.set(piece, 1)
      digestInto(
        name,
        piece.length === step ? scratch : scratch.subarray(0, 1 + piece.length),
        row,
        index * bytes,
      )
    }
    return row
  }
  function parents(row: Uint8Array): Uint8Array {
    const count = row.length / bytes
    const above = tagged(row, 1, 2 * bytes, Math.floor(count / 2), count % 2)
    if (count % 2 === 1) above.set(row.subarray(-bytes), above.length - bytes)
    return above
  }
  return {
    name,
    bytes,
    uris: [uri, `http://open-content.net/spec/digest/${name}`],
    parents,
    subtrees(data, leafSize, blockSize) {
      let row: Uint8Array = tagged(data, 0, leafSize, Math.max(1, Math.ceil(data.length / leafSize)))
      for (let span = leafSize; span < blockSize; span *= 2) row = parents(row)
      return row
    },
  }
}

const rows = (shape: Geometry, bottom: number, name = 'THEX in DIME'): Layout =>
  rowLayout(name, shape, levelsBetween(bottom, shape.top + 1).reverse())

const everyDepth = (shape: Shape, name?: string): Layout[] =>
  levelsBetween(0, shape.top + 1).map((bottom) => rows(shape, bottom, name))

/** DC's bottom row alone, or Shareaza's rows with no envelope. */
function recognizeBare(shape: Shape, { head, total }: TreeBytes): TreeForm {
  const { scheme, size, widths } = shape
  const width = scheme.digestBytes
  const onlyLevel = widths.indexOf(total / width)
  // Three nodes can be either. Only rows start with the parent of the next two.
  const startsWithParent =
    total >= 3 * width &&
    head.subarray(0, width).equals(scheme.parents(head.subarray(width, 3 * width), 0, 0, size))
  if (onlyLevel >= 0 && !startsWithParent) return { size, onlyLevel }
  return {
    size,
    layout: layoutOfLength(total, size, everyDepth(shape, 'THEX rows')),
    body: [{ start: 0, end: total }],
  }
}

function thex(digest: Digest, leafSize = 1024): Scheme {
  return {
    namespace: `tree:${digest.name}`,
    base32: true,
    digestBytes: digest.bytes,
    leafSize,
    fanOut: 2,
    blockLevel: Math.max(0, Math.ceil(Math.log2(DEFAULT_BLOCK / leafSize))),
    bindsOffsets: false,
    statesSize: true,
    withLeafSize: (other) => thex(digest, other),
    hashData: (data, _offset, level) => digest.subtrees(data, leafSize, leafSize * 2 ** level),
    parents: (row) => digest.parents(row),
    layout: rows,
    header(shape, bottom, root, dialect) {
      const { length } = rows(shape, bottom)
      if (length > MAX_PAYLOAD_BYTES)
        throw new UsageError('a THEX tree this deep passes the 4 GiB of a DIME record')
      const depth = shape.top - bottom + (dialect === 'gnutella' ? 0 : 1)
      const tree = {
        size: shape.size,
        leafSize,
        algorithm: digest.uris[0],
        digestBytes: digest.bytes,
        depth,
      }
      return formatMessageHead(tree, root, length)
    },
    async recognize(file, trusted) {
      if (!startsDime(file.head)) return recognizeBare(new Shape(this, requireSize(trusted)), file)
      const { description, rows: body } = await readMessage(file.read, file.total)
      // The root binds none of these, so they come from the trusted side.
      if (!digest.uris.includes(description.algorithm) || description.digestBytes !== digest.bytes) {
        throw new FormatError(`it uses another digest than ${digest.name}`)
      }
      if (description.leafSize !== leafSize) {
        throw new FormatError(`it has leaves of ${description.leafSize} bytes, not ${leafSize}`)
      }
      const size = statedSize(description.size, trusted)
      const length = body.reduce((sum, piece) => sum + lengthOf(piece), 0)
      return { size, layout: layoutOfLength(length, size, everyDepth(new Shape(this, size))), body }
    },
  }
}

export const tiger = thex({
  name: 'tiger',
  bytes: 24,
  uris: ['http://open-content.net/spec/digest/tiger'],
  subtrees: tigerSubtrees,
  parents: tigerParents,
})
export const thexSha1 = thex(shaDigest('sha1', 20, 'http://www.w3.org/2000/09/xmldsig#sha1'))
export const thexSha256 = thex(shaDigest('sha256', 32, 'http://www.w3.org/2001/04/xmlenc#sha256'))
