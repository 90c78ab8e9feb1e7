// Decides who is asked for what. Events come in, orders go out; time and chance are given, so a run can be replayed.
import type { SourceFault } from '../../net/source.js'
import { lengthOf, RangeSet, type ByteRange, type ReadonlyRangeSet } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import type { Checker } from '../../verify/checkers/checker.js'
import type { Patience } from '../sources/patience.js'
import type { SourceRecord } from '../sources/source-record.js'
import { coveredBy, Endgame, ENDING_MS, isStalled, type Rivals } from './endgame.js'
import { Origins, type OriginsOptions } from './origins.js'
import {
  headOf,
  isFull,
  LARGEST_REQUEST,
  nextRun,
  rarePart,
  requestSize,
  slotsFor,
  staggered,
  tailOf,
} from './picker.js'
import type { Request } from './request.js'
import { Watchdog } from './watchdog.js'

/** A source that rests longer does not keep others waiting at the back of the line. */
const SHORT_REST_MS = 10_000
/** Sources that have yet to answer keep the back of the line waiting this long. */
const FIRST_ANSWER_MS = 1000
const SPARING_LOOK_MS = 100
/** Bytes can be damaged by chance, so bad blocks are asked for once more, until this many such tries have failed. */
const SECOND_TRIES = 8
/** Where bytes must come in order, a request holds up all that come after it. */
const WINDOWED_REQUEST = 2 * MiB
/** A file comes from peers in about this many runs, which keeps the ranges that they exchange few. */
const RUNS_IN_A_FILE = 512
/** Members of a cold fleet all trade at once, and a few large requests cost them less than many small ones. */
const MEMBER_SLOTS = 2
/** The only source is given up after this many bad bytes in a row. */
const HOPELESS_BYTES = 64 * MiB

export interface Order {
  readonly type: 'start' | 'cancel'
  readonly request: Request
}

export interface SchedulerOptions extends Patience, OriginsOptions {
  readonly missing: ReadonlyRangeSet
  readonly sources: () => readonly SourceRecord[]
  readonly maxRequests: number
  /** Others may be fetching the same file, so parts are taken in random order. */
  readonly swarming: boolean
  /** The order that the checker wants. Default: any. */
  readonly order?: Checker['order']
  /** For a stream: parts are taken in order, and none that starts at or past this. */
  readonly horizon?: () => number
  /** Ranges that somebody is waiting for. */
  readonly urgent?: () => Iterable<ByteRange>
}

export class Scheduler {
  readonly missing: RangeSet
  /** In the order of starting. */
  readonly requests = new Set<Request>()
  /** No source can supply anything that is missing, as things stand. */
  starved = false
  readonly #options: SchedulerOptions
  readonly #orders: Order[] = []
  readonly #startedAt: number
  readonly #watchdog: Watchdog
  readonly #origins: Origins
  #secondTries = SECOND_TRIES

  constructor(options: SchedulerOptions) {
    this.#options = options
    this.missing = options.missing.clone()
    this.#startedAt = options.now()
    this.#watchdog = new Watchdog(options, this.requests)
    this.#origins = new Origins(options)
  }

  get done(): boolean {
    return this.missing.bytes === 0 && this.requests.size === 0
  }

  /** For how long another step would change nothing, unless an event comes. */
  get quietMs(): number {
    const now = this.#options.now()
    if (this.requests.size > 0 || now - this.#startedAt < FIRST_ANSWER_MS) return 0
    // An origin that is being spared may be wanted at any moment.
    if (!this.starved && this.#options.sources().some(({ isSound }) => isSound)) return SPARING_LOOK_MS
    const rests = this.#options.sources().filter(({ givenUp, restUntil }) => !givenUp && restUntil > now)
    return Math.min(...rests.map(({ restUntil }) => restUntil - now))
  }

  // Events

  sent(request: Request): void {
    if (request.phase !== 'preparing') return
    request.phase = 'receiving'
    request.startedAt = request.heardAt = this.#options.now()
  }

  /** With 0 bytes: the request is getting on, with nothing to show yet. */
  heard(request: Request, bytes: number): void {
    const { source } = request
    this.#watchdog.heard(request, this.#options.now())
    // A reply that is open already goes on at once, which says nothing of the next request.
    if (bytes > 0 && request.position === request.range.start)
      source.answeredIn(source.state().roundTripMs ?? request.heardAt - request.startedAt)
    request.position += bytes
    source.arrived(bytes)
  }

  /** It waits for our disk, our reader or our limit, or no longer does. */
  blocked(request: Request, isBlocked: boolean): void {
    request.blocked = isBlocked
    this.#watchdog.heard(request, this.#options.now())
  }

  kept({ source }: Pick<Request, 'source'>, range: ByteRange): void {
    this.missing.delete(range)
    source.kept(range)
    this.#origins.kept(source, lengthOf(range), this.#options.now())
  }

  /** Its bytes wait for others before they can be judged. Until `reopened`, nobody is asked for them. */
  waiting(range: ByteRange): void {
    this.missing.delete(range)
  }

  reopened(range: ByteRange): void {
    this.missing.add(range)
  }

  rejected({ source }: Pick<Request, 'source'>, ranges: readonly ByteRange[]): void {
    const isNews = source.standing === 'good'
    if (ranges.some((range) => source.bad.within(range).length > 0)) this.#secondTries--
    for (const range of ranges) source.lied(`it sent bad bytes, first at offset ${range.start}`, range)
    const alone = this.#options.sources().every((other) => other === source || other.givenUp)
    if (alone && source.badInARow >= HOPELESS_BYTES) source.setAside()
    if (!isNews || alone) return
    for (const request of this.requests) if (request.source === source) this.#cancel(request)
  }

  /** The request is off the network. */
  ended(request: Request, fault?: SourceFault): void {
    if (request.phase === 'settling') return
    const { source } = request
    const now = this.#options.now()
    request.phase = 'settling'
    source.ended(now)
    this.#watchdog.ended(request, now, fault)
  }

  /** All that the request brought has been kept or rejected. */
  settled(request: Request): void {
    this.ended(request)
    this.requests.delete(request)
  }

  // Decisions

  step(): Order[] {
    const now = this.#options.now()
    for (const [request, fault] of this.#watchdog.review(now)) this.#cancel(request, fault)
    for (const request of this.requests) this.#review(request, now)
    const usable = this.#options.sources().filter((source) => !source.givenUp)
    this.#origins.review(usable, now)
    if (this.missing.bytes > 0) this.#assign(usable, now)
    return this.#orders.splice(0)
  }

  /** What is being fetched from origins, which other nodes had better leave to this one. */
  claims(): RangeSet {
    const underway = [...this.requests].filter(({ source }) => this.#origins.includes(source))
    return new RangeSet(underway.map(({ range }) => range))
  }

  /** The lowest lots that this node knows of, for its peers. It is another array after each change. */
  get lots(): readonly number[] {
    return this.#origins.lots
  }

  #review(request: Request, now: number): void {
    const { phase, source, position, range } = request
    if (phase === 'settling') return
    const { blockAt } = this.#options
    source.measure(now)
    if (
      position < range.end &&
      (this.missing.nextFrom(blockAt(position).start)?.start ?? Infinity) >= range.end
    ) {
      // A source that was overtaken while it said nothing would hold up the end with its next request.
      if (isStalled(request, now)) source.restUntil = Math.max(source.restUntil, now + ENDING_MS)
      this.#cancel(request)
    }
  }

  #cancel(request: Request, fault?: SourceFault): void {
    if (request.phase === 'settling') return
    this.ended(request, fault)
    this.#orders.push({ type: 'cancel', request })
  }

  #assign(usable: SourceRecord[], now: number): void {
    const { maxRequests, horizon, floor, swarming } = this.#options
    const reachable = new RangeSet(
      this.missing.within({ start: floor?.() ?? 0, end: horizon?.() ?? Infinity }),
    )
    const free = reachable.clone()
    for (const request of this.requests) free.delete(coveredBy(request))
    const ready = usable.filter((source) => source.ready)
    const able = ready.filter(
      (s) => s.standing === 'good' && s.failures < 2 && s.restUntil < now + SHORT_REST_MS,
    )
    const busy = ready.filter((source) => source.active > 0)
    const msLeft =
      ((horizon ?? floor) ? this.missing : free).bytes /
      busy.reduce((sum, source) => sum + (source.speed ?? 0), 1)
    const fairShare = Math.max(2, Math.floor(maxRequests / (busy.length + 1)))
    const isCold = Boolean(this.#options.fleetMeetsBy)
    let room = maxRequests - busy.reduce((sum, source) => sum + source.active, 0)
    const largest = (horizon ?? floor) ? WINDOWED_REQUEST : Infinity
    // While we hold requests back ourselves, more of them would only take memory.
    const isChoked = [...this.requests].some(({ blocked }) => blocked)
    // One request each in turn, the fastest first.
    const awaited =
      now - this.#startedAt < FIRST_ANSWER_MS && usable.some((s) => !s.ready && s.failures === 0)
    let takers = ready
      .filter((source) => source.restUntil <= now && (source.standing === 'good' || !awaited))
      .sort((a, b) => (b.speed ?? 0) - (a.speed ?? 0))
    const endgame = new Endgame(this.requests, reachable, this.#options.blockAt, now, (floor?.() ?? 0) > 0)
    const rescues = msLeft < ENDING_MS && endgame.hasStalled
    while (takers.length > 0) {
      takers = takers.filter((source) => {
        const shared = this.#origins.isCrowded || (swarming && this.#origins.includes(source))
        const most = isCold && !this.#origins.includes(source) ? MEMBER_SLOTS : fairShare
        const slots = source.failures >= 1 || isChoked ? 1 : Math.min(most, slotsFor(source, shared))
        if (room <= 0 || isFull(source, slots)) return false
        const usual = Math.min(largest, requestSize(source, slots, msLeft, shared))
        const size = shared ? usual : staggered(usual, source, slots, this.requests)
        const range =
          (rescues ? this.#race(source, size, endgame, 'stalled', able, now) : undefined) ??
          this.#pick(source, size, free, able, now) ??
          this.#race(source, size, endgame, 'any', able, now)
        if (!range) return false
        room--
        free.delete(range)
        this.#start(source, range, now)
        return true
      })
    }
    const couldSupply = (source: SourceRecord): boolean =>
      !source.ready || source.holdsOf(reachable).subtract(source.bad).bytes > 0
    this.starved = this.requests.size === 0 && reachable.bytes > 0 && !usable.some(couldSupply)
    if (this.starved) this.#tryAgain(ready, reachable, now)
  }

  /** What `source` may be asked for: one at the back of the line, only what nobody in good standing has. */
  #openTo(source: SourceRecord, ranges: RangeSet, able: readonly SourceRecord[]): RangeSet {
    let open = source.holdsOf(ranges)
    if (source.standing === 'good') return open
    for (const other of able) {
      const { holds } = other.state()
      open = holds ? open.subtract(holds) : new RangeSet()
    }
    return open.subtract(source.bad)
  }

  #pick(
    source: SourceRecord,
    size: number,
    free: RangeSet,
    able: SourceRecord[],
    now: number,
  ): ByteRange | undefined {
    const { blockAt, random, swarming, horizon, urgent, order = 'any' } = this.#options
    const open = this.#openTo(source, free, able)
    const first = open.ranges[0]
    if (!first) return undefined
    if (source.state().sequential) {
      const next = open.nextFrom(source.cursor) ?? first
      const skips = next.start < source.cursor || next.start > source.cursor + MiB
      const others = able.some((other) => !other.state().sequential && other.holdsOf(open).bytes > 0)
      // It cannot skip what others take from in front of it, so beside others it takes much at once.
      return skips && others ? undefined : headOf(next, able.length > 1 ? LARGEST_REQUEST : size, blockAt)
    }
    for (const range of urgent?.() ?? []) {
      const [run] = open.within(range)
      if (run) return headOf(run, size, blockAt)
    }
    if (horizon) return headOf(first, size, blockAt)
    const partial = able.filter((other) => !this.#origins.includes(other))
    if (order === 'backward' && !(partial.length > 0 && this.#origins.includes(source)))
      return tailOf(open.ranges.at(-1) ?? first, size, blockAt)
    if (order === 'forward' || (!swarming && partial.length === 0)) return headOf(first, size, blockAt)
    const isOrigin = this.#origins.includes(source)
    const choice = isOrigin
      ? this.#origins.choice(source, open, partial, now)
      : rarePart(open, partial, random)
    if (choice.bytes === 0) return undefined
    // Nodes that all carried on from one place would take the same parts from a peer, in step.
    const carriesOn = isOrigin || random() * this.#options.size > RUNS_IN_A_FILE * size
    return headOf(nextRun(choice, carriesOn ? source.cursor : 0, size, random), size, blockAt)
  }

  #race(
    source: SourceRecord,
    size: number,
    endgame: Endgame,
    rivals: Rivals,
    able: SourceRecord[],
    now: number,
  ): ByteRange | undefined {
    if (
      this.requests.size === 0 ||
      (source.failures >= 1 && source.quietRequests === 0) ||
      (this.#origins.includes(source) && !this.#origins.mayRace(source, now))
    )
      return undefined
    return endgame.pick(source, size, (ranges) => this.#openTo(source, ranges, able), rivals)
  }

  #tryAgain(ready: SourceRecord[], missing: RangeSet, now: number): void {
    if (this.#secondTries <= 0) return
    for (const source of ready) {
      const [run] = source.holdsOf(missing).subtract(source.badTwice).ranges
      if (!run) continue
      this.starved = false
      if (source.restUntil <= now) return this.#start(source, headOf(run, MiB, this.#options.blockAt), now)
    }
  }

  #start(source: SourceRecord, range: ByteRange, now: number): void {
    const request: Request = {
      source,
      range,
      phase: 'preparing',
      position: range.start,
      startedAt: now,
      heardAt: now,
      quiet: false,
      blocked: false,
    }
    source.started(range, now)
    this.#origins.asked(source, now)
    this.requests.add(request)
    this.#orders.push({ type: 'start', request })
  }
}
