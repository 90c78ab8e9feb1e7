// The Swarm hashes. They differ in the hash of a chunk, and in what happens on the tree's right edge.
import { FormatError } from '../../util/errors.js'
import { swarmChunk, swarmChunks, type ChunkKind } from '../kernels/keccak.js'
import type { Scheme } from '../scheme.js'
import { layoutOfLength, levelsBetween, rowLayout, Shape, statedSize } from '../trees/shape.js'

const CHUNK = 4096
const DIGEST = 32
const BRANCHES = CHUNK / DIGEST

const MAGIC = Buffer.from('SWTREE')
const FORMAT_VERSION = 1
export const SWARM_HEADER_BYTES = 16

/**
 * `hoist`: a lone last node moves up as it is. `wrap`: it gets a parent of its own at each level.
 * `wrap-full`: it moves up, and gets one parent of its own if it is a full subtree.
 */
type Edge = 'hoist' | 'wrap' | 'wrap-full'

/** The byte in a tree file's header that names its form. */
const FORMS = { irregular: 0, swarm: 1, 'swarm-strict': 2, 'swarm-bee': 3 }

function isFullSubtree(span: number): boolean {
  let full = CHUNK
  while (full < span) full *= BRANCHES
  return full === span
}

function swarmScheme(
  namespace: Exclude<keyof typeof FORMS, 'irregular'>,
  kind: ChunkKind,
  edge: Edge,
): Scheme {
  function parent(children: Uint8Array, span: number, childSpan: number): Uint8Array {
    if (children.length === DIGEST && edge !== 'wrap') return children
    const lastSpan = span % childSpan
    if (edge !== 'wrap-full' || !isFullSubtree(lastSpan)) return swarmChunk(span, children, kind)
    const wrapper = swarmChunk(lastSpan, children.subarray(-DIGEST), kind)
    return swarmChunk(span, Buffer.concat([children.subarray(0, -DIGEST), wrapper]), kind)
  }
  return {
    namespace,
    digestBytes: DIGEST,
    leafSize: CHUNK,
    fanOut: BRANCHES,
    blockLevel: 0,
    bindsOffsets: true,
    statesSize: true,
    isLoose: namespace === 'swarm',
    hashData: (data) => swarmChunks(data, kind),
    parents(row, level, first, size) {
      const childSpan = CHUNK * BRANCHES ** level
      const above = new Uint8Array(Math.ceil(row.length / CHUNK) * DIGEST)
      for (let at = 0; at < row.length; at += CHUNK) {
        const span = Math.min(childSpan * BRANCHES, size - (first + at / DIGEST) * childSpan)
        above.set(parent(row.subarray(at, at + CHUNK), span, childSpan), at / BRANCHES)
      }
      return above
    },
    layout: (shape, bottom) => rowLayout('Swarm rows', shape, levelsBetween(bottom, shape.top).reverse()),
    header({ size }) {
      const header = Buffer.concat(
        [MAGIC, Buffer.from([FORMAT_VERSION, FORMS[namespace]])],
        SWARM_HEADER_BYTES,
      )
      header.writeBigUInt64LE(BigInt(size), 8)
      return header
    },
    recognize({ head, total }, trusted) {
      if (total < SWARM_HEADER_BYTES || !head.subarray(0, MAGIC.length).equals(MAGIC)) {
        throw new FormatError('it is not a Swarm tree file')
      }
      if (head[6] !== FORMAT_VERSION)
        throw new FormatError(`it has format version ${head[6]}: upgrade rootget`)
      const size = statedSize(head.readBigUInt64LE(8), trusted)
      // `urn:swarm:` takes the specification's loose reading: any chunk tree that folds to the root.
      const loose = this.isLoose
      if (loose && head[7] === FORMS.irregular) return { size, irregular: true }
      const scheme = loose && head[7] === FORMS['swarm-strict'] ? swarmStrict : this
      if (scheme === this && head[7] !== FORMS[namespace])
        throw new FormatError(`it is not a ${namespace} tree`)
      const layout = layoutOfLength(total - SWARM_HEADER_BYTES, size, [
        scheme.layout(new Shape(scheme, size), 0),
      ])
      return { scheme, size, layout, body: [{ start: SWARM_HEADER_BYTES, end: total }] }
    },
  }
}

export const swarm = swarmScheme('swarm', 'plain', 'wrap-full')
export const swarmStrict = swarmScheme('swarm-strict', 'plain', 'wrap')
export const swarmBee = swarmScheme('swarm-bee', 'bmt', 'hoist')
