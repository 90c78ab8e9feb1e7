import { swallow } from '../../util/debug-log.js'
import { KiB } from '../../util/units.js'
import { SourceFault } from '../source.js'
import type { Connection, Room, Watch } from './connection.js'
import { badReply } from './faults.js'
import type { Head } from './head.js'
import type { Lease } from './host.js'

/** Chunk sizes, extensions and trailers in a row, with no data between them. */
export const MAX_FRAMING_BYTES = 64 * KiB
// An unwanted rest this small and this quick costs less than a new connection.
const DRAIN_BYTES = 64 * KiB
const DRAIN_MS = 250
const MEASURE_BYTES = 256 * KiB
const MEASURE_MS = 50

/** Takes bytes that are valid only during the call. After `false` the read ends. */
type Write = (chunk: Buffer) => boolean

function declaredLength({ status, headers }: Head): number | undefined {
  if (status === 204 || status === 304) return 0
  const values = new Set(headers['content-length']?.split(',').map((value) => value.trim()))
  if (values.size > 1) throw badReply('it gives two lengths for one reply')
  const [text = ''] = values
  return /^\d{1,15}$/.test(text) ? Number(text) : undefined
}

/** One HTTP reply, whose body is read on demand. Whoever gets one calls `finish` or `close`. */
export class Reply {
  readonly status: number
  readonly headers: Head['headers']
  /** Of the body, if the head says or `measure` has found it. */
  length: number | undefined
  /** Only the closing of the connection will end the body. */
  readonly endsAtClose: boolean
  /** The head gives a length or a transfer coding that cannot be read, so nothing can show that the body is whole. */
  readonly isFramingInDoubt: boolean
  readonly #chunked: boolean
  readonly #keepAlive: boolean
  readonly #connection: Connection
  /** Body bytes up to the next chunk header, or the end. */
  #run: number
  #done: boolean
  #line = ''
  #framingBytes = 0
  #inTrailers = false
  #peeked: Buffer | undefined
  #released = false

  constructor(
    head: Head,
    readonly url: URL,
    readonly lease: Lease,
    connection: Connection,
  ) {
    const coding = head.headers['transfer-encoding'] ?? ''
    if (/gzip|deflate|compress/i.test(coding))
      throw badReply('it uses a transfer coding that was not offered')
    this.status = head.status
    this.headers = head.headers
    this.#keepAlive = head.keepAlive
    this.#connection = connection
    this.#chunked = /(^|,)\s*chunked[\s,]*$/i.test(coding)
    this.length = this.#chunked ? undefined : declaredLength(head)
    this.endsAtClose = !this.#chunked && this.length === undefined
    const isOddlyCoded = !this.#chunked && !/^(identity)?$/i.test(coding)
    this.isFramingInDoubt = isOddlyCoded || (this.endsAtClose && 'content-length' in head.headers)
    this.#run = this.#chunked ? 0 : (this.length ?? Infinity)
    this.#done = this.length === 0
  }

  /** The whole body has been read. */
  get ended(): boolean {
    return this.#done && !this.#peeked
  }

  /** Who answered: an IP address, or a host name behind a proxy. */
  get address(): string {
    return this.#connection.address
  }

  /** Hands the reply to another caller. */
  watch(watch: Watch): void {
    if (!this.#released) this.#connection.watch(watch)
  }

  /** Gives `write` up to `limit` more bytes of the body. Rejects if the body is cut short. */
  async read(limit: number, write: Write, room?: Room): Promise<void> {
    if (this.#peeked) {
      const peeked = this.#peeked
      this.#peeked = limit < peeked.length ? peeked.subarray(limit) : undefined
      write(peeked.subarray(0, limit))
      return
    }
    if (this.#done) return
    const connection = this.#connection
    connection.inBody = true
    const satisfied = await connection.consume(
      (bytes) => {
        let at = 0
        while (at < bytes.length && !this.#done) {
          if (this.#run === 0) at = this.#readFraming(bytes, at)
          else if (limit === 0) break
          else {
            const length = Math.min(this.#run, limit, bytes.length - at)
            this.#run -= length
            this.#done = this.#run === 0 && !this.#chunked
            limit -= length
            if (!write(length === bytes.length ? bytes : bytes.subarray(at, at + length))) {
              limit = 0
              connection.pause()
            }
            at += length
          }
        }
        connection.inBody = !this.#done
        return this.#done || limit === 0 ? at : undefined
      },
      this.#chunked ? undefined : room,
    )
    if (satisfied) return
    if (this.#run !== Infinity && !this.#inTrailers)
      throw new SourceFault('network', 'the reply was cut short')
    this.#done = true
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
    if (!this.#chunked) return
    const chunks: Buffer[] = []
    let length = 0
    const deadline = performance.now() + MEASURE_MS
    while (!this.ended && length < MEASURE_BYTES && performance.now() < deadline) {
      await this.read(MEASURE_BYTES - length, (chunk) => {
        chunks.push(Buffer.from(chunk))
        length += chunk.length
        return performance.now() < deadline
      })
    }
    if (this.ended) this.length = length
    if (length > 0) this.#peeked = Buffer.concat(this.#peeked ? [...chunks, this.#peeked] : chunks)
  }

  /** Lets go of the reply, and keeps the connection if little of the body is left. */
  finish(): void {
    if (this.#released) return
    this.#peeked = undefined
    if (!this.#keepAlive || this.#run > DRAIN_BYTES) return this.close()
    this.watch({})
    // Usually the rest has arrived already, and the connection is free for the caller's next request.
    const drained = this.read(DRAIN_BYTES, () => true).catch(swallow)
    if (this.#done) return this.#release(true)
    const timer = setTimeout(() => this.close(), DRAIN_MS).unref()
    void drained.then(() => {
      clearTimeout(timer)
      this.#release(this.#done)
    })
  }

  /** Lets go of the reply and its connection. */
  close(): void {
    this.#release(false)
  }

  #release(keep: boolean): void {
    if (this.#released) return
    this.#released = true
    if (!keep) this.#connection.close()
    this.lease.release()
  }

  #readFraming(bytes: Buffer, at: number): number {
    const end = bytes.indexOf(10, at) + 1 || bytes.length
    if ((this.#framingBytes += end - at) > MAX_FRAMING_BYTES) throw badReply('its chunk headers do not end')
    this.#line += bytes.toString('latin1', at, end)
    if (bytes[end - 1] !== 10) return end
    const line = this.#line.trim()
    this.#line = ''
    if (this.#inTrailers) this.#done = line === ''
    else if (line) {
      const size = /^0*([\da-f]{1,12})\s*(;|$)/i.exec(line)?.[1]
      if (!size) throw badReply('its chunked encoding is broken')
      this.#run = parseInt(size, 16)
      this.#inTrailers = this.#run === 0
      this.#framingBytes = 0
    }
    return end
  }
}
