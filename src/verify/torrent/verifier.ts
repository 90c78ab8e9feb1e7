// Checks a torrent's byte space piece by piece: by v1's SHA-1s, by v2's trees, or by both.
import { createHash } from 'node:crypto'
import { clearPadding, extentOf, filesOver } from '../../torrent/layout.js'
import type { HashRequest, Metainfo, Torrent, TorrentFile } from '../../torrent/types.js'
import { BufferPool } from '../../util/buffer-pool.js'
import { throwIfInterrupted } from '../../util/errors.js'
import { first } from '../../util/lists.js'
import { lengthOf, overlap, piecesOf, type ByteRange } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import { judge, judgeSpooled, requireWholeBlocks, sameBytes } from '../checkers/verdict.js'
import { hashJob } from '../hashing/pool.js'
import { DIGEST, fold, LEAF } from '../schemes/bittorrent.js'
import type { Verdict, Verifier } from '../types.js'
import { answerFrom } from './answer.js'
import { hashNodes, PieceLayer } from './piece-layer.js'

const SHA1_BYTES = 20
/** How much of a spool or a file is hashed at once, and the level of one node over that much. */
const STEP = MiB
const STEP_LEVEL = Math.log2(STEP / LEAF)

const buffers = new BufferPool(8 * MiB)

const hex = (bytes: Uint8Array): string => Buffer.from(bytes).toString('hex')

export class TorrentVerifier implements Verifier {
  readonly size: number
  readonly blockSize: number
  readonly #metainfo: Metainfo
  /** By the root in hex. Files with the same content share one. */
  readonly #layers = new Map<string, PieceLayer>()
  #isInconsistent = false

  /** A layer that does not fold to its root is left out. */
  constructor(metainfo: Metainfo, layers: Torrent['layers'] = {}) {
    this.#metainfo = metainfo
    this.size = metainfo.size
    this.blockSize = Math.min(metainfo.pieceLength, metainfo.size)
    for (const { root, size } of metainfo.files) {
      if (!root || this.#layers.has(hex(root))) continue
      const layer = new PieceLayer(root, size, metainfo.pieceLength)
      const row = layers[hex(root)]
      if (row) layer.takeRow(row)
      this.#layers.set(hex(root), layer)
    }
  }

  /** A piece of a hybrid has passed one of its hashes and failed the other, so the torrent is at fault, and no source. */
  get isInconsistent(): boolean {
    return this.#isInconsistent
  }

  /** The layers that are known in full, as a torrent file holds them. */
  layers(): Torrent['layers'] {
    const known = [...this.#layers].map(([root, { row, level, top }]) =>
      row && level < top ? [[root, row]] : [],
    )
    return Object.fromEntries(known.flat()) as Torrent['layers']
  }

  blockAt(offset: number): ByteRange {
    const start = offset - (offset % this.#metainfo.pieceLength)
    return { start, end: Math.min(this.size, start + this.#metainfo.pieceLength) }
  }

  /** Whatever `bytes` hold in the place of padding is overwritten with zeros. */
  async verify(offset: number, bytes: Uint8Array): Promise<Verdict> {
    requireWholeBlocks(this, offset, bytes.length)
    const { pieceLength, pieces } = this.#metainfo
    clearPadding(this.#metainfo, offset, bytes)
    const [v1, v2] = await Promise.all([
      pieces && hashJob({ algorithm: 'sha-1', pieceLength, data: bytes }),
      this.#metainfo.v2 === undefined ? undefined : this.#hashV2(offset, bytes),
    ])
    const passed = Uint8Array.from({ length: Math.ceil(bytes.length / pieceLength) }, (_, index) => {
      const sha1 = v1?.subarray(index * SHA1_BYTES, (index + 1) * SHA1_BYTES)
      const node = v2?.subarray(index * DIGEST, (index + 1) * DIGEST)
      return Number(this.#passes(offset + index * pieceLength, sha1, node))
    })
    return judge(this, { offset, bytes }, { actual: passed, trusted: passed.map(() => 1), width: 1 })
  }

  verifySpooled(...[block, read, deliver, signal]: Parameters<Verifier['verifySpooled']>): Promise<boolean> {
    requireWholeBlocks(this, block.start, lengthOf(block))
    const sha1 = this.#metainfo.pieces && createHash('sha1')
    const file = this.#metainfo.v2 === undefined ? undefined : this.#fileAt(block.start)
    const level = file ? this.#layerOf(file).level : 0
    const stepLevel = Math.min(level, STEP_LEVEL)
    const nodes: Uint8Array[] = []
    const readCleared = async (into: Uint8Array, position: number): Promise<void> => {
      await read(into, position)
      clearPadding(this.#metainfo, block.start + position, into)
    }
    return judgeSpooled([block, readCleared, deliver, signal], STEP, {
      async update(bytes, offset) {
        const left = file ? extentOf(file).end - offset : 0
        const hashing =
          file && left > 0 ? hashNodes(bytes.subarray(0, left), file.size, stepLevel) : undefined
        sha1?.update(bytes)
        if (hashing) nodes.push(await hashing)
      },
      matches: () =>
        this.#passes(block.start, sha1?.digest(), file && fold(Buffer.concat(nodes), stepLevel, level)),
    })
  }

  /** What a pure v2 torrent still needs before `range` can be checked. Any other needs nothing. */
  missingHashes(range: ByteRange): HashRequest[] {
    const { pieces, pieceLength } = this.#metainfo
    if (pieces || range.start >= range.end) return []
    const requests = new Map<string, HashRequest>()
    for (const file of filesOver(this.#metainfo, {
      start: this.blockAt(range.start).start,
      end: range.end,
    })) {
      const start = Math.floor(Math.max(0, range.start - file.offset) / pieceLength)
      const end = Math.ceil(Math.min(file.size, range.end - file.offset) / pieceLength)
      for (const request of this.#layerOf(file).missing({ start, end }))
        requests.set(`${hex(request.root)} ${request.index}`, request)
    }
    return [...requests.values()]
  }

  /** Keeps the piece hashes of a peer's answer, if they and their uncles fold to the root. */
  takeHashes(request: HashRequest, bytes: Uint8Array): boolean {
    return this.#layers.get(hex(request.root))?.take(request, bytes) ?? false
  }

  /**
   * Computes a missing layer from a local copy of the whole file, which `read` copies from (`position` counts from the
   * file's start). Resolves with whether the file's hashes are all known now.
   */
  async learnFromFile(
    file: TorrentFile,
    read: (into: Uint8Array, position: number) => Promise<void>,
    signal?: AbortSignal,
  ): Promise<boolean> {
    const layer = file.root && this.#layerOf(file)
    if (!layer || layer.row) return true
    const stepLevel = Math.min(layer.level, STEP_LEVEL)
    const nodes: Uint8Array[] = []
    const buffer = await buffers.acquire(STEP, signal)
    try {
      for (const step of piecesOf({ start: 0, end: file.size }, STEP)) {
        throwIfInterrupted(signal)
        const bytes = buffer.subarray(0, lengthOf(step))
        await read(bytes, step.start)
        nodes.push(await hashNodes(bytes, file.size, stepLevel))
      }
    } finally {
      buffers.release(buffer)
    }
    return layer.takeRow(fold(Buffer.concat(nodes), stepLevel, layer.level))
  }

  /** For a file whose pieces have all passed: whether they fold to its v2 root, if it has one. */
  agrees(file: TorrentFile): boolean {
    return !file.root || this.#layerOf(file).agrees()
  }

  /** The payload of message 22, or nothing if it cannot be given. `readPiece` gives a held piece of the torrent. */
  async answer(
    request: HashRequest,
    readPiece: (index: number) => Promise<Uint8Array | undefined> | Uint8Array | undefined,
  ): Promise<Uint8Array | undefined> {
    const layer = this.#layers.get(hex(request.root))
    if (!layer) return undefined
    const { files, pieceLength } = this.#metainfo
    return answerFrom(layer, request, async (piece) => {
      for (const { root, offset } of files) {
        const bytes = root && sameBytes(root, layer.root) && (await readPiece(offset / pieceLength + piece))
        if (bytes) return bytes
      }
      return undefined
    })
  }

  /** In v2, each piece starts inside a file, and has no byte of another. */
  #fileAt(pieceStart: number): TorrentFile {
    return first(filesOver(this.#metainfo, { start: pieceStart, end: pieceStart + 1 }))
  }

  #layerOf({ root, path }: TorrentFile): PieceLayer {
    const layer = root && this.#layers.get(hex(root))
    if (!layer) throw new RangeError(`${path} has no root in this torrent`)
    return layer
  }

  async #hashV2(offset: number, bytes: Uint8Array): Promise<Uint8Array> {
    const range = { start: offset, end: offset + bytes.length }
    const rows = filesOver(this.#metainfo, range).map((file) => {
      const { start, end } = overlap(range, extentOf(file)) ?? range
      return hashNodes(bytes.subarray(start - offset, end - offset), file.size, this.#layerOf(file).level)
    })
    return Buffer.concat(await Promise.all(rows))
  }

  /** Judges the piece at `start` by its hashes, each given if the torrent has that kind. */
  #passes(start: number, sha1: Uint8Array | undefined, node: Uint8Array | undefined): boolean {
    const { pieces, pieceLength } = this.#metainfo
    const at = (start / pieceLength) * SHA1_BYTES
    const passesV1 = pieces && sha1 && sameBytes(sha1, pieces.subarray(at, at + SHA1_BYTES))
    if (!node) return passesV1 === true
    const file = this.#fileAt(start)
    const layer = this.#layerOf(file)
    const piece = (start - file.offset) / pieceLength
    const trusted = layer.hashAt(piece)
    if (!trusted) {
      if (passesV1 === undefined) throw new RangeError(`the hash of the piece at ${start} is not loaded`)
      if (passesV1) layer.record(piece, node)
      return passesV1
    }
    const passesV2 = sameBytes(node, trusted)
    if (passesV1 === !passesV2) this.#isInconsistent = true
    return passesV2 && passesV1 !== false
  }
}
