// Chooses which bytes to ask a source for, and how many. Pure.
import { lengthOf, RangeSet, type ByteRange } from '../../util/ranges.js'
import { KiB, MiB } from '../../util/units.js'
import type { SourceRecord } from '../sources/source-record.js'
import type { Request } from './request.js'

const FIRST_REQUEST = 256 * KiB
const SMALLEST_REQUEST = 32 * KiB
export const LARGEST_REQUEST = 16 * MiB
/** Each request costs milliseconds, so a source that is fast, and that no swarm shares, is asked for more at once. */
const LARGEST_FAST_REQUEST = 64 * MiB
/** A source is kept this far ahead with work, and less near the end, so that all finish together. */
const LEAD_MS = 1000
/** Or this far, if that is more, so that waiting for replies takes 4% of the time at most. */
const FAR_LEAD_ROUND_TRIPS = 25
/** An open stream goes on at no cost, so it takes little at a time, and leaves the rest to connections that may join. */
const STREAM_LEAD_MS = 100
/** It is lost when they do, so it takes enough to last until they are up to speed. */
const STREAM_LEAD_ROUND_TRIPS = 8
/** Random picks start on this grid, which keeps the ranges that peers exchange few. */
const GRID = 256 * KiB

export type BlockAt = (offset: number) => ByteRange

/**
 * How many requests to keep a source at. `shared`: a swarm may be asking the same origin, and the less each
 * node asks of a slow one at once, the sooner it has something to pass on.
 */
export function slotsFor(source: SourceRecord, shared: boolean): number {
  const { slots } = source.state()
  return shared
    ? Math.min(slots, Math.max(1, Math.ceil(((source.speed ?? 0) * LEAD_MS) / FIRST_REQUEST)))
    : slots
}

/** A request that has gone quiet leaves room for one more, if the source allows it. */
export const isFull = ({ active, quietRequests, state }: SourceRecord, slots: number): boolean =>
  active >= (quietRequests > 0 ? Math.min(slots + 1, state().slots) : slots)

/** `msLeft` is how long all sources together need for what is not yet asked for. */
export function requestSize(source: SourceRecord, slots: number, msLeft: number, shared: boolean): number {
  const { speed, latencyMs = 0 } = source
  if (speed === undefined) return shared ? SMALLEST_REQUEST : FIRST_REQUEST
  // A connection idles for one round trip in each request.
  const { sequential, pipelined, roundTripMs = 0 } = source.state()
  const longest = pipelined || shared ? LEAD_MS : Math.max(LEAD_MS, FAR_LEAD_ROUND_TRIPS * latencyMs)
  const ranged = Math.max(Math.min(longest, msLeft / 2), 4 * latencyMs + 20)
  const lead = sequential ? STREAM_LEAD_MS + STREAM_LEAD_ROUND_TRIPS * roundTripMs : ranged
  // A first burst says little, so requests grow with what has arrived.
  const proven = FIRST_REQUEST + 2 * source.receivedBytes
  // A server that pauses in each reply is slow by the request, and not by the byte.
  if (source.longPauses > slots && !shared) return Math.min(LARGEST_REQUEST, proven)
  const largest = shared ? LARGEST_REQUEST : LARGEST_FAST_REQUEST
  return Math.max(SMALLEST_REQUEST, Math.min(largest, proven, Math.ceil((speed * lead) / slots)))
}

/**
 * Requests that share a link and end together would all wait out the next round trip together. So one of `size` bytes
 * is cut to end a step after the longest of its source's others.
 */
export function staggered(
  size: number,
  source: SourceRecord,
  slots: number,
  requests: Iterable<Request>,
): number {
  if (source.speed === undefined || source.state().pipelined || source.longPauses > 0) return size
  let longest = 0
  for (const { source: owner, phase, position, range } of requests)
    if (owner === source && phase !== 'settling') longest = Math.max(longest, range.end - position)
  return Math.min(size, Math.max(SMALLEST_REQUEST, longest + Math.ceil(size / slots)))
}

/** Whole blocks from the start of `run`, about `size` bytes of them. */
export function headOf(run: ByteRange, size: number, blockAt: BlockAt): ByteRange {
  const end = lengthOf(run) < size * 1.25 ? run.end : run.start + size
  return { start: blockAt(run.start).start, end: blockAt(end - 1).end }
}

export function tailOf(run: ByteRange, size: number, blockAt: BlockAt): ByteRange {
  return { start: blockAt(Math.max(run.start, run.end - size)).start, end: blockAt(run.end - 1).end }
}

/** The run of `ranges` that carries on from `cursor`, or else the rest of one from a place chosen evenly among all their bytes. */
export function nextRun(ranges: RangeSet, cursor: number, size: number, random: () => number): ByteRange {
  const next = ranges.nextFrom(cursor)
  if (cursor > 0 && next?.start === cursor) return next
  // A grid much coarser than the request would leave the end of each cell for last, and so make it rare.
  const grid = Math.min(GRID, 2 ** Math.floor(Math.log2(size)))
  let skip = Math.floor(random() * ranges.bytes)
  for (const run of ranges.ranges) {
    const place = run.start + skip
    if (place < run.end) return { start: Math.max(run.start, place - (place % grid)), end: run.end }
    skip -= lengthOf(run)
  }
  throw new RangeError('there is nothing to choose from')
}

/** A part of `ranges` that few of `peers` hold. It has all that none of them holds. */
export function rarePart(ranges: RangeSet, peers: readonly SourceRecord[], random: () => number): RangeSet {
  const first = Math.floor(random() * peers.length)
  for (const peer of [...peers.slice(first), ...peers.slice(0, first)]) {
    const { holds } = peer.state()
    if (holds && !ranges.ranges.every((range) => holds.covers(range))) ranges = ranges.subtract(holds)
  }
  return ranges
}

/** What one peer's claims can keep us from fetching. */
const MAX_CLAIMED = 32 * MiB

/** The part of `ranges` that none of `peers` holds, or says it is fetching. */
export function unspokenFor(ranges: RangeSet, peers: readonly SourceRecord[]): RangeSet {
  for (const peer of peers) {
    const { holds, fetching } = peer.state()
    if (holds) ranges = ranges.subtract(holds)
    if (fetching && fetching.bytes <= MAX_CLAIMED) ranges = ranges.subtract(fetching)
  }
  return ranges
}
