// Asks one mirror for ranges, and learns from its replies which it allows and what it holds.
import { ignore } from '../../util/async.js'
import { lengthOf, type ByteRange, type ReadonlyRangeSet } from '../../util/ranges.js'
import { KiB, MiB } from '../../util/units.js'
import { wrongSize } from '../source.js'
import { Extent } from './extent.js'
import { badReply, notHeld, RANGE_REFUSALS, statusFault } from './faults.js'
import { parseAvailableRanges, parseContentRange } from './headers.js'
import { isPage } from './pages.js'
import type { Reply } from './reply.js'
import type { Answer, Resource } from './resource.js'

/** After this many whole files in a row, a server that had ranges is taken to have lost them. */
export const WHOLE_REPLIES = 3
const SMALLEST_REQUEST = 64 * KiB
/** The first size that is tried on a server that has refused a longer range. */
const FIRST_CUT = 32 * MiB

export interface Ask {
  /** The size that the file is expected to have. */
  readonly size?: number
  readonly signal: AbortSignal
  readonly onWait?: () => void
}

export class RangeHabits {
  /** What a gateway that is still downloading says it has. */
  holds: ReadonlyRangeSet | undefined
  /** Tells of a change in `holds` or `isRangeless`. */
  onChange: () => void = ignore
  readonly #resource: Resource
  #hasRanged = false
  #wholeInARow = 0
  /** 0: it refuses every range. */
  #longestRange = Infinity

  constructor(resource: Resource) {
    this.#resource = resource
  }

  get isRangeless(): boolean {
    return this.#wholeInARow >= (this.#hasRanged ? WHOLE_REPLIES : 1)
  }

  /** Asks for the whole file if it has no `range`, or if the server refuses all ranges. */
  async get(range: ByteRange | undefined, ask: Ask): Promise<Answer> {
    let answer = await this.send(this.#longestRange > 0 ? range : undefined, ask)
    const { status, headers } = answer.reply
    const refusesRange =
      RANGE_REFUSALS.includes(status) && !('content-range' in headers || 'x-available-ranges' in headers)
    if (range && refusesRange && !this.#hasRanged && this.#longestRange > 0) {
      answer.reply.finish()
      answer = await this.send(undefined, ask)
      if (answer.reply.status < 300) this.#longestRange = 0
    }
    return this.accept(answer)
  }

  /** One request, from which nothing is learnt. */
  send(range: ByteRange | undefined, { size, signal, onWait }: Ask): Promise<Answer> {
    const resource = this.#resource
    return resource.get({ range, signal, onWait, isPage: (reply) => isPage(reply, resource.url, size) })
  }

  /** Throws if it is a web page in place of the file. */
  accept(answer: Answer): Answer {
    const { status, headers } = answer.reply
    if (answer.isPage) {
      answer.reply.close()
      throw badReply('a web page came back in place of the file')
    }
    const holds = parseAvailableRanges(headers['x-available-ranges'])
    if (holds || (this.holds && status < 300)) {
      this.holds = holds
      this.onChange()
    }
    return answer
  }

  /** A reply that holds the start of `range`, or should. `end`: the file ends where an open range starts. */
  async open(range: ByteRange, ask: Ask): Promise<Extent | 'end'> {
    const asked = {
      start: range.start,
      end: Math.min(range.end, range.start + (this.#longestRange || Infinity)),
    }
    const { reply } = await this.get(asked, ask)
    if (reply.status < 300) return this.extentOf(reply, asked, ask.size)
    reply.finish()
    if (this.holds) throw notHeld()
    const { total } = parseContentRange(reply.headers['content-range'])
    if (reply.status === 416 && range.end === Infinity && (total ?? range.start) === range.start) return 'end'
    if (total !== undefined && ask.size !== undefined && total !== ask.size) throw wrongSize(total, ask.size)
    if (!RANGE_REFUSALS.includes(reply.status) || lengthOf(asked) <= SMALLEST_REQUEST)
      throw statusFault(reply.status)
    this.#longestRange = Math.max(SMALLEST_REQUEST, Math.min(FIRST_CUT, Math.floor(lengthOf(asked) / 2)))
    return this.open(range, ask)
  }

  async extentOf(reply: Reply, asked: ByteRange, size?: number): Promise<Extent> {
    const extent = await Extent.of(reply, this.#longestRange > 0 ? asked : undefined, size)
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
