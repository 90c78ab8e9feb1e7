// Near the end, a source with room takes over the rest of a request that is far slower, or of a long one of its own. Pure.
import { lengthOf, RangeSet, type ByteRange } from '../../util/ranges.js'
import { LARGEST_REQUEST, tailOf, type BlockAt } from './picker.js'
import type { SourceRecord } from '../sources/source-record.js'
import type { Request } from './request.js'

/** From this long before the end, what stalled requests hold is taken over, so that it is not left for last. */
export const ENDING_MS = 600
/** A race has to save at least this much. */
const MARGIN_MS = 40
/** A window is full again and again, and a busy machine makes each time look like a reason to race. */
const MIDWAY_MARGIN_MS = 150
/** What is assumed of a source that has not been measured: bytes a millisecond, and its round trip. */
const GUESSED_SPEED = 1000
const GUESSED_LATENCY_MS = 100

/** Near the end, a request that has been silent this long is not waited for. */
const STALLED_MS = 1000

/** A request with this long to go, and as many round trips as a new connection needs, is shared with its source's others. */
const LONG_MS = 1000
const JOINING_ROUND_TRIPS = 8

export const isStalled = ({ phase, heardAt }: Request, now: number): boolean =>
  phase === 'receiving' && now - heardAt > STALLED_MS

const restOf = ({ position, range }: Request): number => range.end - position
const isUnderway = ({ phase }: Request): boolean => phase !== 'settling'

/** What nobody else need be asked for. Bytes that have come are still missing while they are checked and written. */
export const coveredBy = (request: Request): ByteRange =>
  isUnderway(request) ? request.range : { start: request.range.start, end: request.position }

/** How long `source` needs for `bytes` beside what it has been asked for. */
function timeFor(source: SourceRecord, bytes: number, requests: ReadonlySet<Request>): number {
  for (const request of requests)
    if (request.source === source && isUnderway(request)) bytes += restOf(request)
  return bytes / (source.speed ?? GUESSED_SPEED)
}

function timeLeft(request: Request, requests: ReadonlySet<Request>, now: number): number {
  const { source, range, position, startedAt, heardAt } = request
  const latency = source.latencyMs ?? GUESSED_LATENCY_MS
  const silence = Math.max(0, now - heardAt - 2 * latency)
  const elapsed = now - startedAt - latency
  // One source's connections differ. Where it answers its requests in turn, only their sum says anything.
  const ownPace = !source.state().pipelined && position > range.start && elapsed > 2 * MARGIN_MS
  const expected = ownPace
    ? (restOf(request) * elapsed) / (position - range.start)
    : timeFor(source, 0, requests)
  return Math.max(expected, 3 * silence)
}

/** Which requests may be raced. */
export type Rivals = 'any' | 'stalled'

/** The races of one step. */
export class Endgame {
  #slowest: { request: Request; ms: number }[] | undefined

  /** `requests` is in the order of starting. */
  constructor(
    private readonly requests: ReadonlySet<Request>,
    private readonly missing: RangeSet,
    private readonly blockAt: BlockAt,
    private readonly now: number,
    /** There is more to hand out, once a window has moved. */
    private readonly isMidway: boolean,
  ) {}

  get hasStalled(): boolean {
    return [...this.requests].some((request) => isStalled(request, this.now))
  }

  /** `openOf` gives the part of some ranges that may be asked of `source`. */
  pick(
    source: SourceRecord,
    size: number,
    openOf: (ranges: RangeSet) => RangeSet,
    rivals: Rivals,
  ): ByteRange | undefined {
    const { blockAt, missing, requests } = this
    const latency = source.latencyMs ?? GUESSED_LATENCY_MS
    const margin = this.isMidway ? MIDWAY_MARGIN_MS : MARGIN_MS
    const bar = (bytes: number): number => 2 * (latency + timeFor(source, bytes, requests)) + margin
    const lowest = bar(0)
    const longMs = LONG_MS + JOINING_ROUND_TRIPS * latency
    const { pipelined, sequential, slots } = source.state()
    for (const { request, ms } of this.#ranked()) {
      if (ms <= Math.min(lowest, longMs)) break
      const isOwn = request.source === source
      // What a source has been asked for says nothing against another connection to it, if that is all held up in one.
      const isLong = isOwn && ms > longMs
      if (ms <= lowest && !isLong) continue
      if (rivals === 'stalled' && (!isStalled(request, this.now) || isOwn)) continue
      if (isOwn && pipelined) continue
      const rest = openOf(
        new RangeSet(missing.within({ start: blockAt(request.position).start, end: request.range.end })),
      )
      if (rest.bytes === 0) continue
      const all = [...requests]
      for (const later of all.slice(all.indexOf(request) + 1)) rest.delete(coveredBy(later))
      const last = rest.ranges.at(-1)
      if (!last) continue
      const share = Math.min(LARGEST_REQUEST, Math.ceil(restOf(request) / slots))
      if (isLong) return tailOf(last, Math.max(size, share), blockAt)
      const range = tailOf(last, size, blockAt)
      // A server without ranges has to read its way there.
      const skipped = sequential ? range.start - (range.start >= source.cursor ? source.cursor : 0) : 0
      if (ms > bar(lengthOf(range) + skipped)) return range
    }
    return undefined
  }

  #ranked(): { request: Request; ms: number }[] {
    this.#slowest ??= [...this.requests]
      .filter((request) => !request.blocked && request.phase === 'receiving' && restOf(request) > 0)
      .map((request) => ({ request, ms: timeLeft(request, this.requests, this.now) }))
      .sort((a, b) => b.ms - a.ms)
    return this.#slowest
  }
}
