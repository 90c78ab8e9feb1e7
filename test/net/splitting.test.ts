// When a download goes from its first reply to several connections.
import { buffer } from 'node:stream/consumers'
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { requestSize } from '../../src/download/schedule/picker.js'
import { Scheduler } from '../../src/download/schedule/scheduler.js'
import { SourceRecord } from '../../src/download/sources/source-record.js'
import { Ride, whyEnough } from '../../src/net/http/ride.js'
import { RangeSet } from '../../src/util/ranges.js'
import { until } from '../support/process.js'
import { fetched, MiB, newClient, published } from '../support/world.js'

const LONG = { before: 500 * MiB, left: 500 * MiB, wantedMs: 100 }

test.each([
  ['is fast, on a busy thread', { ...LONG, bytes: 30 * MiB, active: 90, idle: 10 }, 'held-back'],
  ['mostly waits for its reader', { ...LONG, wantedMs: 20, bytes: MiB, active: 1, idle: 99 }, 'held-back'],
  ['is fast, on a thread that could take twice as much', { ...LONG, bytes: 30 * MiB, active: 50, idle: 50 }],
  ['is slow, on a thread that is busy with other work', { ...LONG, bytes: MiB, active: 100, idle: 0 }],
  ['has doubled what it brought', { ...LONG, before: MiB, bytes: MiB, active: 1, idle: 99 }, 'growing'],
  ['has kept one pace for three looks', { ...LONG, before: 2 * MiB, bytes: MiB, active: 1, idle: 99 }],
  ['ends in five round trips', { ...LONG, left: 5 * MiB, bytes: MiB, active: 1, idle: 99 }, 'ending'],
  ['has brought nothing', { before: 0, left: 1, bytes: 0, wantedMs: 0, active: 100, idle: 0 }],
])('more connections, beside a first reply that %s', (_, pace, why?) => {
  expect(whyEnough(pace, 100)).toBe(why)
})

/** A ride on a large file's reply, which has brought a terabyte more at each look while `isFlowing`. */
function watchedRide() {
  const seen = { looks: 0, trials: 0, isFlowing: true }
  let position = 2 ** 50
  const extent = {
    total: Infinity,
    end: Infinity,
    get wantedMs() {
      return performance.now()
    },
    reply: { ended: false, waitedMs: 0 },
    get position() {
      seen.looks++
      return seen.isFlowing ? (position += 2 ** 40) : position
    },
  }
  const ride = new Ride(extent, {
    label: 'mirror',
    resource: { hostLimit: 16 },
    connections: 4,
    servesRanges: () => Promise.resolve(true),
    onTrial: () => seen.trials++,
    stopSignal: () => new AbortController().signal,
  })
  ride.watch()
  return seen
}

test('a reply that keeps the thread busy is kept to, until it stalls', async () => {
  const seen = watchedRide()
  while (seen.looks < 5 && seen.trials === 0) await nextTurn()
  expect(seen.trials).toBe(0)
  seen.isFlowing = false
  while (seen.trials === 0) await nextTurn()
  expect(seen.trials).toBe(1)
})

test('ranges are tried beside a fast reply that leaves the thread idle', async () => {
  const seen = watchedRide()
  await until(() => seen.trials > 0, 'a trial')
  expect(seen.trials).toBe(1)
})

test('a large file whose first reply is slow comes mostly over other connections', async () => {
  const file = await published(33 * MiB)
  const mirror = await file.mirror({ handler: (x) => x.serve(x.range || x.isTree ? {} : { rate: MiB }) })
  await fetched(file.data, [mirror.file])
  expect(mirror.requests[0].range).toBeUndefined()
  expect(mirror.requests[0].bytes).toBeLessThan(file.size / 2)
})

test('a first reply that stalls after a burst leaves the rest to other connections', async () => {
  const file = await published(MiB + 1000)
  // By the time the trial is answered, the first reply has been asked for all, and the mirror seems very slow.
  const mirror = await file.mirror({
    handler: (x) => x.serve({ stall: !x.range, delayMs: x.range?.end === 2 ? 2000 : 0 }),
  })
  expect((await fetched(file.data, [mirror.file])).receivedBytes).toBeLessThan(1.5 * file.size)
})

test.each([403, 503])(
  'a first reply outlasts a pause of its reader, and a trial that is refused with %i',
  async (status) => {
    const file = await published(20 * MiB)
    const mirror = await file.mirror({
      handler: (x) => (mirror.requests.length === 1 ? x.serve() : x.reply(status)),
    })
    const client = newClient()
    const [target] = await client.resolve([mirror.file])
    const { readable, done } = client.stream(target, { maxTries: 1 })
    await until(() => mirror.requests.length > 1, 'a trial')
    // A reply that another request waits for is given up within half a second.
    await sleep(1200)
    const [bytes] = await Promise.all([buffer(readable), done])
    expect(bytes.equals(file.data)).toBe(true)
  },
)

test('under a limit that the first reply keeps up with, no other request is made', async () => {
  const file = await published(2 * MiB)
  const mirror = await file.mirror({ tree: null })
  await fetched(file.data, [mirror.file], { client: newClient({ downloadLimit: 2 * MiB }) })
  expect(mirror.requests).toHaveLength(1)
})

test("a far server's first reply is asked for enough to last until other connections have joined", () => {
  const sizeWith = (roundTripMs) => {
    const state = () => ({ slots: 1, sequential: true, roundTripMs })
    return requestSize({ speed: 1000, receivedBytes: 50 * MiB, longPauses: 0, state }, 1, 60_000, false)
  }
  expect([sizeWith(undefined), sizeWith(100)]).toEqual([100_000, 900_000])
})

test('bytes that an open reply has ready do not pass for a short round trip', () => {
  const source = new SourceRecord(() => ({ slots: 1, sequential: true, roundTripMs: 100 }))
  source.described()
  const scheduler = new Scheduler({
    ...{ size: MiB, maxRequests: 4, swarming: false, now: () => 0, random: () => 0 },
    missing: new RangeSet([{ start: 0, end: MiB }]),
    blockAt: (offset) => ({ start: offset, end: offset + 1 }),
    sources: () => [source],
  })
  const [{ request }] = scheduler.step()
  scheduler.sent(request)
  scheduler.heard(request, 1000)
  expect(source.latencyMs).toBe(100)
})

test('the tree beside a typed URL is asked for at once, unless the URL may be good for one request', async () => {
  const file = await published(MiB)
  const treeComesFirst = async (query, holdMs) => {
    let isFirst
    const mirror = await file.mirror({
      async handler(x) {
        const hasTree = () => mirror.requests.some(({ isTree }) => isTree)
        for (let ms = 0; ms < holdMs && !x.isTree && !hasTree(); ms += 10) await sleep(10)
        isFirst ??= hasTree()
        return x.serve()
      },
    })
    await fetched(file.data, [file.link, mirror.file + query])
    return isFirst
  }
  expect([await treeComesFirst('', 5000), await treeComesFirst('?token=1', 200)]).toEqual([true, false])
})
