import { expect, test } from 'vitest'
import { RangeSet } from '../../src/util/ranges.js'
import { BLOCK, crowd, World } from './world.js'

const MiB = 2 ** 20

test('a seed replays a run exactly', () => {
  expect(crowd(30, 8 * MiB, 7)).toEqual(crowd(30, 8 * MiB, 7))
  expect(crowd(30, 8 * MiB, 8)).not.toEqual(crowd(30, 8 * MiB, 7))
})

test('if every block can be had from some source, the download finishes, whatever the others do', () => {
  for (let seed = 0; seed < 100; seed++) {
    const world = new World(40 * BLOCK + 77, seed)
    const pick = (...choices) => choices[Math.floor(world.random() * choices.length)]
    const blocks = (keep) =>
      new RangeSet(
        Array.from({ length: 41 }, (_, n) => ({
          start: n * BLOCK,
          end: Math.min(world.size, (n + 1) * BLOCK),
        })).filter((_, n) => keep(n)),
      )
    const owners = Array.from({ length: 41 }, () => pick(0, 1, 2))
    const node = world.addNode(undefined, pick(true, false))
    for (const owner of [0, 1, 2]) {
      const others = blocks((n) => owners[n] !== owner && world.random() < 0.8)
      const part = pick(
        { kind: 'mirror', wrong: others },
        { kind: 'peer', holds: blocks(() => true).subtract(others) },
      )
      node.connect({ ...part, upload: pick(20, 1000, 50_000), latencyMs: pick(1, 300) })
    }
    for (let count = pick(0, 3, 30); count > 0; count--) {
      const trouble = pick(
        { upload: 0 },
        { upload: 2 },
        { leavesAt: pick(0, 200) },
        { wrong: blocks(() => true) },
      )
      const kind = pick(
        { kind: 'mirror' },
        { kind: 'peer', holds: blocks(() => world.random() < 0.9), fetching: blocks(() => true) },
      )
      node.connect({ upload: 5000, latencyMs: 10, ...kind, ...trouble })
    }
    world.run(100_000_000)
    expect(node.verified.bytes, `seed ${seed}`).toBe(world.size)
  }
}, 120_000)

test('a false claim holds a mirror back only for a moment', () => {
  const world = new World(8 * MiB, 1)
  const node = world.addNode(undefined, true)
  node.connect({ kind: 'mirror', upload: 50_000, latencyMs: 10 })
  node.connect({
    kind: 'peer',
    upload: 0,
    latencyMs: 10,
    holds: new RangeSet(),
    fetching: new RangeSet([{ start: 0, end: 8 * MiB }]),
  })
  world.run(5000)
  expect(node.doneAt).toBeGreaterThan(3000)
})

test('three full seeds send little more than one copy', () => {
  const world = new World(64 * MiB, 1)
  const node = world.addNode()
  for (const upload of [30_000, 10_000, 500])
    node.connect({ kind: 'peer', upload, latencyMs: 20, holds: new RangeSet([{ start: 0, end: 64 * MiB }]) })
  world.run(4000)
  expect(node.received / world.size).toBeLessThan(1.05)
})
