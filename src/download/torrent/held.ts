// A torrent's verified pieces, as peers get them. Each is hashed again when it is read from the disk.
import { hash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type { Loan, TorrentData } from '../../net/torrent/types.js'
import type { FileSpace } from '../../store/output/file-space.js'
import type { HashRequest, Metainfo } from '../../torrent/types.js'
import { ignore, Notifier, unlessAborted } from '../../util/async.js'
import { BufferPool, keep } from '../../util/buffer-pool.js'
import { swallow } from '../../util/debug-log.js'
import { NotFoundError, VerificationError } from '../../util/errors.js'
import { lengthOf, piecesOf, RangeSet, type ByteRange, type ReadonlyRangeSet } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import { LARGEST_BUFFERED_BLOCK } from '../../verify/checkers/checker.js'
import type { TorrentVerifier } from '../../verify/torrent/verifier.js'
import type { VerifiedSegment } from '../../verify/types.js'
import { piecesOver } from './layout.js'

/** Peers ask for 16 KiB at a time, and only a whole piece has a hash. */
const CACHE_BYTES = 32 * MiB
/** A piece too large to buffer is checked once, and then served in slices by their own hashes. */
const SLICE_BYTES = MiB

/** The cache bounds what is taken from it. */
const buffers = new BufferPool(Infinity)

export class HeldPieces implements TorrentData {
  /** Tells of a piece that no longer matches. */
  onDamage: (range: ByteRange) => void = ignore
  readonly #held = new RangeSet()
  readonly #wanted: RangeSet
  /** Pieces that are verified and not stored whole, since they reach into a file that was not chosen. */
  readonly #unstored: RangeSet
  readonly #changed = new Notifier()
  readonly #cache = new LRUCache<number, Promise<Uint8Array>>({
    maxSize: CACHE_BYTES,
    dispose: (reading) => void reading.then((bytes) => buffers.release(bytes), ignore),
  })
  readonly #sliceHashes = new LRUCache<number, Promise<string[]>>({ max: 1024 })

  constructor(
    readonly metainfo: Metainfo,
    private readonly verifier: TorrentVerifier,
    private readonly space: FileSpace,
    wanted: RangeSet,
  ) {
    this.#wanted = wanted.clone()
    const unchosen = space.files.filter(({ placed }) => !placed.isChosen)
    this.#unstored = piecesOver(
      metainfo,
      unchosen.map(({ placed }) => placed.range),
    )
  }

  held(): ReadonlyRangeSet {
    return this.#held
  }

  wanted(): ReadonlyRangeSet {
    return this.#wanted
  }

  subscribe(listener: () => void): () => void {
    return this.#changed.subscribe(listener)
  }

  /** A piece that is too large to buffer comes in parts, and is held once all of it has. */
  gained(range: ByteRange): void {
    this.#wanted.delete(range)
    const pieces = piecesOver(this.metainfo, [range])
    const incomplete = piecesOver(this.metainfo, pieces.intersect(this.#wanted).ranges)
    for (const run of pieces.subtract(incomplete).subtract(this.#unstored).ranges) this.#held.add(run)
    this.#changed.notify()
  }

  async read(range: ByteRange, signal: AbortSignal): Promise<Uint8Array> {
    const copy = (bytes: Uint8Array): Buffer => Buffer.from(bytes)
    const parts = await unlessAborted(Promise.all(this.#parts(range, copy)), signal)
    return parts.length === 1 && parts[0] ? parts[0] : Buffer.concat(parts)
  }

  async lend(range: ByteRange): Promise<Loan> {
    const loans = await Promise.all(this.#parts(range, keep))
    const release = (): void => loans.forEach((loan) => loan.release())
    const parts = loans.map(({ bytes }) => bytes)
    return { bytes: parts.length === 1 && parts[0] ? parts[0] : Buffer.concat(parts), release }
  }

  /** The bytes that `take` is given may be overwritten once it returns. */
  #parts<T>(range: ByteRange, take: (bytes: Uint8Array) => T): Promise<T>[] {
    if (!this.#held.covers(range)) throw new NotFoundError('that range is not held')
    const piece = this.verifier.blockAt(range.start)
    const step = lengthOf(piece) > LARGEST_BUFFERED_BLOCK ? SLICE_BYTES : lengthOf(piece)
    const inPiece = { start: range.start - piece.start, end: range.end - piece.start }
    return [...piecesOf(inPiece, step)].map(({ start, end }) => {
      const first = piece.start + start - (start % step)
      return this.#slice(piece, { start: first, end: Math.min(piece.end, first + step) }).then((slice) =>
        take(slice.subarray(start % step, (start % step) + end - start)),
      )
    })
  }

  hashes(request: HashRequest, signal: AbortSignal): Promise<Uint8Array | undefined> {
    const readPiece = (index: number): Promise<Uint8Array | undefined> =>
      this.read(this.verifier.blockAt(index * this.metainfo.pieceLength), signal).catch(swallow)
    return this.verifier.answer(request, readPiece)
  }

  #slice(piece: ByteRange, slice: ByteRange): Promise<Uint8Array> {
    const cached = this.#cache.get(slice.start)
    if (cached) return cached
    const reading = this.#readChecked(piece, slice)
    this.#cache.set(slice.start, reading, { size: lengthOf(slice) })
    reading.catch(() => this.#cache.delete(slice.start))
    return reading
  }

  async #readChecked(piece: ByteRange, slice: ByteRange): Promise<Uint8Array> {
    const bytes = await buffers.acquire(lengthOf(slice))
    await this.space.read(slice.start, bytes)
    const isGood =
      lengthOf(slice) === lengthOf(piece)
        ? (await this.verifier.verify(piece.start, bytes)).bad.length === 0
        : (await this.#hashesOfSlices(piece))[(slice.start - piece.start) / SLICE_BYTES] ===
          hash('sha256', bytes)
    if (isGood) return bytes
    this.#held.delete(piece)
    this.#sliceHashes.delete(piece.start)
    this.onDamage(piece)
    this.#changed.notify()
    throw new VerificationError('the file has changed on disk')
  }

  #hashesOfSlices(piece: ByteRange): Promise<string[]> {
    const compute = async (): Promise<string[]> => {
      const hashes: string[] = []
      const read = (into: Uint8Array, position: number): Promise<void> =>
        this.space.read(piece.start + position, into)
      const take = ({ bytes }: VerifiedSegment): Promise<void> => {
        for (const { start, end } of piecesOf({ start: 0, end: bytes.length }, SLICE_BYTES))
          hashes.push(hash('sha256', bytes.subarray(start, end)))
        return Promise.resolve()
      }
      await this.verifier.verifySpooled(piece, read, take)
      return hashes
    }
    const hashes = this.#sliceHashes.get(piece.start) ?? compute()
    this.#sliceHashes.set(piece.start, hashes)
    return hashes
  }
}
