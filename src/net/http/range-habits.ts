// Asks one mirror for ranges, and learns from its replies which it allows and what it holds.
import { ignore } from '../../util/async.js'
import { log } from '../../util/debug-log.js'
import { lengthOf, type ByteRange, type ReadonlyRangeSet } from '../../util/ranges.js'
import { KiB } from '../../util/units.js'
import { wrongSize, type FetchRequest } from '../source.js'
import { Extent } from './extent.js'
import { badReply, notHeld, RANGE_REFUSALS, statusFault } from './faults.js'
import type { Headers } from './head.js'
import { codingOf, parseAvailableRanges, parseContentRange } from './headers.js'
import { isPage } from './pages.js'
import { mayRefuseAllRanges, RangeLimit, SHORTEST_RANGE } from './range-limit.js'
import type { Reply } from './reply.js'
import type { Answer, Resource } from './resource.js'

/** Some servers take `0-0` for no range at all. */
export const PROBE: ByteRange = { start: 0, end: 2 }
/** After this many whole files in a row, a server that had ranges is taken to have lost them. */
const WHOLE_REPLIES = 3

/** Skipping this much of a stream costs less than a new request. */
export const SKIP_BYTES = 64 * KiB
/** Accepted, No Content and Reset Content. They are successes, and none is the file. */
const NO_FILE = [202, 204, 205]

export interface Ask {
  /** The size that the file is expected to have. */
  readonly size?: number
  readonly signal: AbortSignal
  readonly onWait?: () => void
  readonly headers?: Headers
  /** No open reply is given up for it. */
  readonly isOptional?: boolean
}

export class RangeHabits {
  /** What a gateway that is still downloading says it has. */
  holds: ReadonlyRangeSet | undefined
  /** Tells of a change in `holds` or `isRangeless`. */
  onChange: () => void = ignore
  readonly limit = new RangeLimit()
  readonly #resource: Resource
  #hasRanged = false
  #wholeInARow = 0
  #refusesRanges = false

  constructor(resource: Resource) {
    this.#resource = resource
  }

  get isRangeless(): boolean {
    return this.#wholeInARow >= (this.#hasRanged ? WHOLE_REPLIES : 1)
  }

  /** Asks for the whole file if it has no `range`, or if the server refuses all ranges. */
  async get(range: ByteRange | undefined, ask: Ask): Promise<Answer> {
    let answer = await this.send(this.#refusesRanges ? undefined : range, ask)
    const { status, headers } = answer.reply
    const refusesRange =
      mayRefuseAllRanges(status) && !('content-range' in headers || 'x-available-ranges' in headers)
    if (range && refusesRange && !this.#hasRanged && !this.#refusesRanges) {
      answer.reply.finish()
      answer = await this.send(undefined, ask)
      if (answer.reply.status < 300) this.#refusesRanges = true
    }
    return this.accept(answer)
  }

  /** One request, from which nothing is learnt. */
  send(range: ByteRange | undefined, { size, signal, onWait, headers, isOptional }: Ask): Promise<Answer> {
    const resource = this.#resource
    return resource.get({
      range,
      signal,
      onWait,
      headers,
      isOptional,
      isPage: (reply) => isPage(reply, resource.url, size),
    })
  }

  /** Throws if it is a web page, or a mere acknowledgement, in place of the file. */
  accept(answer: Answer): Answer {
    const { status, headers } = answer.reply
    if (answer.isPage) {
      answer.reply.close()
      throw badReply('a web page came back in place of the file')
    }
    if (NO_FILE.includes(status)) {
      answer.reply.finish()
      throw statusFault(status)
    }
    const holds = parseAvailableRanges(headers['x-available-ranges'])
    if (holds || (this.holds && status < 300)) {
      this.holds = holds
      this.onChange()
    }
    return answer
  }

  /** The reply to go on with a fetch from. */
  async openFor(range: ByteRange, { size, sink, signal, oneReply }: FetchRequest): Promise<Extent | 'end'> {
    const ask = { size, signal, onWait: () => sink.alive() }
    if (oneReply && range.start === 0 && range.end === Infinity) {
      const { reply } = await this.get(undefined, ask)
      if (reply.status < 300) return Extent.of(reply, undefined, size)
      reply.finish()
      if (size === undefined || !this.limit.doubtsOpenRange(reply.status)) throw statusFault(reply.status)
    }
    for (let surprises = 0; ; surprises++) {
      const extent = await this.open(range, ask)
      if (extent === 'end' || surprises >= WHOLE_REPLIES) return extent
      const isUnexpected = extent.whole && extent.reply.status === 200 && !this.isRangeless
      const isMisfit = size !== undefined && extent.total !== undefined && extent.total !== size
      // One cache among many may ignore the range. Its body is not worth reading up to our part.
      if (!isUnexpected || !(isMisfit || range.start > (oneReply ? 0 : SKIP_BYTES))) return extent
      extent.reply.close()
    }
  }

  /** A reply that holds the start of `range`, or should. `end`: the file ends where an open range starts. */
  async open(range: ByteRange, ask: Ask): Promise<Extent | 'end'> {
    const { limit } = this
    const asked = { start: range.start, end: Math.min(range.end, range.start + limit.longest) }
    const { reply } = await this.get(asked, ask)
    if (reply.status === 206) limit.accepted(lengthOf(asked))
    if (reply.status < 300) return this.extentOf(reply, asked, ask.size)
    reply.finish()
    if (this.holds) throw notHeld()
    const { total } = parseContentRange(reply.headers['content-range'])
    if (reply.status === 416 && range.end === Infinity && (total ?? range.start) === range.start) return 'end'
    if (total !== undefined && ask.size !== undefined && total !== ask.size) throw wrongSize(total, ask.size)
    if (this.#refusesRanges || !limit.mayBeTooLong(lengthOf(asked), reply.status))
      throw statusFault(reply.status)
    // Any other status may have any cause. A short range that is served shows that the cause was the length.
    const short = RANGE_REFUSALS.includes(reply.status)
      ? undefined
      : await this.open({ start: range.start, end: range.start + SHORTEST_RANGE }, ask)
    limit.tooLong(lengthOf(asked))
    log(
      'debug',
      'mirror',
      () => `${this.#resource.url.href} is asked for at most ${limit.longest} bytes at once`,
    )
    return short ?? this.open(range, ask)
  }

  /** Whether it serves ranges of a file of the expected size, in this content coding. */
  async servesRanges(ask: Ask, coding: string | undefined): Promise<boolean> {
    const { reply } = this.accept(await this.send(PROBE, ask))
    if (reply.status >= 300) reply.finish()
    if (reply.status >= 300) throw statusFault(reply.status)
    const extent = await this.extentOf(reply, PROBE, ask.size)
    reply.finish()
    extent.requireConsistent()
    return !extent.whole && (extent.total ?? ask.size) === ask.size && codingOf(reply) === coding
  }

  async extentOf(reply: Reply, asked: ByteRange, size?: number): Promise<Extent> {
    const extent = await Extent.of(reply, this.#refusesRanges ? undefined : asked, size)
    const ignoredRange = extent.whole && reply.status === 200
    // A whole file is a fair answer to a request for all of it.
    if (ignoredRange && asked.start === 0 && asked.end >= extent.end) return extent
    const { isRangeless } = this
    this.#hasRanged ||= !ignoredRange
    this.#wholeInARow = ignoredRange ? this.#wholeInARow + 1 : 0
    if (this.isRangeless !== isRangeless) this.onChange()
    return extent
  }
}
