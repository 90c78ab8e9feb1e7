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

/** The first reply has this long to show its pace. That of a short file has longer, as it may well end meanwhile. */
const FIRST_LOOK_MS = 50
const SHORT_FILE_LOOK_MS = 250
const SHORT_FILE_BYTES = 32 * MiB
const LONGEST_LOOK_MS = 500
const RETRIAL_MS = 10_000
/** Below this many bytes a second, it is something else that keeps the thread busy. */
const BUSYING_SPEED = 50 * MiB
const BUSY_SHARE = 0.6

/** How a reply has done since the last look. */
export interface Pace {
  readonly bytes: number
  /** The milliseconds for which this thread has worked, and has waited. */
  readonly active: number
  readonly idle: number
}

/** It comes about as fast as this thread can take it, so more connections would only add work at both ends. */
export function keepsThreadBusy({ bytes, active, idle }: Pace): boolean {
  const ms = active + idle
  return bytes > (BUSYING_SPEED * ms) / 1000 && active > BUSY_SHARE * ms
}

const threadUse = (since?: EventLoopUtilization): EventLoopUtilization =>
  process.getBuiltinModule('node:perf_hooks').performance.eventLoopUtilization(since)

export interface RideOptions {
  readonly label: string
  readonly resource: Resource
  readonly connections: number
  readonly servesRanges: (signal: AbortSignal) => Promise<boolean>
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
      this.#tryRangesIfSlow(total > SHORT_FILE_BYTES ? FIRST_LOOK_MS : SHORT_FILE_LOOK_MS)
  }

  /** Finds out, beside the first reply, whether others can be had. */
  tryRanges(): Promise<boolean> {
    this.#trial ??= this.#attempt()
    return this.#trial
  }

  end(): void {
    this.#isOver = true
    clearTimeout(this.#timer)
  }

  #later(ms: number, act: () => Promise<unknown>): void {
    clearTimeout(this.#timer)
    if (!this.#isOver) this.#timer = setTimeout(() => void act().catch(swallow), ms).unref()
  }

  #tryRangesIfSlow(ms: number): void {
    const { position } = this.extent
    const before = threadUse()
    this.#later(ms, async () => {
      const pace = { ...threadUse(before), bytes: this.extent.position - position }
      if (keepsThreadBusy(pace)) this.#tryRangesIfSlow(Math.min(2 * ms, LONGEST_LOOK_MS))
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

  async #attempt(): Promise<boolean> {
    const { servesRanges, stopSignal } = this.#options
    clearTimeout(this.#timer)
    try {
      const works = await servesRanges(AbortSignal.any([stopSignal(), AbortSignal.timeout(PATIENCE_MS)]))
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
