// Finds the end of a reply's body. It has no policy: what a doubt about the end means is for its caller to say.
import { KiB } from '../../util/units.js'
import { badReply, cutShort } from './faults.js'
import type { Head } from './head.js'
import type { Inflow, Room, Watch } from './inflow.js'

/** Chunk sizes, extensions and trailers in a row, with no data between them. */
export const MAX_FRAMING_BYTES = 64 * KiB

/** Takes bytes that are valid only during the call. After `false` the read ends. */
export type Write = (chunk: Buffer) => boolean

export interface Framing {
  /** If the head says. */
  readonly length: number | undefined
  /** The protocol marks the body's end: a last chunk, or the end of an HTTP/2 stream. */
  readonly isStreamed: boolean
  /** The head gives a length or a transfer coding that cannot be read, so nothing can show that the body is whole. */
  readonly isInDoubt: boolean
}

function declaredLength({ status, headers }: Head): number | undefined {
  if (status === 204 || status === 304) return 0
  const values = new Set(headers['content-length']?.split(',').map((value) => value.trim()))
  if (values.size > 1) throw badReply('it gives two lengths for one reply')
  const [text = ''] = values
  return /^\d{1,15}$/.test(text) ? Number(text) : undefined
}

export function framingOf(head: Head): Framing {
  const coding = head.headers['transfer-encoding'] ?? ''
  if (/gzip|deflate|compress/i.test(coding)) throw badReply('it uses a transfer coding that was not offered')
  if (/(^|,)\s*chunked[\s,]*$/i.test(coding)) return { length: undefined, isStreamed: true, isInDoubt: false }
  const length = declaredLength(head)
  const isInDoubt =
    !/^(identity)?$/i.test(coding) || (length === undefined && 'content-length' in head.headers)
  return { length, isStreamed: false, isInDoubt }
}

export class Body {
  readonly framing: Framing
  readonly #inflow: Inflow
  /** The inflow still has its chunk headers. */
  readonly #chunked: boolean
  /** Body bytes up to the next chunk header, or the end. */
  #run: number
  #done: boolean
  #line = ''
  #framingBytes = 0
  #inTrailers = false

  /** `raw`: the bytes are a socket's. `decoded`: they are the body alone, from undici. */
  constructor(inflow: Inflow, framing: Framing, form: 'raw' | 'decoded') {
    this.framing = framing
    this.#inflow = inflow
    this.#chunked = form === 'raw' && framing.isStreamed
    this.#run = this.#chunked ? 0 : (framing.length ?? Infinity)
    this.#done = framing.length === 0
  }

  /** All of it has been read. */
  get done(): boolean {
    return this.#done || (this.#run === Infinity && this.#inflow.isExhausted)
  }

  /** At least this many bytes are still to come. Infinity if only a closed connection will end them. */
  get left(): number {
    return this.framing.isStreamed && !this.#chunked ? 0 : this.#run
  }

  watch(watch: Watch): void {
    this.#inflow.watch(watch)
  }

  close(): void {
    this.#inflow.close()
  }

  /** Gives `write` up to `limit` more bytes. Rejects if the body is cut short. */
  async read(limit: number, write: Write, room?: Room): Promise<void> {
    if (this.#done) return
    const inflow = this.#inflow
    inflow.inBody = true
    const satisfied = await inflow.consume(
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
              inflow.pause()
            }
            at += length
          }
        }
        inflow.inBody = !this.#done
        return this.#done || limit === 0 ? at : undefined
      },
      this.#chunked ? undefined : room,
    )
    if (satisfied) return
    if (this.#run !== Infinity && !this.#inTrailers) throw cutShort()
    this.#done = true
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
