import { expect, test } from 'vitest'
import { AUDITING_LOT, Inquiry } from '../../src/download/trust/fleet/inquiry.js'
import { FLEET_BLOCK, liesOf, Receipts } from '../../src/download/trust/fleet/receipts.js'
import { Status } from '../../src/net/peer/wire/messages.generated.js'
import { RangeSet } from '../../src/util/ranges.js'
import { coldFleet } from './cold.js'
import { seeded, World } from './world.js'

const MiB = 2 ** 20
const SIZE = 4 * MiB
const upTo = (end) => new RangeSet([{ start: 0, end }])
const LOWEST_LOTS = Array.from({ length: 12 }, (_, n) => n)

test.each([3, 8, 30])('%i cold members take about one copy from the origin', (count) => {
  expect(coldFleet(count, 4 * SIZE, 1).run().originCopies).toBeLessThan(1.15)
})

test.each([
  ['dies', { leavesAt: 1200 }],
  ['stalls', { upload: 0 }],
  ['claims to be fetching everything', { says: { fetching: upTo(SIZE) } }],
  ['claims to hold nearly everything, and sends nothing', { upload: 0, says: { holds: upTo(SIZE - 65536) } }],
  ['claims the lowest lots', { says: { lots: LOWEST_LOTS } }],
  ['keeps what it has to itself', { says: { holds: new RangeSet() } }],
])('a member that %s delays the others by seconds', (_, fault) => {
  for (const count of [4, 16]) {
    const { seconds } = coldFleet(
      count,
      SIZE,
      2,
      (member, n) => n === 0 && Object.assign(member, fault),
    ).run()
    expect(seconds).toBeLessThan(9)
  }
})

test.each([1, 40])(
  '%i strangers that claim a crowd and trickle hold a mirror back by seconds',
  (strangers) => {
    const world = new World(SIZE, 1)
    const node = world.addNode(undefined, true)
    node.connect({ kind: 'mirror', upload: 50_000, latencyMs: 10 })
    for (let n = 0; n < strangers; n++)
      node.connect({ kind: 'peer', upload: 2, latencyMs: 10, holds: upTo(SIZE - 65536), lots: LOWEST_LOTS })
    world.run(60_000)
    expect(node.doneAt).toBeLessThan(7000)
  },
)

/** All have failed, and each hears 20 others. An audit takes 5 s. Returns who began one, and when. */
function inquire(count, { isOriginWrong = false, lies = [] } = {}) {
  const random = seeded(count)
  const members = Array.from({ length: count }, () => ({
    inquiry: new Inquiry(1 + Math.floor(random() * 2 ** 31), 30_000 * (1 + random())),
    hears: new Set(Array.from({ length: 20 }, () => Math.floor(random() * count))),
    report: { stage: 'fetching' },
  }))
  const audits = []
  for (let now = 0; members.some(({ report }) => report.stage !== 'gave-up'); now += 100) {
    const reports = members.map(({ report }) => report)
    for (const [n, member] of members.entries()) {
      if (member.report.stage === 'gave-up' || now < member.auditEnds) continue
      if (member.auditEnds && !isOriginWrong)
        return { audits, gaveUp: reports.some(({ stage }) => stage === 'gave-up') }
      const heard = [...member.hears].filter((other) => other !== n).map((other) => reports[other])
      const move = member.auditEnds
        ? { type: 'give-up', found: 'x' }
        : member.inquiry.next([...heard, ...lies], now)
      const { leader, hops } = member.inquiry
      member.report =
        move.type === 'give-up' ? { stage: 'gave-up', found: move.found } : { stage: 'failed', leader, hops }
      if (move.type !== 'audit') continue
      Object.assign(member, {
        auditEnds: now + 5000,
        report: { stage: 'failed', leader: AUDITING_LOT, hops: 0 },
      })
      audits.push(now)
    }
  }
  return { audits, gaveUp: true }
}

test('of 1,000 members that have failed, one asks the origin', () => {
  expect(inquire(1000)).toEqual({ audits: [1100], gaveUp: false })
})

test('a few audits tell 200 members that the origin is wrong', () => {
  const { audits, gaveUp } = inquire(200, { isOriginWrong: true })
  expect([gaveUp, audits.length >= 2, audits.length <= 5]).toEqual([true, true, true])
})

test.each([
  ['that the origin is wrong', { stage: 'gave-up', found: 'x' }],
  ['that it is auditing', { stage: 'failed', leader: AUDITING_LOT, hops: 0 }],
  ['that it is still fetching', { stage: 'fetching' }],
])('a member that says falsely %s cannot keep the others from an audit', (_, lie) => {
  const { audits, gaveUp } = inquire(20, { lies: [lie] })
  expect([gaveUp, audits[0] < 60_000]).toEqual([false, true])
})

test.each([
  ['lots', 12, (count) => ({ lots: Array(count).fill(1) })],
  ['first-hand ranges', 256, (count) => ({ report: { firstHand: Array(count).fill({ start: 0, end: 1 }) } })],
  ['spoilt ranges', 256, (count) => ({ report: { spoilt: Array(count).fill({ start: 0, end: 1 }) } })],
])('a status with too many %s is refused', (_, limit, statusOf) => {
  expect(Status.decode(Status.encode(statusOf(limit)))).toMatchObject(statusOf(limit))
  expect(() => Status.decode(Status.encode(statusOf(limit + 1)))).toThrow(/too many/)
})

test('a member answers for what it vouched for or altered, and not for what it passed on', () => {
  const [right, wrong] = [1, 2].map((byte) => Buffer.alloc(FLEET_BLOCK, byte))
  const receipts = new Receipts(4 * FLEET_BLOCK)
  const suppliers = ['honest', 'author', 'carrier', 'alterer']
  for (const [n, supplier] of suppliers.entries())
    receipts.add(n * FLEET_BLOCK, n === 0 ? right : wrong, { supplier, vouches: () => n < 2 })
  const bad = new RangeSet(receipts.differing(0, Buffer.concat([right, right, right, right])))
  const liars = (spoilt) =>
    suppliers.filter((name) => liesOf(receipts.suppliers.get(name), bad, spoilt[name]).bytes > 0)
  expect(liars({})).toEqual(['author'])
  expect(liars({ honest: [], carrier: bad.ranges, alterer: [] })).toEqual(['author', 'alterer'])
})
