// When a download goes from its first reply to several connections.
import { setImmediate as nextTurn } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { keepsThreadBusy, Ride } from '../../src/net/http/ride.js'
import { until } from '../support/process.js'
import { fetched, MiB, published } from '../support/world.js'

test.each([
  ['fast, on a busy thread', { bytes: 30 * MiB, active: 90, idle: 10 }, true],
  ['fast, on a thread that could take twice as much', { bytes: 30 * MiB, active: 50, idle: 50 }, false],
  ['slow, on a thread that is busy with other work', { bytes: MiB, active: 100, idle: 0 }, false],
  ['stalled', { bytes: 0, active: 0, idle: 0 }, false],
])('a reply that is %s', (_, pace, isEnough) => {
  expect(keepsThreadBusy(pace)).toBe(isEnough)
})

/** A ride on a large file's reply, which has brought a terabyte more at each look while `isFlowing`. */
function watchedRide() {
  const seen = { looks: 0, trials: 0, isFlowing: true }
  let position = 0
  const extent = {
    total: Infinity,
    reply: { ended: false },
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
