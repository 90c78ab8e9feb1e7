// A mirror's first reply, while it is the only one known to be had: the link may be good for one request.
// This decides when to find out whether ranges can be had beside it.
import type { EventLoopUtilization } from 'node:perf_hooks'
import { log, swallow } from '../../util/debug-log.js'
import { messageOf } from '../../util/errors.js'
import { MiB } from '../../util/units.js'
import { SourceFault } from '../source.js'
import type { Extent } from './extent.js'
import { PATIENCE_MS } from './faults.js'
import type { Resource } from './resource.js'

/** A look at the reply's pace lasts for a round trip, so that it takes in one of TCP's bursts, and within these. */
const SHORTEST_LOOK_MS = 50
const LONGEST_ROUND_TRIP_MS = 300
/** The first look at a short file is longer, as it may well end meanwhile. */
const SHORT_FILE_LOOK_MS = 250
const SHORT_FILE_BYTES = 32 * MiB
const RETRIAL_MS = 10_000
/** The trial, the handshakes and a slow start take this many round trips before new connections bring much. */
const ROUND_TRIPS_TO_JOIN = 6
/** Below this many bytes a second, it is something else that keeps the thread busy. */
const BUSYING_SPEED = 50 * MiB
const BUSY_SHARE = 0.6
/** A reply that is wanted for less of the time than this is held back by our own reader, disk or limit. */
const WANTED_SHARE = 0.5
/** While it is held back, each look is longer than the last, so that one hitch decides nothing. */
const LONGEST_LOOK_MS = 500

/** How a reply has done in one look. */
export interface Pace {
  /** Its bytes before the look, in it, and still to come. */
  readonly before: number
  readonly bytes: number
  readonly left: number
  /** For how long its reader was ready for more. */
  readonly wantedMs: number
  /** The milliseconds for which this thread has worked, and has waited. */
  readonly active: number
  readonly idle: number
}

/** Why more connections would not help. Nothing if they might. `held-back`: it comes as fast as we take it. */
export function whyEnough(
  { before, bytes, left, wantedMs, active, idle }: Pace,
  roundTripMs: number,
): 'held-back' | 'ending' | 'growing' | undefined {
  const ms = active + idle
  if (bytes === 0) return undefined
  const keepsThreadBusy = bytes > (BUSYING_SPEED * ms) / 1000 && active > BUSY_SHARE * ms
  if (keepsThreadBusy || wantedMs < WANTED_SHARE * ms) return 'held-back'
  if ((left / bytes) * ms < ROUND_TRIPS_TO_JOIN * roundTripMs) return 'ending'
  // TCP starts slowly, and doubles its pace with each round trip until something holds it back.
  return bytes > 0.75 * before ? 'growing' : undefined
}

const threadUse = (since?: EventLoopUtilization): EventLoopUtilization =>
  process.getBuiltinModule('node:perf_hooks').performance.eventLoopUtilization(since)

export interface RideOptions {
  readonly label: string
  readonly resource: Resource
  readonly connections: number
  readonly servesRanges: (ask: { signal: AbortSignal; isOptional: boolean }) => Promise<boolean>
  readonly onTrial: (works: boolean) => void
  /** Gives the signal that ends a trial. */
  readonly stopSignal: () => AbortSignal
}

export class Ride {
  readonly extent: Extent
  hasFailedTrial = false
  readonly #options: RideOptions
  #trial: Promise<boolean> | undefined
  #timer: NodeJS.Timeout | undefined
  #isOver = false

  constructor(extent: Extent, options: RideOptions) {
    this.extent = extent
    this.#options = options
  }

  /** A server that took longer was thinking. */
  get roundTripMs(): number {
    return Math.min(LONGEST_ROUND_TRIP_MS, this.extent.reply.waitedMs)
  }

  /** It has more to give, and no range has been asked for. */
  get isUntried(): boolean {
    return !this.#trial && !this.extent.reply.ended
  }

  /** The reply is being read. Ranges are tried once it shows that they would help. */
  watch(): void {
    const { total } = this.extent
    const { connections, resource } = this.#options
    if (total === undefined) return
    if (Math.min(connections, resource.hostLimit) < 2) this.#tryRangesIfStalled()
    else if (!this.#timer)
      this.#tryRangesIfSlow(Math.max(this.#lookMs, total > SHORT_FILE_BYTES ? 0 : SHORT_FILE_LOOK_MS))
  }

  /** Finds out, beside the first reply, whether others can be had. Only a trial that is needed may cost that reply. */
  tryRanges(need?: 'needed'): Promise<boolean> {
    this.#trial ??= this.#attempt(need)
    return this.#trial
  }

  end(): void {
    this.#isOver = true
    clearTimeout(this.#timer)
  }

  get #lookMs(): number {
    return Math.max(SHORTEST_LOOK_MS, this.roundTripMs)
  }

  #later(ms: number, act: () => Promise<unknown>): void {
    clearTimeout(this.#timer)
    if (!this.#isOver) this.#timer = setTimeout(() => void act().catch(swallow), ms).unref()
  }

  #tryRangesIfSlow(ms: number): void {
    const { position: before, wantedMs: wantedBefore } = this.extent
    const use = threadUse()
    this.#later(ms, async () => {
      const { position, end, wantedMs } = this.extent
      const counts = { before, bytes: position - before, left: end - position }
      const pace = { ...threadUse(use), ...counts, wantedMs: wantedMs - wantedBefore }
      const why = whyEnough(pace, this.roundTripMs)
      if (why) this.#tryRangesIfSlow(why === 'held-back' ? Math.min(2 * ms, LONGEST_LOOK_MS) : this.#lookMs)
      else await this.tryRanges()
    })
  }

  /** One connection is all that is allowed. But if it has died, only a second can show that the link works again. */
  #tryRangesIfStalled(): void {
    const { resource, connections } = this.#options
    const { position } = this.extent
    this.#later(RETRIAL_MS, async () => {
      if (this.extent.position > position) return this.#tryRangesIfStalled()
      resource.limitConnections(Math.max(2, connections))
      await this.tryRanges()
      resource.limitConnections(connections)
    })
  }

  async #attempt(need?: 'needed'): Promise<boolean> {
    const { servesRanges, stopSignal } = this.#options
    clearTimeout(this.#timer)
    try {
      const signal = AbortSignal.any([stopSignal(), AbortSignal.timeout(PATIENCE_MS)])
      const works = await servesRanges({ signal, isOptional: !need })
      return this.#settle(works, 'it has no ranges')
    } catch (error) {
      // An outage says nothing of the link, and the first reply may not live through it.
      const isUnanswered = !(error instanceof SourceFault) || error.kind === 'network'
      if (isUnanswered) this.#later(RETRIAL_MS, () => (this.#trial = this.#attempt()))
      return this.#settle(false, messageOf(error))
    }
  }

  #settle(works: boolean, whyNot: string): boolean {
    const choice = works ? 'splitting' : `keeping to its first reply: ${whyNot}`
    log('debug', 'mirror', () => `${this.#options.label}: ${choice}`)
    this.hasFailedTrial = !works
    this.#options.onTrial(works)
    return works
  }
}
