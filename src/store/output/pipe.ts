import { createHash, type Hash } from 'node:crypto'
import { Readable } from 'node:stream'
import { Notifier } from '../../util/async.js'
import { crc32 } from '../../util/crc.js'
import { overlap, piecesOf, type ByteRange } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import type { VerifiedSegment } from '../../verify/types.js'
import { CHUNK_BYTES, chunkOf } from './chunks.js'
import type { Output } from './output.js'

/** How far the download may run ahead of the reader. */
const AHEAD_BYTES = 16 * MiB
/** SHA-256 costs more than the rest of a pipe's work, so a long stream goes without. */
const MAX_HASHED_BYTES = 64 * MiB

/** Turns bytes that arrive in any order into a stream in order, with backpressure. */
export class Pipe implements Output {
  readonly readable = new Readable({ highWaterMark: 4 * CHUNK_BYTES, read: () => this.#flow(true) })
  /** Tells of each move of `position`. */
  readonly moved = new Notifier()
  /** The offset of the next byte for the reader. */
  position: number
  /** Of all that the reader has had. */
  crc = 0
  readonly #window: ByteRange
  readonly #signal: AbortSignal
  readonly #early = new Map<number, Uint8Array>()
  #wanted = false
  #digest: Hash | undefined

  constructor(window: ByteRange | undefined, signal: AbortSignal) {
    this.#window = window ?? { start: 0, end: Infinity }
    this.#signal = signal
    this.position = this.#window.start
  }

  /** What the reader has had, which cannot be taken back. */
  get given(): ByteRange {
    return { start: this.#window.start, end: this.position }
  }

  /** Nothing that starts at or past this should be fetched yet. */
  get horizon(): number {
    return this.position + AHEAD_BYTES
  }

  /** Call it before the first byte. */
  startSha256(): void {
    this.#digest = createHash('sha256')
  }

  /** Of all that the reader has had, if it was started and the stream is short enough. */
  sha256(): string | undefined {
    return this.#digest?.copy().digest('hex')
  }

  write({ offset, bytes }: VerifiedSegment, part: ByteRange): Promise<void> {
    return this.stage(part.start, bytes.subarray(part.start - offset, part.end - offset))
  }

  async stage(offset: number, bytes: Uint8Array): Promise<void> {
    // Only a block that is larger than the whole lead gets this far ahead.
    await this.moved.until(() => offset < this.horizon + AHEAD_BYTES, this.#signal)
    const kept = overlap(
      { start: offset, end: offset + bytes.length },
      { start: this.position, end: this.#window.end },
    )
    for (const { start, end } of kept ? piecesOf(kept, CHUNK_BYTES) : []) {
      this.#early.set(start, chunkOf(bytes.subarray(start - offset, end - offset)))
    }
    this.#flow(this.#wanted)
  }

  /** Forgets what the reader has not had, since it is about to be fetched again. */
  rewind(): void {
    this.#early.clear()
  }

  /** Resolves once the reader has had everything. */
  async end(): Promise<void> {
    await this.moved.until(() => !this.#early.has(this.position), this.#signal)
    this.readable.once('end', () => this.moved.notify()).push(null)
    await this.moved.until(() => this.readable.readableEnded, this.#signal)
  }

  #flow(wanted: boolean): void {
    const before = this.position
    this.#wanted = wanted
    for (let chunk; this.#wanted && (chunk = this.#early.get(this.position));) {
      this.#early.delete(this.position)
      this.position += chunk.length
      this.crc = crc32(chunk, this.crc)
      if (this.position > MAX_HASHED_BYTES) this.#digest = undefined
      this.#digest?.update(chunk)
      this.#wanted = false
      if (this.readable.push(chunk)) this.#wanted = true
    }
    if (this.position > before) this.moved.notify()
  }
}
