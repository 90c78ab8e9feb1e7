// Each scheme's root, computed the slow and obvious way.
import { createHash } from 'node:crypto'
import { blake3 } from '@noble/hashes/blake3.js'
import { referenceSkein512 } from './skein.js'
import { referenceSwarmChunk } from './swarm-chunk.js'
import { referenceTigerTree } from './tiger.js'
import { bytesOf, leftBytes, piecesOf } from './words.js'

const digest = (algorithm, ...parts) => createHash(algorithm).update(Buffer.concat(parts)).digest()

function fuchsia(input, level = 0) {
  if (input.length === 0) return digest('sha256', Buffer.alloc(12))
  const hashes = piecesOf(input, 8192).map((block, index) =>
    digest(
      'sha256',
      bytesOf(index * 8192 + level),
      bytesOf(level === 0 ? block.length : 8192).subarray(0, 4),
      Buffer.concat([block], 8192),
    ),
  )
  return hashes.length === 1 ? hashes[0] : fuchsia(Buffer.concat(hashes), level + 1)
}

const thex = (algorithm) =>
  function node(data, leafSize = 1024) {
    if (data.length <= leafSize) return digest(algorithm, Buffer.from([0]), data)
    const left = leftBytes(data.length, leafSize)
    return digest(
      algorithm,
      Buffer.from([1]),
      node(data.subarray(0, left), leafSize),
      node(data.subarray(left), leafSize),
    )
  }

/** Top-down, where the real code works bottom-up. `span` is what a full node at this place would cover. */
const swarm = (kind, edge) =>
  function node(
    data,
    span = 4096 *
      128 **
        Math.max(
          0,
          [0, 1, 2, 3].findIndex((k) => data.length <= 4096 * 128 ** k),
        ),
  ) {
    if (span === 4096) return referenceSwarmChunk(data.length, data, kind)
    const child = span / 128
    if (data.length <= child && edge !== 'wrap') return node(data, child)
    const hashes = piecesOf(data, child).map((piece) => {
      const full = [0, 1, 2].some((k) => piece.length === 4096 * 128 ** k)
      const hash = node(piece, child)
      return edge === 'wrap-full' && full && piece.length < child
        ? referenceSwarmChunk(piece.length, hash, kind)
        : hash
    })
    return referenceSwarmChunk(data.length, Buffer.concat(hashes), kind)
  }

function dmedia(data) {
  const keyed = (bytes, key, role) =>
    referenceSkein512(bytes, {
      bits: 280,
      key: Buffer.from(String(key)),
      personalization: Buffer.from(`20110430 jderose@novacut.com dmedia/${role}`),
    })
  return keyed(
    Buffer.concat(piecesOf(data, 8 << 20).map((leaf, index) => keyed(leaf, index, 'leaf'))),
    data.length,
    'root',
  )
}

/** `span` is what a full node at this place would cover. An empty file is one empty leaf. */
function bittorrentV2(data, span = 16_384 * 2 ** Math.max(0, Math.ceil(Math.log2(data.length / 16_384)))) {
  if (span === 16_384) return digest('sha256', data)
  const absent = (span) =>
    span === 16_384 ? Buffer.alloc(32) : digest('sha256', absent(span / 2), absent(span / 2))
  const half = span / 2
  const right = data.length > half ? bittorrentV2(data.subarray(half), half) : absent(half)
  return digest('sha256', bittorrentV2(data.subarray(0, half), half), right)
}

export const REFERENCE_ROOTS = {
  fuchsia: (data) => fuchsia(data),
  tiger: referenceTigerTree,
  'thex-sha1': thex('sha1'),
  'thex-sha256': thex('sha256'),
  swarm: (data) => swarm('plain', 'wrap-full')(data),
  'swarm-strict': (data) => swarm('plain', 'wrap')(data),
  'swarm-bee': (data) => swarm('bmt', 'hoist')(data),
  dmedia,
  blake3: (data) => blake3(data),
  'bittorrent-v2': bittorrentV2,
}
