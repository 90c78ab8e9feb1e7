import type { SourceFault, SourceState } from '../../net/source.js'
import { ExitCode } from '../../util/errors.js'
import { lengthOf, RangeSet, type ByteRange } from '../../util/ranges.js'
import {
  isOutage,
  LONGEST_ALLOWANCE_MS,
  OUTAGE_MS,
  QUIET_MS,
  SHORT_OUTAGE_MS,
  USUAL_TRIES,
  type Patience,
} from './patience.js'

const FIRST_BACKOFF_MS = 200
const LAST_BACKOFF_MS = 30_000
/** In an outage it is tried this often, so that little time is lost once it is back. */
const OUTAGE_BACKOFF_MS = 10_000
/** A longer wait is reported in place of being slept. */
export const LONGEST_REST_MS = 600_000
/** A server that says when to come back gets this many times the usual tries. */
const PATIENCE_WITH_BUSY = 4
/** The try that an outage cuts short may bring bytes too, so one or two say nothing. */
const FUTILE_TRIES = 3
/** How far back a speed looks, in the time that the source was at work. */
const SPEED_MEMORY_MS = 1000
const EVERYTHING = new RangeSet([{ start: 0, end: Number.MAX_SAFE_INTEGER }])

/** What one download has learnt about one source. It has no clock of its own. */
export class SourceRecord {
  /** It has answered, and can be asked for data. */
  ready = false
  /** Any but `good` puts it at the back of the line. `misfit`: its file has another size. */
  standing: 'good' | 'misfit' | 'lied' = 'good'
  givenUp = false
  /** In a row, with no progress between them. */
  failures = 0
  restUntil = 0
  fault: SourceFault | undefined
  lie: string | undefined
  /** The blocks that it got wrong, and those that it got wrong again. */
  bad = new RangeSet()
  badTwice = new RangeSet()
  /** Bad bytes since its last good ones. */
  badInARow = 0
  supplied = new RangeSet()
  receivedBytes = 0
  keptBytes = 0
  /** The part of `keptBytes` that is a torrent's padding. */
  paddingBytes = 0
  badBytes = 0
  treeBytes = 0
  /** Its requests that are on the network. */
  active = 0
  /** Where its last request ended. */
  cursor = 0
  /** From a request to its first byte, at best. */
  latencyMs: number | undefined
  /** Its requests that have been silent for long, and are still waited for. */
  quietRequests = 0
  /** How often such a request has gone on after all. */
  longPauses = 0
  /** The silence that ends a request which can be made again. It grows for a source that is given to pauses. */
  allowanceMs = QUIET_MS
  /** It has, or its server has for another file. */
  hasAnswered = false
  /** The tries and rests since its last progress. Time that the machine slept is not among them. */
  #waitedMs = 0
  /** Tries since then that brought bytes, and yet no progress. They show that the network is not the trouble. */
  #futileTries = 0
  #receivedBeforeTry = 0
  #failedAt = -Infinity
  #recentBytes = 0
  #recentMs = 0
  #measuredAt = 0

  #doubted: RangeSet | undefined

  constructor(private readonly ownState: () => SourceState) {}

  /** As the source states it, less what is in doubt. */
  readonly state = (): SourceState => {
    const state = this.ownState()
    return this.#doubted ? { ...state, holds: (state.holds ?? EVERYTHING).subtract(this.#doubted) } : state
  }

  get isDoubted(): boolean {
    return this.#doubted !== undefined
  }

  /** Its bytes there have failed, and it is not known whose fault that is. It is not asked for them meanwhile. */
  doubt(range: ByteRange | undefined): void {
    this.#doubted = range && new RangeSet([...(this.#doubted?.ranges ?? []), range])
  }

  /** Bytes a millisecond, for all its requests together. Nothing until it has been at work. */
  get speed(): number | undefined {
    return this.#recentMs > 0 && this.receivedBytes > 0 ? this.#recentBytes / this.#recentMs : undefined
  }

  /** It answers, so it can stand in for another. */
  get isSound(): boolean {
    return (
      this.ready && !this.givenUp && this.standing === 'good' && this.failures < 1 && this.quietRequests === 0
    )
  }

  /** It was silent this long, so it may be again. */
  paused(ms: number): void {
    this.allowanceMs = Math.min(LONGEST_ALLOWANCE_MS, Math.max(this.allowanceMs, 2 * ms))
  }

  /** It has said what its file is. */
  described(): void {
    this.ready = this.hasAnswered = true
    this.failures = this.#waitedMs = 0
  }

  /** What it said may no longer hold. */
  doubted(): void {
    this.ready = false
  }

  /** It was given up, and has come back or has more. */
  revived(): void {
    this.givenUp = false
    this.failures = this.restUntil = this.#waitedMs = 0
  }

  /** It is not asked again. */
  setAside(fault = this.fault): void {
    this.fault = fault
    this.givenUp = true
  }

  /** A fault that it got over, which the user may want to know of. */
  stumbled(fault: SourceFault): void {
    this.fault = fault
  }

  /** It was only late, which is not held against it. */
  forgetFault(): void {
    this.fault = undefined
  }

  /** A request for data goes on the network. */
  started(range: ByteRange, now: number): void {
    this.measure(now)
    this.active++
    this.cursor = range.end
  }

  answeredIn(ms: number): void {
    this.latencyMs = Math.min(this.latencyMs ?? Infinity, ms)
  }

  ended(now: number): void {
    this.measure(now)
    this.active--
  }

  sentTree(bytes: number): void {
    this.treeBytes += bytes
  }

  /** Its bytes are to be judged by other hashes. */
  forgetBadBlocks(): void {
    this.bad = new RangeSet()
    this.badTwice = new RangeSet()
  }

  /** Call it often while it has requests under way. */
  measure(now: number): void {
    const elapsed = this.active > 0 ? now - this.#measuredAt : 0
    const fade = Math.exp(-elapsed / SPEED_MEMORY_MS)
    this.#recentBytes *= fade
    this.#recentMs = (this.#recentMs + elapsed) * fade
    this.#measuredAt = now
  }

  arrived(bytes: number): void {
    this.receivedBytes += bytes
    this.#recentBytes += bytes
  }

  /** `isProgress` is false for bytes that it had sent before. */
  kept(range: ByteRange, isProgress = true): void {
    this.supplied.add(range)
    this.keptBytes += lengthOf(range)
    if (!isProgress) return
    this.hasAnswered = true
    this.badInARow = this.failures = this.#waitedMs = this.#futileTries = 0
    this.givenUp &&= this.fault?.kind === 'refused' || this.fault?.retryAfterMs !== undefined
  }

  lied(what: string, range?: ByteRange): void {
    // Another file is bound to have other bytes, and its size says more.
    if (this.standing !== 'misfit') {
      this.standing = 'lied'
      this.lie ??= what
    }
    if (!range) return
    for (const again of this.bad.within(range)) this.badTwice.add(again)
    this.bad.add(range)
    this.badBytes += lengthOf(range)
    this.badInARow += lengthOf(range)
  }

  /** More is known of its lie than when it was found, if its bytes were never shown to be wrong. */
  explain(what: string): void {
    if (this.lie !== undefined && this.badBytes === 0) this.lie = what
  }

  /** Takes back what was held against it under a size that has not been proven. */
  forgive(): void {
    if (this.standing !== 'good') this.givenUp = false
    this.standing = 'good'
    this.lie = undefined
    this.badBytes = this.badInARow = 0
  }

  /** Counts the failure of something that began at `startedAt`. `isLast`: no sound source can stand in for it. */
  failed(fault: SourceFault, startedAt: number, now: number, patience: Patience, isLast: boolean): void {
    const { kind, retryAfterMs = 0 } = fault
    // That it has another size says more than what follows from that.
    if (this.standing !== 'misfit') this.fault = fault
    if (kind === 'wrong-size' && this.standing === 'good') {
      this.standing = 'misfit'
      return
    }
    // Requests that fail together are one failure.
    const isAnother = startedAt >= this.#failedAt
    if (isAnother) {
      this.failures += retryAfterMs > 0 ? 1 / PATIENCE_WITH_BUSY : 1
      this.#failedAt = now
      const mayNeedLonger = fault.exitCode === ExitCode.timeout && this.allowanceMs < LONGEST_ALLOWANCE_MS
      if (this.receivedBytes > this.#receivedBeforeTry && !mayNeedLonger) this.#futileTries++
      this.#receivedBeforeTry = this.receivedBytes
      this.#waitedMs += Math.min(now - startedAt, this.allowanceMs)
      if (fault.exitCode === ExitCode.timeout) this.paused(this.allowanceMs)
    }
    const isAwaited = isLast && this.#isWorthAwaiting(fault, patience)
    if (this.#isSpent(fault, patience, isAwaited)) this.givenUp = true
    // One that has served, or is only busy, is likely to be back, so its tries are spread over a longer time.
    const growth = this.keptBytes > 0 || kind === 'busy' ? 4 : 2
    const longest = isAwaited ? OUTAGE_BACKOFF_MS : LAST_BACKOFF_MS
    const backoff = Math.min(longest, FIRST_BACKOFF_MS * growth ** (this.failures - 1))
    const restMs = Math.max(patience.retryWaitMs || backoff, retryAfterMs)
    this.restUntil = Math.max(this.restUntil, now + restMs)
    if (isAnother) this.#waitedMs += restMs
  }

  #isWorthAwaiting(fault: SourceFault, { maxTries, stallMs, limitsPeers, hasBegun }: Patience): boolean {
    if (maxTries !== undefined || stallMs !== undefined || (limitsPeers && this.state().live)) return false
    if (this.#futileTries >= FUTILE_TRIES) return false
    return (this.hasAnswered || hasBegun === true) && this.standing === 'good' && isOutage(fault)
  }

  #isSpent({ kind, retryAfterMs = 0 }: SourceFault, patience: Patience, isAwaited: boolean): boolean {
    const { maxTries, stallMs, retryWaitMs } = patience
    // One server of several behind a name may lack the file, so a source that has served is tried again.
    if (kind === 'refused' || kind === 'not-found') return this.failures >= (this.keptBytes > 0 ? 3 : 1)
    if (maxTries === 0) return false
    if (retryAfterMs > LONGEST_REST_MS) return true
    const isOutOfTries = this.failures >= (maxTries ?? USUAL_TRIES)
    if (isAwaited) return isOutOfTries && this.#waitedMs >= OUTAGE_MS
    const isOurs = maxTries === undefined && stallMs === undefined && !retryWaitMs
    return isOutOfTries || (isOurs && kind === 'network' && this.#waitedMs >= SHORT_OUTAGE_MS)
  }

  /** It has the whole file, as far as it says. */
  hasAll(size: number): boolean {
    return (this.state().holds?.bytes ?? size) >= size
  }

  /** The part of `ranges` that it says it has. */
  holdsOf(ranges: RangeSet): RangeSet {
    const { holds } = this.state()
    return holds ? ranges.intersect(holds) : ranges
  }
}
