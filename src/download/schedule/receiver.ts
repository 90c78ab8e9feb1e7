import type { Sink } from '../../net/source.js'
import type { BufferPool } from '../../util/buffer-pool.js'
import type { ByteRange } from '../../util/ranges.js'
import { Pacer, type Flow } from '../../util/rate.js'

const LIMITED_READ = 64 * 1024
/** A segment that takes longer to fill is handed over as far as it has come, so that progress shows. */
const GATHER_MS = 400
const NOTHING = new Uint8Array(0)

export interface ReceiverOptions {
  readonly range: ByteRange
  readonly buffers: BufferPool
  readonly flow: Flow
  readonly signal: AbortSignal
  /** Where the segment that starts at `start` ends, at the latest. */
  readonly segmentEnd: (start: number) => number
  /** How much of a segment that stops at `end` is of use. */
  readonly usefulEnd: (end: number) => number
  /** The bytes are the callee's until it settles. It must not reject. */
  readonly onSegment: (offset: number, bytes: Uint8Array) => Promise<void>
  readonly onBytes: (count: number) => void
  readonly onBlocked: (blocked: boolean) => void
}

/** Gathers one request's bytes into segments in pooled buffers. A buffer is taken only when bytes come for it. */
export class Receiver implements Sink {
  readonly #options: ReceiverOptions
  /** The start of the segment being filled. */
  #start: number
  #buffer: Uint8Array | undefined
  #filled = 0
  /** When the first of those bytes came. */
  #fillingSince = 0
  /** What arrived while there was no buffer. */
  #overflow: Uint8Array[] = []
  #wait: Promise<void> | undefined
  readonly #pacer: Pacer
  readonly #handedOver = new Set<Promise<void>>()

  constructor(options: ReceiverOptions) {
    this.#options = options
    this.#start = options.range.start
    this.#pacer = new Pacer(options.flow, options.signal)
  }

  write(chunk: Uint8Array, isPadding = false): boolean {
    this.#options.onBytes(chunk.length)
    if (!isPadding) this.#pacer.add(chunk.length)
    let rest = this.#overflow.length > 0 ? chunk : this.#fill(chunk)
    if (rest.length === 0) rest = this.#cutIfSlow()
    if (rest.length > 0) this.#overflow.push(Buffer.from(rest))
    if (this.#pacer.waiting || rest.length > 0) this.#wait ??= this.#catchUp()
    return this.#wait === undefined
  }

  room(): Uint8Array | undefined {
    if (this.#wait || this.#start >= this.#options.range.end) return undefined
    const buffer = this.#tryBuffer()
    // Under a limit, a long read would be a burst.
    const isLimited = this.#options.flow.limiters.some(({ rate }) => rate > 0)
    return buffer?.subarray(this.#filled, isLimited ? this.#filled + LIMITED_READ : undefined)
  }

  drained(): Promise<void> {
    return this.#wait ?? Promise.resolve()
  }

  alive(): void {
    this.#options.onBytes(0)
  }

  /** Hands over the whole blocks of an unfinished segment, and waits for all that was handed over. */
  async finish(): Promise<void> {
    await this.#wait
    if (this.#buffer)
      this.#handOver(this.#buffer, this.#options.usefulEnd(this.#start + this.#filled) - this.#start)
    await Promise.all(this.#handedOver)
  }

  get #nextLength(): number {
    return Math.min(this.#options.range.end, this.#options.segmentEnd(this.#start)) - this.#start
  }

  #tryBuffer(): Uint8Array | undefined {
    this.#buffer ??= this.#options.buffers.tryAcquire(this.#nextLength)
    return this.#buffer
  }

  /** Returns what there was no buffer for. */
  #fill(chunk: Uint8Array): Uint8Array {
    while (chunk.length > 0) {
      if (this.#start >= this.#options.range.end) throw new RangeError('a source wrote past its range')
      const buffer = this.#tryBuffer()
      if (!buffer) break
      const room = buffer.length - this.#filled
      const part = chunk.length > room ? chunk.subarray(0, room) : chunk
      const at = buffer.byteOffset + this.#filled
      const isInPlace = part.buffer === buffer.buffer && part.byteOffset === at
      // A typed array's own `set` copies into shared memory byte by byte, unless both sides are aligned.
      if (!isInPlace) Buffer.from(buffer.buffer, at, part.length).fill(part)
      if (this.#filled === 0) this.#fillingSince = performance.now()
      this.#filled += part.length
      chunk = chunk.subarray(part.length)
      if (this.#filled === buffer.length) this.#handOver(buffer, this.#filled)
    }
    return chunk
  }

  /** The bytes after the last whole block start the next segment. Returns those that there was no buffer for. */
  #cutIfSlow(): Uint8Array {
    const buffer = this.#buffer
    if (!buffer || this.#filled === 0 || performance.now() - this.#fillingSince < GATHER_MS) return NOTHING
    const length = this.#options.usefulEnd(this.#start + this.#filled) - this.#start
    if (length <= 0) return NOTHING
    const tail = buffer.slice(length, this.#filled)
    this.#filled = length
    this.#handOver(buffer, length)
    return this.#fill(tail)
  }

  #handOver(buffer: Uint8Array, length: number): void {
    const { buffers, onSegment } = this.#options
    const taking = length > 0 ? onSegment(this.#start, buffer.subarray(0, length)) : Promise.resolve()
    const handed = taking.finally(() => {
      buffers.release(buffer)
      this.#handedOver.delete(handed)
    })
    this.#handedOver.add(handed)
    this.#start += this.#filled
    this.#buffer = undefined
    this.#filled = 0
  }

  async #catchUp(): Promise<void> {
    const { buffers, signal, onBlocked } = this.#options
    onBlocked(true)
    try {
      // Lets `write` store this promise before it is cleared below.
      await Promise.resolve()
      for (;;) {
        const [chunk] = this.#overflow
        if (chunk) {
          this.#buffer ??= await buffers.acquire(this.#nextLength, signal)
          const rest = this.#fill(chunk)
          this.#overflow.splice(0, 1, ...(rest.length > 0 ? [rest] : []))
        } else if (this.#pacer.waiting) await this.#pacer.waiting
        else break
      }
    } catch {
      this.#overflow = []
    }
    this.#wait = undefined
    onBlocked(false)
  }
}
