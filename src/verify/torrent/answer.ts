// The reply to a peer's request for hashes (BEP 52).
import type { HashRequest } from '../../torrent/types.js'
import { itemAt } from '../../util/lists.js'
import { sameBytes } from '../checkers/verdict.js'
import { DIGEST, fold, LEAF, padAt } from '../schemes/bittorrent.js'
import { fitsTree, hashNodes, HASHES_AT_ONCE, nodeOf, type PieceLayer } from './piece-layer.js'

/** libtorrent asks for all the leaves of a piece at once, up to this many. */
const MAX_LEAVES = 8192

/** Gives a piece by its number in the file. */
type ReadPiece = (piece: number) => Promise<Uint8Array | undefined>

/** The leaves of the pieces from `first` to before `end`. */
async function leavesOf(
  layer: PieceLayer,
  first: number,
  end: number,
  readPiece: ReadPiece,
): Promise<Uint8Array | undefined> {
  const pieceLength = LEAF * 2 ** layer.level
  const rows: Uint8Array[] = []
  for (let piece = first; piece < end && piece * pieceLength < layer.size; piece++) {
    const bytes = await readPiece(piece)
    const trusted = layer.hashAt(piece)
    if (!bytes || !trusted) return undefined
    const leaves = await hashNodes(bytes.subarray(0, layer.size - piece * pieceLength), layer.size, 0)
    if (!sameBytes(fold(leaves, 0, layer.level), trusted)) return undefined
    rows.push(leaves)
  }
  return Buffer.concat(rows)
}

/** The hashes, then their uncles from the bottom up. Nothing if the request is out of bounds, or they are not known. */
export async function answerFrom(
  layer: PieceLayer,
  request: HashRequest,
  readPiece: ReadPiece,
): Promise<Uint8Array | undefined> {
  const { layer: base, index, count, proofLayers } = request
  const leavesInPiece = 2 ** layer.level
  const most = Math.max(HASHES_AT_ONCE, base === 0 ? Math.min(leavesInPiece, MAX_LEAVES) : 0)
  const isBelow = base < layer.level
  if (!fitsTree(request, layer.top) || count > most || (isBelow && base > 0)) return undefined
  const upper = layer.rows()
  if (!upper) return undefined

  const firstPiece = Math.floor(index / leavesInPiece)
  const lower: Uint8Array[] = []
  if (isBelow) {
    const leaves = await leavesOf(layer, firstPiece, Math.ceil((index + count) / leavesInPiece), readPiece)
    if (!leaves) return undefined
    lower.push(leaves)
    for (let level = 1; level < layer.level; level++) lower.push(fold(itemAt(lower, -1), level - 1, level))
  }
  const node = (level: number, at: number): Uint8Array => {
    if (at * 2 ** level * LEAF >= layer.size) return padAt(level)
    return level < layer.level
      ? nodeOf(itemAt(lower, level), level, at - firstPiece * 2 ** (layer.level - level))
      : nodeOf(itemAt(upper, level - layer.level), level, at)
  }

  const nodes = Array.from({ length: count }, (_, each) => node(base, index + each))
  // The layers that the hashes themselves fold to count as proof layers, and need no uncle.
  for (let step = Math.log2(count); step <= proofLayers; step++) {
    const at = Math.floor(index / 2 ** step)
    nodes.push(node(base + step, at % 2 === 0 ? at + 1 : at - 1))
  }
  return Buffer.concat(nodes, nodes.length * DIGEST)
}
