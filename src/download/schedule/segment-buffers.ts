// How much a transfer's requests gather before it is checked and written, and the memory for that.
import { BufferPool } from '../../util/buffer-pool.js'
import { KiB, MiB } from '../../util/units.js'

/** Also what a crash can lose of one request. */
const SEGMENT_BYTES = 512 * KiB
/** Each segment is handed between threads several times, which at this speed is worth doing less often. */
const FAST_SPEED = 150 * MiB
const FAST_SEGMENT_BYTES = MiB
/** One source has few requests, so they can afford more. */
const SOLE_SEGMENT_BYTES = 2 * MiB
/** From this size, every buffer can hold a fast segment. Buffers of many sizes would each leave spares behind. */
const LARGE_FILE_BYTES = 32 * MiB
/** The buffers of the requests under way. Those being checked and written get a few more. */
const RECEIVING_BYTES = 24 * MiB
const SETTLING_BYTES = 6 * MiB

export interface Needs {
  readonly fileSize: number
  /** Of the blocks that have to fit a buffer. */
  readonly blockSize: number
  /** One source, and no pipe with buffers of its own. */
  readonly isSole: boolean
  /** For the buffers of the requests under way, if they need more than usual. */
  readonly receivingBytes?: number
}

export class SegmentBuffers {
  readonly pool: BufferPool
  readonly maxRequests: number
  readonly #segment: number
  readonly #bufferBytes: number

  constructor({ fileSize, blockSize, isSole, receivingBytes = RECEIVING_BYTES }: Needs) {
    const segment = Math.max(SEGMENT_BYTES, 2 ** Math.ceil(Math.log2(blockSize)))
    const fastSegment = isSole ? SOLE_SEGMENT_BYTES : FAST_SEGMENT_BYTES
    const smallestBuffer = fileSize >= LARGE_FILE_BYTES ? fastSegment : undefined
    this.#segment = segment
    this.#bufferBytes = Math.max(segment, smallestBuffer ?? 0)
    this.maxRequests = Math.max(3, Math.floor(receivingBytes / segment))
    this.pool = new BufferPool(Math.max(segment, SETTLING_BYTES), smallestBuffer)
  }

  /**
   * Each request brings room for one buffer, so none waits for one that a stalled request holds. Returns the length of
   * its segments, when the download runs at `speed`.
   */
  addRequest(speed: number): number {
    const isFast = speed > FAST_SPEED && this.pool.budget < RECEIVING_BYTES + SETTLING_BYTES
    this.pool.budget += this.#bufferBytes
    return isFast ? this.#bufferBytes : this.#segment
  }

  removeRequest(): void {
    this.pool.budget -= this.#bufferBytes
  }
}
