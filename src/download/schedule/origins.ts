// Decides what an origin is asked for while other nodes fetch the same file, so that it sends about one copy. Pure.
import { MAX_LOTS } from '../../net/source.js'
import { RangeSet, type ReadonlyRangeSet } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import type { SourceRecord } from '../sources/source-record.js'
import { unspokenFor, type BlockAt } from './picker.js'

/** How long an origin is left idle because peers have, or claim, all that is left. */
const PEER_PATIENCE_MS = 3000
/** How long a member of a fleet waits for the first of the others. */
export const MEETING_MS = 1000
const LOT_RANGE = 2 ** 32
/** The lowest lots have gone round once they have not changed for this long. */
const SETTLE_MS = 250
/**
 * When peers bring nothing, the lowest lot has its turn at the origin after the first time, or after the second if
 * they have brought all that they had. Each further step doubles the number of nodes whose turn it is.
 */
const FIRST_TURN_MS = 1000
const IDLE_TURN_MS = 200
const NEXT_TURN_MS = 300
/** Lots are only claims, so no crowd is taken to be larger. That bounds the wait for a turn. */
const LARGEST_CROWD = 4096
/** However its peers do, a node tries the origin this often. */
const LONGEST_ABSENCE_MS = 60_000
/** What an origin's speed was longer ago says nothing, since others come and go. */
const FRESH_MS = 1000
/** An origin is asked for what peers have if it is this many times as fast as they are together. */
const MUCH_FASTER = 4
const PACE_MEMORY_MS = 1000
/** Where only a window is fetched, the shares take turns in stripes this wide. */
const WINDOWED_STRIPE = 2 * MiB
/** This many full seeds need no sparing from a crowd. */
const MANY_SEEDS = 3

export interface OriginsOptions {
  readonly size: number
  readonly blockAt: BlockAt
  readonly now: () => number
  readonly random: () => number
  /** For a checker that works from the end: nothing before this is taken. */
  readonly floor?: () => number
  /** The peers are one owner's machines, which may have started together. Origins wait for the first of them until this time. */
  readonly fleetMeetsBy?: number
}

/**
 * A few nodes all see each other's claims, and that keeps them apart. In a crowd they do not, so each draws a lot,
 * and passes on the lowest that it knows. Those who drew them share the file out, and the others leave the origin alone.
 */
export class Origins {
  /** The lowest that this node has heard of, in rising order. */
  lots: readonly number[]
  isCrowded = false
  readonly #options: OriginsOptions
  readonly #lot: number
  readonly #downloaders = new WeakSet<SourceRecord>()
  readonly #heard = new WeakSet<readonly number[]>()
  #sparesSeeds = true
  #suppliers = 0
  #isBusy = false
  #hasMet: boolean
  /** It has had a turn at the origin, beyond any share of its own. */
  #standsIn = false
  #lotsChangedAt: number
  #fedAt: number
  #askedAt: number
  #usedAt = -Infinity
  #recentBytes = 0
  #holdingBackSince: number | undefined

  constructor(options: OriginsOptions) {
    this.#options = options
    this.#lot = Math.floor(options.random() * LOT_RANGE)
    this.lots = [this.#lot]
    this.#hasMet = options.fleetMeetsBy === undefined
    this.#lotsChangedAt = this.#fedAt = this.#askedAt = options.now()
  }

  /** A mirror or a full seed. It is spared what the nodes that are still downloading can give each other. */
  includes(source: SourceRecord): boolean {
    if (!source.state().holds) return true
    return source.hasAll(this.#options.size) && !this.#downloaders.has(source) && this.#sparesSeeds
  }

  /** Takes in what the sources say now. */
  review(sources: readonly SourceRecord[], now: number): void {
    let [downloaders, seeds, liars] = [0, 0, 0]
    this.#suppliers = 0
    this.#isBusy = sources.some(({ active }) => active > 0)
    for (const source of sources) {
      const { holds, lots } = source.state()
      if (!holds || !source.ready) continue
      if (source.standing !== 'good') {
        liars++
        continue
      }
      if (lots?.length && !source.hasAll(this.#options.size)) this.#downloaders.add(source)
      if (this.#downloaders.has(source)) downloaders++
      else if (source.hasAll(this.#options.size)) seeds++
      if (source.keptBytes > 0) this.#suppliers++
      if (lots && !this.#heard.has(lots)) this.#hear(lots, now)
    }
    const { fleetMeetsBy } = this.#options
    // One peer can fill the list of lots, so a stranger's word does not make a crowd.
    this.isCrowded =
      (downloaders >= MAX_LOTS / 2 && downloaders + seeds + liars >= MAX_LOTS) ||
      (fleetMeetsBy !== undefined && downloaders > 0 && this.lots.length === MAX_LOTS)
    this.#hasMet ||=
      now >= (fleetMeetsBy ?? now) + (this.lots.length > 1 ? SETTLE_MS : 0) ||
      (this.lots.length > 1 && now - this.#lotsChangedAt >= SETTLE_MS)
    const hasMirror = sources.some((source) => source.ready && !source.state().holds)
    // A fleet's own seeds are there to spare its mirrors.
    this.#sparesSeeds = !(this.isCrowded && seeds >= MANY_SEEDS) && !(fleetMeetsBy !== undefined && hasMirror)
  }

  kept(source: SourceRecord, bytes: number, now: number): void {
    if (this.includes(source)) return void (this.#usedAt = now)
    this.#recentBytes = this.#pace(now) * PACE_MEMORY_MS + bytes
    this.#fedAt = now
  }

  asked(source: SourceRecord, now: number): void {
    if (this.includes(source)) this.#askedAt = now
  }

  /** Whether `origin` may take over a request that is slow. */
  mayRace(origin: SourceRecord, now: number): boolean {
    if (this.isCrowded) return this.#hasTurn(origin, now) || this.#outruns(origin, MUCH_FASTER, now)
    return this.#hasMet && !this.#isSpared(origin, now)
  }

  /** The part of `open` that `origin` may be asked for now. `peers` are the sound sources that are no origins. */
  choice(origin: SourceRecord, open: RangeSet, peers: readonly SourceRecord[], now: number): RangeSet {
    if (this.isCrowded) return this.#choiceInCrowd(origin, open, peers, now)
    if (!this.#hasMet) return new RangeSet()
    const unspoken = unspokenFor(open, peers)
    this.#holdingBackSince = unspoken.bytes > 0 ? undefined : (this.#holdingBackSince ?? now)
    if (unspoken.bytes === 0) return this.#isSpared(origin, now) ? unspoken : open
    // Claims take a moment to arrive, so each node starts on a share of its own.
    const own = this.#shareOf(unspoken)
    return own.bytes > 0 ? own : unspoken
  }

  #choiceInCrowd(
    origin: SourceRecord,
    open: RangeSet,
    peers: readonly SourceRecord[],
    now: number,
  ): RangeSet {
    const share = now - this.#lotsChangedAt >= SETTLE_MS ? this.#shareOf(open) : new RangeSet()
    const own = share.bytes > 0 ? unspokenFor(share, peers) : share
    const hasTurn = this.#hasTurn(origin, now)
    this.#standsIn ||= hasTurn
    if (own.bytes > 0 || !(hasTurn || this.#outruns(origin, 1, now))) return own
    const unspoken = unspokenFor(open, peers)
    return unspoken.bytes === 0 && (hasTurn || this.#outruns(origin, MUCH_FASTER, now)) ? open : unspoken
  }

  #hear(lots: readonly number[], now: number): void {
    this.#heard.add(lots)
    const highest = this.lots[MAX_LOTS - 1] ?? Infinity
    const news = lots.filter((lot) => lot < highest && !this.lots.includes(lot))
    if (news.length === 0) return
    this.lots = [...new Set([...this.lots, ...news])].sort((a, b) => a - b).slice(0, MAX_LOTS)
    this.#lotsChangedAt = now
  }

  /** The more nodes have drawn, the lower the lowest lots are. */
  get #crowdSize(): number {
    const highest = this.lots[MAX_LOTS - 1]
    if (highest === undefined) return this.lots.length
    return Math.min(LARGEST_CROWD, (MAX_LOTS * LOT_RANGE) / (highest + 1))
  }

  #shareOf(open: ReadonlyRangeSet): RangeSet {
    const { size, blockAt, floor } = this.#options
    const place = this.lots.indexOf(this.#lot)
    const share = new RangeSet()
    const [first, last] = [open.ranges[0], open.ranges.at(-1)]
    if (place < 0 || !first || !last) return share
    const width = floor ? WINDOWED_STRIPE : Math.ceil(size / this.lots.length)
    const round = width * this.lots.length
    const edge = (offset: number): number => (offset < size ? blockAt(offset).start : size)
    for (let at = first.start - (first.start % round) + place * width; edge(at) < last.end; at += round)
      for (const run of open.within({ start: edge(at), end: edge(at + width) })) share.add(run)
    return share
  }

  /** Peers have brought nothing for a while, or the origin has not been tried for long. Low lots go first. */
  #hasTurn(origin: SourceRecord, now: number): boolean {
    if (origin.active > 0) return false
    const lot = this.#lot / LOT_RANGE
    const ahead = Math.max(1, lot * this.#crowdSize)
    const first = this.#suppliers > 0 && !this.#isBusy ? IDLE_TURN_MS : FIRST_TURN_MS
    if (now - Math.max(this.#fedAt, this.#usedAt) >= first + NEXT_TURN_MS * Math.log2(ahead)) return true
    // Only peers that have sent good bytes make this longer, so a trickle from a few holds nobody back for long.
    const absence = PEER_PATIENCE_MS * (1 + this.#suppliers ** 2 * lot)
    return now - this.#askedAt >= Math.min(absence, LONGEST_ABSENCE_MS * (1 + lot))
  }

  #outruns(origin: SourceRecord, factor: number, now: number): boolean {
    return this.#standsIn && now - this.#usedAt < FRESH_MS && (origin.speed ?? 0) > factor * this.#pace(now)
  }

  /** Bytes a millisecond that peers have lately brought. */
  #pace(now: number): number {
    return (this.#recentBytes * Math.exp((this.#fedAt - now) / PACE_MEMORY_MS)) / PACE_MEMORY_MS
  }

  /** Peers have, or claim, all that is left. A fleet's are waited for as long as they keep up a fair pace. */
  #isSpared(origin: SourceRecord, now: number): boolean {
    if (this.#holdingBackSince === undefined) return false
    const keepsUp =
      this.#options.fleetMeetsBy !== undefined && MUCH_FASTER * this.#pace(now) > (origin.speed ?? Infinity)
    return keepsUp || now - this.#holdingBackSince < PEER_PATIENCE_MS
  }
}
