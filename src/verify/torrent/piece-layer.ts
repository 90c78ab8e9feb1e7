// One v2 file's row of piece hashes, as far as it is known.
import type { HashRequest } from '../../torrent/types.js'
import { itemAt } from '../../util/lists.js'
import type { ByteRange } from '../../util/ranges.js'
import { sameBytes } from '../checkers/verdict.js'
import { hashJob } from '../hashing/pool.js'
import { bittorrentV2, DIGEST, fold, LEAF, padAt } from '../schemes/bittorrent.js'
import { Shape } from '../trees/shape.js'

/** The most that BEP 52 lets one request ask for. */
export const HASHES_AT_ONCE = 512

const UNKNOWN = 0
/** It is the hash of data that passed v1's check. */
const RECORDED = 1
const PROVEN = 2

/** The nodes of `level` over whole nodes' worth of a file of `size` bytes, or over its end. */
export const hashNodes = (data: Uint8Array, size: number, level: number): Promise<Uint8Array> =>
  hashJob({ scheme: 'bittorrent-v2', leafSize: undefined, size, offset: 0, level, data })

/** The root's level, and that of the pieces. A file of one piece has its root for that piece's hash. */
export function levelsOf(size: number, pieceLength: number): { top: number; level: number } {
  const { top } = new Shape(bittorrentV2, size)
  return { top, level: Math.min(top, Math.log2(pieceLength / LEAF)) }
}

/** Node `index` of `row`, which is of `level` and runs to the file's end if `index` is past it. */
export const nodeOf = (row: Uint8Array, level: number, index: number): Uint8Array =>
  index * DIGEST < row.length ? row.subarray(index * DIGEST, (index + 1) * DIGEST) : padAt(level)

/** Whether `row` has a hash for each piece of a file, and folds to its root. */
export function isLayerOf(row: Uint8Array, root: Uint8Array, size: number, pieceLength: number): boolean {
  const { top, level } = levelsOf(size, pieceLength)
  return row.length === Math.ceil(size / pieceLength) * DIGEST && sameBytes(fold(row, level, top), root)
}

/** Whether a request names a whole subtree's nodes, and no uncle above those of the root's children. */
export function fitsTree({ layer, index, count, proofLayers }: HashRequest, top: number): boolean {
  return (
    [layer, index, Math.log2(count), proofLayers].every(
      (number) => Number.isInteger(number) && number >= 0,
    ) &&
    layer + proofLayers < top &&
    index % count === 0 &&
    index + count <= 2 ** (top - layer)
  )
}

export class PieceLayer {
  readonly root: Uint8Array
  readonly size: number
  readonly top: number
  readonly level: number
  readonly #row: Uint8Array
  readonly #states: Uint8Array
  /** The rows from `level` up, once a peer has asked for them. */
  #rows: Uint8Array[] | undefined
  #isContradicted = false

  constructor(root: Uint8Array, size: number, pieceLength: number) {
    const { top, level } = levelsOf(size, pieceLength)
    this.root = root
    this.size = size
    this.top = top
    this.level = level
    this.#states = new Uint8Array(Math.ceil(size / pieceLength))
    this.#row = new Uint8Array(this.#states.length * DIGEST)
    if (level === top) this.#put(0, root, PROVEN)
  }

  /** The whole row, once it is known to fold to the root. */
  get row(): Uint8Array | undefined {
    return this.#states.includes(UNKNOWN) || this.#states.includes(RECORDED) ? undefined : this.#row
  }

  /** The hash of a piece, if it is traced to the root. */
  hashAt(piece: number): Uint8Array | undefined {
    return this.#states[piece] === PROVEN ? nodeOf(this.#row, this.level, piece) : undefined
  }

  /** Notes the hash of a piece that has passed v1's check. */
  record(piece: number, hash: Uint8Array): void {
    this.#put(piece, hash, RECORDED)
  }

  /** Whether every piece has a hash, and all that was recorded folds to the root. */
  agrees(): boolean {
    if (this.#states.includes(UNKNOWN)) return false
    return (this.row !== undefined || this.takeRow(this.#row)) && !this.#isContradicted
  }

  /** Keeps a whole row, if it folds to the root. */
  takeRow(row: Uint8Array): boolean {
    const isTrue = row.length === this.#row.length && sameBytes(fold(row, this.level, this.top), this.root)
    if (isTrue) this.#put(0, row, PROVEN)
    return isTrue
  }

  /** What to ask for, so that `pieces` have their hashes. Each request has uncles up to the root. */
  missing(pieces: ByteRange): HashRequest[] {
    const { root, level: layer, top } = this
    const requests: HashRequest[] = []
    for (let piece = pieces.start; piece < pieces.end; piece++) {
      if (this.#states[piece] === PROVEN) continue
      const index = piece - (piece % HASHES_AT_ONCE)
      let count = 2
      while (count < HASHES_AT_ONCE && index + count < this.#states.length) count *= 2
      requests.push({ root, layer, index, count, proofLayers: top - layer - 1 })
      piece = index + count - 1
    }
    return requests
  }

  /** Keeps the hashes of an answer, if its uncles lead to the root. */
  take(request: HashRequest, bytes: Uint8Array): boolean {
    const { layer, index, count } = request
    if (layer !== this.level || !fitsTree(request, this.top)) return false
    const joined = layer + Math.log2(count)
    if (bytes.length !== (count + this.top - joined) * DIGEST) return false
    const hashes = bytes.subarray(0, count * DIGEST)
    let node = fold(hashes, layer, joined)
    for (let step = 0; joined + step < this.top; step++) {
      const uncle = nodeOf(bytes, 0, count + step)
      const isRight = Math.floor(index / count / 2 ** step) % 2 === 1
      node = fold(Buffer.concat(isRight ? [uncle, node] : [node, uncle]), 0, 1)
    }
    if (!sameBytes(node, this.root)) return false
    this.#put(index, hashes, PROVEN)
    return true
  }

  /** The rows from the pieces' level to the root's, if the whole layer is known. */
  rows(): readonly Uint8Array[] | undefined {
    if (this.#rows) return this.#rows
    if (!this.row && !this.agrees()) return undefined
    const rows = [this.#row]
    for (let level = this.level; level < this.top; level++)
      rows.push(fold(itemAt(rows, -1), level, level + 1))
    this.#rows = rows
    return rows
  }

  #put(first: number, hashes: Uint8Array, state: number): void {
    const end = Math.min(this.#states.length, first + hashes.length / DIGEST)
    for (let piece = first; piece < end; piece++) {
      const hash = nodeOf(hashes, 0, piece - first)
      const before = this.#states[piece]
      if (before !== UNKNOWN && !sameBytes(hash, nodeOf(this.#row, 0, piece))) this.#isContradicted = true
      if (before === PROVEN) continue
      this.#row.set(hash, piece * DIGEST)
      this.#states[piece] = state
    }
  }
}
