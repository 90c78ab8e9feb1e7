// Long waits, on a virtual clock: the real scheduler and source pool, against sources that only say and do as told.
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest'
import { Scheduler } from '../../src/download/schedule/scheduler.js'
import { readStream } from '../../src/download/schedule/stream.js'
import { AnsweredHosts } from '../../src/download/sources/answered-hosts.js'
import { SourcePool } from '../../src/download/sources/source-pool.js'
import { SourceRecord } from '../../src/download/sources/source-record.js'
import { SourceFault } from '../../src/net/source.js'
import { pause } from '../../src/util/async.js'
import { RangeSet } from '../../src/util/ranges.js'

const [SECOND, MINUTE] = [1000, 60_000]
const BLOCK = 64 * 1024
const SIZE = 64 * BLOCK
const TICK_MS = 250
const down = () => new SourceFault('network', 'connection refused')

interface Server {
  state?: object
  /** What a request gets in this tick: a number of bytes, or a fault. `age` is the time since it began. */
  answer(now: number, request: { age: number; startedAt: number; sent: number }): number | SourceFault
}

function run(servers: Server[], patience = {}, clockAt = (tick: number) => tick * TICK_MS) {
  let now = 0
  const records = servers.map(
    ({ state }) => new SourceRecord(() => ({ slots: 4, sequential: false, ...state })),
  )
  for (const record of records) record.described()
  const scheduler = new Scheduler({
    ...{ size: SIZE, maxRequests: 16, swarming: false, now: () => now, random: () => 0, ...patience },
    missing: new RangeSet([{ start: 0, end: SIZE }]),
    blockAt: (offset) => ({ start: offset - (offset % BLOCK), end: offset - (offset % BLOCK) + BLOCK }),
    sources: () => records,
  })
  const starts = []
  for (let tick = 0; !scheduler.done && !scheduler.starved && tick < (30 * MINUTE) / TICK_MS; tick++) {
    now = clockAt(tick)
    for (const { type, request } of scheduler.step()) {
      if (type === 'start') starts.push(now)
      if (type === 'start') scheduler.sent(request)
      else scheduler.settled(request)
    }
    for (const request of [...scheduler.requests]) {
      const { source, startedAt, range, position } = request
      const asked = { age: now - startedAt, startedAt, sent: position - range.start }
      const answer = servers[records.indexOf(source)].answer(now, asked)
      if (answer instanceof SourceFault) scheduler.ended(request, answer)
      else if (answer > 0) scheduler.heard(request, Math.min(answer, range.end - position))
      if (request.position === range.end) scheduler.kept(request, range)
      if (request.position === range.end || request.phase === 'settling') scheduler.settled(request)
    }
  }
  return { isDone: scheduler.done, now, records, starts }
}

const FLOW = 16 * 1024
const outage = (ms: number): Server => ({ answer: (now) => (now > 5000 && now < 5000 + ms ? down() : FLOW) })

describe('scheduled requests', () => {
  test('outlive an outage of five minutes, and go on soon after it', () => {
    const { isDone, now } = run([outage(5 * MINUTE)])
    expect([isDone, now < 6 * MINUTE]).toEqual([true, true])
    expect(run([outage(5 * MINUTE), outage(5 * MINUTE)]).isDone).toBe(true)
  })

  test('end after ten minutes of it, or sooner if -m or -t is given', () => {
    const { records, now } = run([outage(Infinity)])
    expect([records[0].givenUp, Math.round(now / MINUTE)]).toEqual([true, 10])
    for (const given of [{ maxTries: 5 }, { stallMs: 10_000 }])
      expect(run([outage(Infinity)], given).now).toBeLessThan(MINUTE)
    expect(run([outage(20 * MINUTE)], { maxTries: 0 }).isDone).toBe(true)
  })

  test('do not count the time that the machine slept', () => {
    const night = 600 * MINUTE
    const clockAt = (tick) => tick * TICK_MS + (tick > 60 ? night : 0)
    expect(run([outage(night + MINUTE)], {}, clockAt).isDone).toBe(true)
  })

  test.each([{}, { slots: 1 }, { slots: 1, sequential: true }, { pipelined: true }])(
    'wait for a source (%j) that is quiet for a minute in each reply',
    (state) => {
      const answer = (_, { age, sent }) => (sent > 0 && age < MINUTE ? 0 : sent > 0 ? SIZE : 1)
      expect(run([{ state, answer }]).isDone).toBe(true)
    },
  )

  test('ask again beside connections that have died', () => {
    const { isDone, now } = run([
      { answer: (time, { startedAt }) => (time > 5000 && startedAt <= 6000 ? 0 : FLOW) },
    ])
    expect([isDone, now < MINUTE]).toEqual([true, true])
  })

  test('keep the one reply that a link allows through five silent minutes, unless -t is given', () => {
    const server = {
      state: { slots: 1, sequential: true },
      answer: (now) => (now > 5000 && now < 5 * MINUTE ? 0 : FLOW),
    }
    expect(run([server])).toMatchObject({ isDone: true, records: [{ fault: undefined }] })
    const limited = run([server], { stallMs: 20_000, maxTries: 1 })
    expect([limited.isDone, limited.records[0].fault.message]).toEqual([false, 'no data for 20 s'])
  })

  test('do not wait for a silent source while another has the file', () => {
    const { isDone, now } = run([{ answer: () => 0 }, { answer: () => FLOW }])
    expect([isDone, now < 30 * SECOND]).toEqual([true, true])
  })

  test('do not take replies that are always cut for an outage', () => {
    const { records, now } = run([{ answer: (_, { sent }) => (sent > 0 ? down() : 1) }])
    expect([records[0].givenUp, now < MINUTE]).toEqual([true, true])
  })

  test('are spaced by --retry-wait', () => {
    const { starts } = run([{ answer: (_, { age }) => (age > 0 ? down() : 0) }], {
      retryWaitMs: 7000,
      maxTries: 3,
    })
    expect([...new Set(starts)]).toEqual([0, 7000 + TICK_MS, 2 * (7000 + TICK_MS)])
  })

  test('are given up at --lowest-speed-limit, and not above it', () => {
    const speed = (4 * 1024 * SECOND) / TICK_MS
    const server = { answer: () => 1024 }
    expect(run([server], { lowestSpeed: 2 * speed }).records[0]).toMatchObject({
      givenUp: true,
      fault: { exitCode: 5 },
    })
    expect(run([server], { lowestSpeed: speed / 8 }).isDone).toBe(true)
  })
})

describe('requests outside the scheduler', () => {
  beforeEach(() => void vi.useFakeTimers())
  afterEach(() => void vi.useRealTimers())

  function poolOf(abilities: object[], patience = {}) {
    const notes = []
    const { signal } = new AbortController()
    const pool = new SourcePool({
      signal,
      peerTimeoutMs: 0,
      discovers: false,
      onNote: (note) => notes.push(note),
      ...patience,
    })
    const state = { slots: 1, sequential: true }
    const usual = { label: 'it', state, subscribe() {}, describe: async () => ({ size: SIZE }) }
    for (const own of abilities) pool.add({ ...usual, ...own })
    return { pool, notes, signal, member: pool.members[0] }
  }
  const answersAfter = (ms: number) => (signal) => pause(signal, ms).then(() => ({ size: SIZE }))

  test('a first answer may take minutes, and the user is told', async () => {
    const describe = vi.fn(answersAfter(5 * MINUTE))
    const { member, notes } = poolOf([{ describe }])
    await vi.advanceTimersByTimeAsync(5 * MINUTE + 1)
    expect(member.record).toMatchObject({ ready: true, fault: undefined })
    expect(notes).toEqual(['waiting for it: no data for 10 s'])
    expect(describe.mock.calls.length).toBeLessThan(6)
  })

  test('a first request that is lost is overtaken by a second, but not by a message', async () => {
    const lostThen = (description) =>
      vi.fn(async () => description).mockImplementationOnce(answersAfter(MINUTE))
    const lost = poolOf([{ describe: lostThen({ size: 7 }) }])
    const usedUp = poolOf([{ describe: lostThen({ size: 7, isMessage: true }) }])
    await vi.advanceTimersByTimeAsync(11 * SECOND)
    expect([lost.member.description, usedUp.member.description]).toEqual([{ size: 7 }, undefined])
    await vi.advanceTimersByTimeAsync(MINUTE)
    expect(usedUp.member.description).toEqual({ size: SIZE })
  })

  test('a host that has never answered fails within seconds, unless an earlier run reached it', async () => {
    const refusing = [{ describe: () => Promise.reject(down()) }]
    const [typo, resumed] = [poolOf(refusing), poolOf(refusing, { hasBegun: true })]
    await vi.advanceTimersByTimeAsync(5 * SECOND)
    expect(typo.member.record.givenUp).toBe(true)
    await vi.advanceTimersByTimeAsync(5 * MINUTE)
    expect([resumed.member.record.givenUp, resumed.notes]).toEqual([
      false,
      ['waiting for it: connection refused'],
    ])
  })

  test('the next file of a list waits for a server that has answered, until that has been away too long', async () => {
    const shared = { answeredHosts: new AnsweredHosts() }
    const refusing = (label) =>
      poolOf([{ label, describe: () => Promise.reject(down()) }], shared).member.record
    poolOf([{ kind: 'mirror', label: 'http://a.test/1' }], shared)
    await vi.advanceTimersByTimeAsync(SECOND)
    const [next, other] = [refusing('http://a.test/2'), refusing('http://b.test/2')]
    await vi.advanceTimersByTimeAsync(5 * MINUTE)
    expect([next.givenUp, other.givenUp]).toEqual([false, true])
    await vi.advanceTimersByTimeAsync(6 * MINUTE)
    const last = refusing('http://a.test/3')
    await vi.advanceTimersByTimeAsync(5 * SECOND)
    expect([next.givenUp, last.givenUp]).toEqual([true, true])
  })

  async function streamed(pauseMs: number, patience = {}) {
    async function fetch({ sink, signal }) {
      sink.write(Buffer.alloc(10))
      await pause(signal, pauseMs)
      sink.write(Buffer.alloc(10))
    }
    const { pool, member, signal } = poolOf([{ fetch }], patience)
    await vi.advanceTimersByTimeAsync(0)
    const supply = { sources: pool, flow: { limiters: [], meters: [] } }
    const outcome = readStream(supply, member, { signal, write: async () => {} })
    await vi.advanceTimersByTimeAsync(pauseMs)
    return outcome
  }

  test('a stream outlives five silent minutes, unless a limit is given', async () => {
    expect(await streamed(5 * MINUTE)).toEqual({ length: 20, fault: undefined })
    for (const [given, exitCode] of [
      [{ stallMs: 30 * SECOND }, 2],
      [{ maxTries: 2 }, 2],
      [{ lowestSpeed: 100 }, 5],
    ])
      expect(await streamed(5 * MINUTE, given)).toMatchObject({ length: 10, fault: { exitCode } })
  })
})
