// The end of a download from uneven mirrors, on a virtual clock.
import { expect, test } from 'vitest'
import { Endgame } from '../../src/download/schedule/endgame.js'
import { Scheduler } from '../../src/download/schedule/scheduler.js'
import { SourceRecord } from '../../src/download/sources/source-record.js'
import { RangeSet } from '../../src/util/ranges.js'

const BLOCK = 8192
const SIZE = 256 * 2 ** 20
const LATENCY_MS = 30
const floored = (offset) => offset - (offset % BLOCK)

/** Each cap is in bytes a millisecond. A mirror that `stalls` sends half of each reply. */
function run(mirrors: { cap: number; stalls?: boolean }[]) {
  let now = 0
  const records = mirrors.map(() => new SourceRecord(() => ({ slots: 4, sequential: false })))
  for (const record of records) record.described()
  const scheduler = new Scheduler({
    ...{ size: SIZE, maxRequests: 48, swarming: false, now: () => now, random: () => 0 },
    missing: new RangeSet([{ start: 0, end: SIZE }]),
    blockAt: (offset) => ({ start: floored(offset), end: floored(offset) + BLOCK }),
    sources: () => records,
  })
  let lastOverdueAt = 0
  for (; !scheduler.done && now < 60_000; now++) {
    for (const { type, request } of scheduler.step()) {
      if (type === 'start') scheduler.sent(request)
      else scheduler.settled(request)
    }
    for (const [index, { cap, stalls }] of mirrors.entries()) {
      const stopOf = ({ range }) => (stalls ? floored((range.start + range.end) / 2) : range.end)
      const own = [...scheduler.requests].filter(({ source }) => source === records[index])
      if (own.some(({ heardAt }) => now - heardAt > 1000)) lastOverdueAt = now
      const flowing = own.filter((each) => now - each.startedAt >= LATENCY_MS && each.position < stopOf(each))
      for (const request of flowing) {
        scheduler.heard(
          request,
          Math.min(Math.ceil(cap / flowing.length), stopOf(request) - request.position),
        )
        scheduler.kept(request, { start: request.range.start, end: floored(request.position) })
        if (request.position === request.range.end) scheduler.settled(request)
      }
    }
  }
  const limit = SIZE / mirrors.reduce((sum, { cap, stalls }) => sum + (stalls ? 0 : cap), 0)
  return { lateMs: now - LATENCY_MS - limit, sinceOverdueMs: now - lastOverdueAt }
}

const UNEVEN = [{ cap: 200 }, { cap: 5000 }, { cap: 15_000 }, { cap: 30_000 }]

test('capped mirrors are never left idle for a round trip, and finish together', () => {
  expect(run(UNEVEN).lateMs).toBeLessThan(2 * LATENCY_MS)
})

test('what a stalled mirror holds is taken over well before the end', () => {
  const { lateMs, sinceOverdueMs } = run([{ cap: 100_000, stalls: true }, ...UNEVEN])
  expect(lateMs).toBeLessThan(2 * LATENCY_MS)
  expect(sinceOverdueMs).toBeGreaterThan(300)
})

/** What a mirror with three idle connections takes over, beside `requests` of its own. */
function takenOver(requests, now: number) {
  const source = { speed: 1, latencyMs: LATENCY_MS, state: () => ({ slots: 4, sequential: false }) }
  const all = new Set(requests.map((each) => ({ source, phase: 'receiving', startedAt: 0, ...each })))
  const missing = new RangeSet([{ start: 0, end: SIZE }])
  const blockAt = (offset) => ({ start: floored(offset), end: floored(offset) + BLOCK })
  return new Endgame(all, missing, blockAt, now, false).pick(source, BLOCK, (ranges) => ranges, 'any')
}

const FIRST = { range: { start: 0, end: 100 * BLOCK }, position: 60 * BLOCK, heardAt: 100 }

test("a mirror's idle connections share its own request, once that has long to go", () => {
  expect(takenOver([FIRST], 200)).toBeUndefined()
  expect(takenOver([FIRST], 2000)).toEqual({ start: 90 * BLOCK, end: 100 * BLOCK })
})

test('what a race has brought is not asked for again while it is being checked', () => {
  const won = { range: { start: 90 * BLOCK, end: 100 * BLOCK }, position: 100 * BLOCK, phase: 'settling' }
  expect(takenOver([FIRST, won], 2000)).toEqual({ start: 80 * BLOCK, end: 90 * BLOCK })
})
