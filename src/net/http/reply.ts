import { swallow } from '../../util/debug-log.js'
import { KiB } from '../../util/units.js'
import type { Body, Write } from './body.js'
import type { Received } from './connection.js'
import type { Head } from './head.js'
import type { Lease } from './host.js'
import type { Room, Watch } from './inflow.js'

// An unwanted rest this small and this quick costs less than a new connection.
const DRAIN_BYTES = 64 * KiB
const DRAIN_MS = 250
const MEASURE_BYTES = 256 * KiB
const MEASURE_MS = 50
/** Some servers end a body with a line break or two that they have not counted. */
const STRAY_BYTES = 4

/** One HTTP reply, whose body is read on demand. Whoever gets one calls `finish` or `close`. */
export class Reply {
  readonly status: number
  readonly headers: Head['headers']
  /** Of the body, if the head says or `measure` has found it. */
  length: number | undefined
  /** The head gives a length or a transfer coding that cannot be read, so nothing can show that the body is whole. */
  readonly isFramingInDoubt: boolean
  /** Who answered: an IP address, or a host name behind a proxy. */
  readonly address: string
  readonly #keepAlive: boolean
  readonly #body: Body
  readonly #surplus: Received['surplus']
  #peeked: Buffer | undefined
  #released = false

  constructor(
    { head, body, surplus }: Received,
    readonly url: URL,
    readonly lease: Lease,
    /** From the request to this head. */
    readonly waitedMs: number,
  ) {
    this.status = head.status
    this.headers = head.headers
    this.length = body.framing.length
    this.isFramingInDoubt = body.framing.isInDoubt
    this.address = lease.connection?.endpoint.address ?? ''
    this.#keepAlive = head.keepAlive
    this.#body = body
    this.#surplus = surplus
  }

  /** The whole body has been read. */
  get ended(): boolean {
    return this.#body.done && !this.#peeked
  }

  /** More came than its Content-Length says. What comes much later than the body's end is not seen. */
  get runsPastLength(): boolean {
    const isSized = !this.#released && this.#body.done && this.#body.framing.length !== undefined
    return isSized && (this.#surplus?.() ?? 0) > STRAY_BYTES
  }

  /** Hands the reply to another caller. */
  watch(watch: Watch): void {
    if (!this.#released) this.#body.watch(watch)
  }

  /** Gives `write` up to `limit` more bytes of the body. Rejects if the body is cut short. */
  async read(limit: number, write: Write, room?: Room): Promise<void> {
    if (this.#peeked) {
      const peeked = this.#peeked
      this.#peeked = limit < peeked.length ? peeked.subarray(limit) : undefined
      write(peeked.subarray(0, limit))
      return
    }
    await this.#body.read(limit, write, room)
  }

  /** The next `limit` bytes of the body, or as many as there are. */
  async bytes(limit: number): Promise<Buffer> {
    const chunks: Buffer[] = []
    let length = 0
    while (length < limit && !this.ended) {
      await this.read(limit - length, (chunk) => {
        chunks.push(Buffer.from(chunk))
        length += chunk.length
        return true
      })
    }
    return Buffer.concat(chunks)
  }

  /** Like `bytes`, but they will be read again. */
  async peek(limit: number): Promise<Buffer> {
    const bytes = await this.bytes(limit)
    if (bytes.length > 0) this.#peeked = this.#peeked ? Buffer.concat([bytes, this.#peeked]) : bytes
    return bytes
  }

  /** Finds the length of a chunked body that is short and quick to come. It will be read again. */
  async measure(): Promise<void> {
    if (this.#body.framing.isStreamed) await this.gather()
  }

  /** The whole body, if it is short and quick to come. It will be read again. */
  async gather(): Promise<Buffer | undefined> {
    const expected = this.length ?? (this.#body.framing.isStreamed ? 0 : Infinity)
    if (expected > MEASURE_BYTES) return undefined
    let room = Buffer.allocUnsafe(expected)
    let length = 0
    const deadline = performance.now() + MEASURE_MS
    const take = (chunk: Buffer): boolean => {
      if (length + chunk.length > room.length) room = Buffer.concat([room], 2 * (length + chunk.length))
      room.set(chunk, length)
      length += chunk.length
      return performance.now() < deadline
    }
    while (!this.ended && length < MEASURE_BYTES && performance.now() < deadline)
      await this.read(MEASURE_BYTES - length, take)
    const isWhole = this.ended
    const read = room.subarray(0, length)
    const bytes = this.#peeked ? Buffer.concat([read, this.#peeked]) : read
    if (bytes.length > 0) this.#peeked = bytes
    if (isWhole) this.length = length
    return isWhole ? bytes : undefined
  }

  /** Lets go of the reply, and keeps the connection if little of the body is left. */
  finish(): void {
    if (this.#released) return
    this.#peeked = undefined
    if (!this.#keepAlive || this.#body.left > DRAIN_BYTES) return this.close()
    this.watch({})
    // Usually the rest has arrived already, and the connection is free for the caller's next request.
    const drained = this.read(DRAIN_BYTES, () => true).catch(swallow)
    if (this.#body.done) return this.#release(true)
    const timer = setTimeout(() => this.close(), DRAIN_MS).unref()
    void drained.then(() => {
      clearTimeout(timer)
      this.#release(this.#body.done)
    })
  }

  /** For a body that has all been gathered, and can still be read. */
  freeConnection(): void {
    this.#release(this.#keepAlive)
  }

  /** Lets go of the reply and its connection. */
  close(): void {
    this.#release(false)
  }

  #release(keep: boolean): void {
    if (this.#released) return
    this.#released = true
    if (keep) this.#body.watch({})
    else {
      this.#body.close()
      this.lease.connection?.close()
    }
    this.lease.release()
  }
}
