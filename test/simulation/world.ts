// The real scheduler on a virtual clock and network. A supplier's upload is shared evenly by the requests on it.
import assert from 'node:assert/strict'
import { SourceRecord } from '../../src/download/sources/source-record.js'
import { Scheduler } from '../../src/download/schedule/scheduler.js'
import { SourceFault } from '../../src/net/source.js'
import { piecesOf, RangeSet } from '../../src/util/ranges.js'

export const BLOCK = 64 * 1024
const TICK_MS = 50
const MAX_REQUESTS = 48
/** From a change in a node to its peers' knowing of it: the gap between two statuses, and the way there. */
const NEWS_MS = 100
/** The real receiver hands over what it has after this long. */
const GATHER_MS = 400

export function seeded(seed: number) {
  let state = seed
  return () => {
    state = (state + 0x6d2b79f5) | 0
    let mixed = Math.imul(state ^ (state >>> 15), state | 1)
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61)
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32
  }
}

export interface Supplier {
  kind: 'mirror' | 'peer'
  /** Bytes a millisecond. */
  upload: number
  latencyMs: number
  /** What it says it has, and says it is fetching. */
  holds?: RangeSet
  fetching?: RangeSet
  lots?: readonly number[]
  /** Where what it sends is wrong. */
  wrong?: RangeSet
  leavesAt?: number
  /** What it tells its peers in place of the truth. */
  says?: Pick<Supplier, 'holds' | 'fetching' | 'lots'>
  sent?: number
  listeners?: object[]
}

export class World {
  now = 0
  readonly nodes = []
  /** How many nodes will have been added, once all have started. */
  expected = 0
  #plans: { at: number; act: () => void }[] = []
  readonly #flows = new Map<Supplier, Set<object>>()

  constructor(
    readonly size: number,
    readonly seed: number,
    readonly random = seeded(seed),
  ) {}

  /** A downloader. If `self` is given, it serves what it has verified as that supplier. */
  addNode(self?: Supplier, swarming = false, options = {}) {
    const links = new Map<SourceRecord, Supplier>()
    const records: SourceRecord[] = []
    const scheduler = new Scheduler({
      ...{
        size: this.size,
        maxRequests: MAX_REQUESTS,
        maxTries: 5,
        stallMs: 10_000,
        swarming,
        random: this.random,
      },
      missing: new RangeSet([{ start: 0, end: this.size }]),
      blockAt: (offset) => ({
        start: offset - (offset % BLOCK),
        end: Math.min(this.size, offset - (offset % BLOCK) + BLOCK),
      }),
      now: () => this.now,
      sources: () => records,
      ...options,
    })
    const node = {
      ...{
        self,
        scheduler,
        links,
        verified: new RangeSet(),
        hasNews: true,
        received: 0,
        doneAt: undefined,
        flows: new Map(),
        due: true,
      },
      connect(supplier: Supplier) {
        const isPeer = supplier.kind === 'peer'
        Object.assign(supplier, { slots: isPeer ? 8 : 4, pipelined: isPeer, sequential: false })
        const state = () => supplier
        const record = Object.assign(new SourceRecord(state), { ready: true })
        links.set(record, supplier)
        records.push(record)
        if (isPeer) (supplier.listeners ??= []).push(node)
      },
    }
    this.nodes.push(node)
    return node
  }

  after(ms: number, act: () => void) {
    this.#plans.push({ at: this.now + ms, act })
  }

  #isHere = (supplier?: Supplier) => (supplier?.leavesAt ?? Infinity) > this.now

  /** Runs until every node that stays is done, or starved. */
  run(limitMs: number) {
    const isBusy = (node) => node.doneAt === undefined && this.#isHere(node.self)
    for (
      let tick = 0;
      this.nodes.length < this.expected || this.nodes.some((node) => isBusy(node) && !node.scheduler.starved);
      tick++
    ) {
      assert.ok((this.now = tick * TICK_MS) < limitMs, `seed ${this.seed}: not done after ${limitMs} ms`)
      const due = this.#plans.filter(({ at }) => at <= this.now)
      this.#plans = this.#plans.filter(({ at }) => at > this.now)
      for (const { act } of due) act()
      for (const [supplier, flows] of this.#flows) this.#serve(supplier, flows)
      for (const [index, node] of this.nodes.entries()) {
        if (isBusy(node) && (node.due || (tick + index) % 5 === 0)) this.#step(node)
      }
    }
  }

  #step(node) {
    const { scheduler, links } = node
    node.due = false
    const orders = scheduler.step()
    for (const { type, request } of orders) if (type === 'start') this.#begin(node, request)
    for (const { type, request } of orders) {
      if (type === 'cancel' && node.flows.has(request)) this.#end(node.flows.get(request))
    }
    if (node.self && (node.hasNews || orders.length > 0 || node.lots !== scheduler.lots)) this.#tell(node)
    if (scheduler.done) node.doneAt = this.now
    const where = `seed ${this.seed} at ${this.now} ms`
    assert.ok(scheduler.requests.size <= MAX_REQUESTS, `${where}: too many requests`)
    assert.equal(node.verified.bytes + scheduler.missing.bytes, this.size, `${where}: progress is miscounted`)
    for (const [record, supplier] of links)
      assert.ok(record.standing === 'good' || supplier.wrong, `${where}: false blame`)
  }

  #tell(node) {
    const { self, scheduler, verified } = node
    const status = { holds: verified.clone(), fetching: scheduler.claims(), lots: scheduler.lots }
    node.hasNews = false
    node.lots = scheduler.lots
    this.after(NEWS_MS, () => {
      const hasNewLots = self.lots !== status.lots
      Object.assign(self, status, self.says)
      // A real node steps at each status. To save time, one that is kept busy does so only for new lots.
      for (const other of self.listeners ?? []) other.due ||= hasNewLots || other.flows.size < 8
    })
  }

  #begin(node, request) {
    const supplier = node.links.get(request.source)
    const where = `seed ${this.seed} at ${this.now} ms`
    assert.ok(
      supplier.holds?.covers(request.range) ?? true,
      `${where}: a peer was asked for what it has not verified`,
    )
    for (const [record, other] of request.source.standing === 'good' ? [] : node.links) {
      const couldSupply =
        record.standing === 'good' && record.failures === 0 && (other.holds?.covers(request.range) ?? true)
      assert.ok(!couldSupply, `${where}: a liar was asked for what another source has`)
    }
    const flow = {
      node,
      request,
      supplier,
      from: this.now + supplier.latencyMs,
      checked: request.range.start,
    }
    node.scheduler.sent(request)
    node.flows.set(request, flow)
    if (!this.#flows.has(supplier)) this.#flows.set(supplier, new Set())
    this.#flows.get(supplier).add(flow)
  }

  #serve(supplier: Supplier, flows) {
    const ready = [...flows].filter(({ from }) => from <= this.now)
    const rest = ({ request }) => request.range.end - request.position
    let budget = supplier.upload * TICK_MS
    for (const [index, flow] of ready.sort((a, b) => rest(a) - rest(b)).entries()) {
      if (!this.#isHere(supplier) || !this.#isHere(flow.node.self)) {
        this.#end(flow, new SourceFault('network', 'gone'))
        continue
      }
      const bytes = Math.min(rest(flow), Math.floor(budget / (ready.length - index)))
      budget -= bytes
      supplier.sent = (supplier.sent ?? 0) + bytes
      flow.node.received += bytes
      if (bytes > 0) flow.node.scheduler.heard(flow.request, bytes)
      if (rest(flow) === 0) this.#end(flow)
      else if (this.now - (flow.checkedAt ?? flow.from) >= GATHER_MS) this.#check(flow)
    }
  }

  #end(flow, fault?: SourceFault) {
    const { node, request, supplier } = flow
    this.#flows.get(supplier).delete(flow)
    node.flows.delete(request)
    node.scheduler.ended(request, fault)
    this.#check(flow)
    node.scheduler.settled(request)
    node.due = true
  }

  /** Checks the whole blocks that have come, as the real transfer does. */
  #check(flow) {
    const { node, request, supplier } = flow
    const { scheduler } = node
    const end = request.position === this.size ? this.size : request.position - (request.position % BLOCK)
    if (end <= flow.checked) return
    const bad = []
    for (const block of piecesOf({ start: flow.checked, end }, BLOCK)) {
      if (supplier.wrong?.within(block).length) bad.push(block)
      else if (scheduler.missing.covers(block)) {
        scheduler.kept(request, block)
        node.verified.add(block)
      }
    }
    if (bad.length > 0) scheduler.rejected(request, bad)
    Object.assign(flow, { checked: end, checkedAt: this.now })
    node.hasNews = node.due = true
  }
}

/** One origin, and peers that each know a few others. Unless they are `honest`, a third lie, and a third leave early. */
export function crowd(peers: number, size: number, seed: number, { honest = false } = {}) {
  const world = new World(size, seed)
  const all = new RangeSet([{ start: 0, end: size }])
  const origin: Supplier = { kind: 'mirror', upload: 8000, latencyMs: 30 }
  const everyone: Supplier[] = Array.from({ length: peers }, (_, index) => ({
    ...{ kind: 'peer', upload: 4000, latencyMs: 30 },
    ...(!honest && index % 3 === 0 ? { holds: all, wrong: all } : { holds: new RangeSet() }),
    leavesAt: !honest && index % 3 === 1 ? world.random() * 12_000 : undefined,
  }))
  for (const self of everyone.filter(({ wrong }) => !wrong)) {
    const node = world.addNode(self, true)
    node.connect(origin)
    const others = new Set(Array.from({ length: 24 }, () => everyone[Math.floor(world.random() * peers)]))
    for (const other of others) if (other !== self) node.connect(other)
  }
  // A peer's first status comes with its welcome.
  for (const { self, scheduler } of world.nodes) self.lots = scheduler.lots
  return outcome(world, origin)
}

export function outcome(world: World, origin: Supplier) {
  const { size } = world
  world.run(600_000)
  const stayers = world.nodes.filter(({ self }) => self.leavesAt === undefined)
  return {
    finished: stayers.filter(({ doneAt }) => doneAt !== undefined).length,
    stayers: stayers.length,
    originCopies: origin.sent / size,
    seconds: Math.max(...stayers.map(({ doneAt }) => doneAt)) / 1000,
    /** The origin must send one copy, and all uploads together one for each node that stays. */
    idealSeconds:
      Math.max(size / origin.upload, (stayers.length * size) / (origin.upload + stayers.length * 4000)) /
      1000,
  }
}
