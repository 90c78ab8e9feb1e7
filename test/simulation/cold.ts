// A fleet that starts together, with one origin. Each node meets the others one by one, as many as a real one would.
import { MEETING_MS } from '../../src/download/schedule/origins.js'
import { RangeSet } from '../../src/util/ranges.js'
import { outcome, World, type Supplier } from './world.js'

const MAX_CONNECTED = 40
const START_SPREAD_MS = 200
/** A lookup and a handshake, and then the time that all its other handshakes take. */
const FIRST_MEETING_MS = 150
const MEETINGS_MS = 600

/** `change` may make a member faulty before the start. */
export function coldFleet(
  count: number,
  size: number,
  seed: number,
  change: (member: Supplier, index: number, world: World) => void = () => {},
) {
  const world = new World(size, seed)
  const origin: Supplier = { kind: 'mirror', upload: 8000, latencyMs: 30 }
  const members: Supplier[] = Array.from({ length: count }, () => ({
    kind: 'peer',
    upload: 4000,
    latencyMs: 30,
    holds: new RangeSet(),
  }))
  world.expected = count
  for (const [index, self] of members.entries()) {
    change(self, index, world)
    world.after(world.random() * START_SPREAD_MS, () => {
      const node = world.addNode(self, true, { fleetMeetsBy: world.now + MEETING_MS })
      node.connect(origin)
      const others = new Set([self])
      while (others.size <= Math.min(MAX_CONNECTED, count - 1))
        others.add(members[Math.floor(world.random() * count)])
      others.delete(self)
      for (const other of others) {
        world.after(FIRST_MEETING_MS + world.random() * MEETINGS_MS, () => {
          node.connect(other)
          node.due = true
        })
      }
    })
  }
  return { world, origin, members, run: () => outcome(world, origin) }
}
