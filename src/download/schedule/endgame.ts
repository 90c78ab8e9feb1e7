// When nothing is left to hand out, a source with room takes over the end of a request that is far slower. Pure.
import { lengthOf, RangeSet, type ByteRange } from '../../util/ranges.js'
import { tailOf, type BlockAt } from './picker.js'
import type { SourceRecord } from '../sources/source-record.js'
import type { Request } from './request.js'

/** A race has to save at least this much. */
const MARGIN_MS = 40
/** What is assumed of a source that has not been measured: bytes a millisecond, and its round trip. */
const GUESSED_SPEED = 1000
const GUESSED_LATENCY_MS = 100

const restOf = ({ position, range }: Request): number => range.end - position

/** How long `source` needs for `bytes` beside what it has been asked for. */
function timeFor(source: SourceRecord, bytes: number, underway: readonly Request[]): number {
  const queued = underway.reduce((sum, request) => sum + (request.source === source ? restOf(request) : 0), 0)
  return (queued + bytes) / (source.speed ?? GUESSED_SPEED)
}

function timeLeft(request: Request, underway: readonly Request[], now: number): number {
  const { source, range, position, startedAt, heardAt } = request
  const latency = source.latencyMs ?? GUESSED_LATENCY_MS
  const silence = Math.max(0, now - heardAt - 2 * latency)
  const elapsed = now - startedAt - latency
  // One source's connections differ. Where it answers its requests in turn, only their sum says anything.
  const ownPace = !source.state().pipelined && position > range.start && elapsed > 2 * MARGIN_MS
  const expected = ownPace
    ? (restOf(request) * elapsed) / (position - range.start)
    : timeFor(source, 0, underway)
  return Math.max(expected, 3 * silence)
}

/** `underway` is in the order of starting. `open` is what is missing and may be asked of `source`. */
export function pickRace(
  source: SourceRecord,
  size: number,
  {
    underway,
    open,
    blockAt,
    now,
  }: { underway: readonly Request[]; open: RangeSet; blockAt: BlockAt; now: number },
): ByteRange | undefined {
  const latency = source.latencyMs ?? GUESSED_LATENCY_MS
  const bar = (bytes: number): number => 2 * (latency + timeFor(source, bytes, underway)) + MARGIN_MS
  const lowest = bar(0)
  const slow = underway
    .filter((request) => !request.blocked && request.phase === 'receiving')
    .filter((request) => request.source !== source || !source.state().pipelined)
    .map((request) => ({ request, ms: timeLeft(request, underway, now) }))
    .filter(({ ms }) => ms > lowest)
    .sort((a, b) => b.ms - a.ms)
  for (const { request, ms } of slow) {
    if (restOf(request) === 0) continue
    const rest = new RangeSet(open.within({ start: blockAt(request.position).start, end: request.range.end }))
    for (const later of underway.slice(underway.indexOf(request) + 1)) rest.delete(later.range)
    const last = rest.ranges.at(-1)
    if (!last) continue
    const range = tailOf(last, size, blockAt)
    // A server without ranges has to read its way there.
    const skipped = source.state().sequential
      ? range.start - (range.start >= source.cursor ? source.cursor : 0)
      : 0
    if (ms > bar(lengthOf(range) + skipped)) return range
  }
  return undefined
}
