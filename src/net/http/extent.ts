import { setImmediate as nextTurn } from 'node:timers/promises'
import { unlessAborted } from '../../util/async.js'
import { ExitCode, throwIfInterrupted } from '../../util/errors.js'
import { lengthOf, type ByteRange } from '../../util/ranges.js'
import { KiB } from '../../util/units.js'
import { SourceFault, type Sink } from '../source.js'
import { badReply } from './faults.js'
import { parseContentRange } from './headers.js'
import type { Reply } from './reply.js'

const MAX_PART_HEAD_BYTES = KiB

const contradiction = (): Error => badReply('its length contradicts the range that it says it holds')

/** A lone part in a multipart wrapper. Reads up to its data. */
async function partContentRange(reply: Reply): Promise<string | undefined> {
  const start = (await reply.peek(MAX_PART_HEAD_BYTES)).toString('latin1')
  const head = /^\s*--.*\r?\n(?:.+\r?\n)+\r?\n/.exec(start)?.[0] ?? ''
  await reply.bytes(head.length)
  return /^content-range: *(.*)/im.exec(head)?.[1]
}

/** The part of a file that a successful reply holds, going by what the reply says and not by what was asked. */
export class Extent {
  #earlierWaitsMs = 0
  #waitingSince: number | undefined

  private constructor(
    readonly reply: Reply,
    /** The offset in the file of the next byte. */
    public position: number,
    /** Infinity if only the end of the body will tell. */
    readonly end: number,
    /** The size of the file, if the reply says. */
    readonly total: number | undefined,
    /** It is the file from its first byte to its last. */
    readonly whole: boolean,
  ) {}

  /** `size` is the size expected. The reply is closed if it makes no sense. */
  static async of(reply: Reply, asked: ByteRange | undefined, size?: number): Promise<Extent> {
    try {
      const { status, headers, length } = reply
      const wrapped = status === 206 && /^multipart\/(x-)?byteranges/i.test(headers['content-type'] ?? '')
      const stated = headers['content-range'] ?? (wrapped ? await partContentRange(reply) : undefined)
      const { range, total } = parseContentRange(stated)
      if (range && status === 206 && !wrapped && (length ?? 0) > lengthOf(range)) throw contradiction()
      // A 200 is the whole file, unless its length shows that only the status is wrong.
      if (range && (status === 206 || length === lengthOf(range))) {
        return new Extent(reply, range.start, range.end, total, range.start === 0 && range.end === total)
      }
      const unlabelled = status === 206 || (size !== undefined && length !== size)
      if (asked && stated === undefined && unlabelled && length === lengthOf(asked)) {
        return new Extent(reply, asked.start, asked.end, undefined, false)
      }
      if (status === 206 && (length === undefined || length !== size)) {
        throw badReply('it sent part of the file without saying which')
      }
      return new Extent(reply, 0, length ?? Infinity, length, true)
    } catch (error) {
      reply.close()
      throw error
    }
  }

  /** Throws if its head leaves a doubt about which bytes it holds, which only a hash could settle. */
  requireConsistent(): void {
    const { status, headers, length, isFramingInDoubt } = this.reply
    if (isFramingInDoubt)
      throw badReply('its length or transfer coding cannot be read, so its end cannot be told')
    const { range, total = this.total } = parseContentRange(headers['content-range'])
    const disagrees = range && length !== undefined && length !== lengthOf(range)
    // Some servers send the whole file with status 200, and repeat the range that was asked for.
    if ((disagrees && status === 206) || total !== this.total) throw contradiction()
    if (range && status !== 206 && length === undefined && !(range.start === 0 && range.end === total))
      throw contradiction()
  }

  /** Where the head gives no length, throws unless the body ends where it should. `size` is the size expected. */
  async requireStatedEnd(size: number | undefined): Promise<void> {
    const { reply } = this
    const options = { exitCode: ExitCode.badReply }
    const isPart = reply.status === 206
    const end = isPart ? this.end : Number(reply.headers['content-length'] ?? size ?? this.position)
    const isAtEnd = this.position === end && (isPart || size !== undefined)
    const isWrapped = /^multipart/i.test(reply.headers['content-type'] ?? '') && isPart
    // A read stops at the body's end, and what follows it comes with the next.
    if (this.whole && reply.ended) await nextTurn()
    const runsOver =
      reply.runsPastLength || (isAtEnd && !isWrapped && !reply.ended && (await reply.bytes(1)).length > 0)
    if (isPart && runsOver) throw new SourceFault('whole-only', 'it sends more than the range that it names')
    if (runsOver)
      throw new SourceFault(
        'wrong-size',
        `it sends more than the ${end} bytes that it gave as its length`,
        options,
      )
    if (isPart || !(reply.ended || this.position === size) || this.position === end) return
    throw new SourceFault('wrong-size', 'its body is not as long as its head says', options)
  }

  /** For how long a reader has been ready for its bytes. */
  get wantedMs(): number {
    const now = performance.now()
    return this.#earlierWaitsMs + now - (this.#waitingSince ?? now)
  }

  /** The last byte of the file has been read. */
  get atEndOfFile(): boolean {
    return this.total === undefined ? this.whole && this.reply.ended : this.position >= this.total
  }

  /** Skips to `range`, and writes as much of it as the reply holds. */
  async deliver(range: ByteRange, sink: Sink, signal: AbortSignal): Promise<void> {
    const stop = Math.min(range.end, this.end)
    while (this.position < stop && !this.reply.ended) {
      throwIfInterrupted(signal)
      const skipping = this.position < range.start
      let full = false
      this.#waitingSince = performance.now()
      await this.reply.read(
        (skipping ? Math.min(range.start, stop) : stop) - this.position,
        (chunk) => {
          this.position += chunk.length
          if (skipping) sink.alive()
          else full = !sink.write(chunk)
          return !full && !signal.aborted
        },
        skipping ? undefined : sink.room?.bind(sink),
      )
      this.#earlierWaitsMs = this.wantedMs
      this.#waitingSince = undefined
      if (full && this.position < range.end) await unlessAborted(sink.drained(), signal)
    }
  }
}
