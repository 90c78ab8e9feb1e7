// Decides which of the scheduler's requests have been silent or slow for too long. Pure.
import { silenceFault, type SourceFault } from '../../net/source.js'
import { longestSilence, QUIET_MS, type Patience } from '../sources/patience.js'
import type { SourceRecord } from '../sources/source-record.js'
import { SpeedFloor } from '../sources/speed-floor.js'
import type { Request } from './request.js'

/** Requests are looked at many times a second, so a gap this long means that the machine slept. */
const SLEEP_MS = 5000

interface WatchdogOptions extends Patience {
  readonly size: number
  readonly sources: () => readonly SourceRecord[]
}

export class Watchdog {
  readonly #floors = new Map<SourceRecord, SpeedFloor>()
  #reviewedAt = Infinity

  /** `requests` is in the order of starting. */
  constructor(
    private readonly options: WatchdogOptions,
    private readonly requests: ReadonlySet<Request>,
  ) {}

  heard(request: Request, now: number): void {
    if (request.quiet) {
      request.source.paused(now - request.heardAt)
      request.source.longPauses++
    }
    this.#setQuiet(request, false)
    request.heardAt = now
  }

  ended(request: Request, now: number, fault: SourceFault | undefined): void {
    const { source, startedAt } = request
    this.#setQuiet(request, false)
    if (fault) source.failed(fault, startedAt, now, this.options, this.#isLast(source))
  }

  /** The requests to end, and why. */
  review(now: number): [Request, SourceFault][] {
    const hasSlept = now - this.#reviewedAt > SLEEP_MS
    this.#reviewedAt = now
    const underway = [...this.requests].filter(({ phase }) => phase !== 'settling')
    for (const request of underway) {
      if (hasSlept || request.blocked || request.phase === 'preparing') request.heardAt = now
      if (now - request.heardAt > QUIET_MS) this.#setQuiet(request, true)
    }
    const tooSlow = this.#tooSlow(underway, now)
    return underway.flatMap((request): [Request, SourceFault][] => {
      const limit = this.#limitFor(request, underway)
      const fault = tooSlow?.get(request.source) ?? (now - request.heardAt > limit && silenceFault(limit))
      return fault ? [[request, fault]] : []
    })
  }

  /** The last source keeps its oldest silent request, and is asked again beside it if it can be. */
  #limitFor(request: Request, underway: readonly Request[]): number {
    const { source } = request
    const usual = this.options.stallMs ?? source.allowanceMs
    if (!request.quiet) return usual
    const { sequential, slots, pipelined } = source.state()
    const isOldest = underway.find((other) => other.source === source && other.quiet) === request
    const isKept = isOldest && (sequential || (slots > 1 && !pipelined)) && this.#isLast(source)
    return isKept ? longestSilence(this.options) : usual
  }

  #tooSlow(underway: readonly Request[], now: number): Map<SourceRecord, SourceFault> | undefined {
    const { lowestSpeed } = this.options
    if (!lowestSpeed) return undefined
    const faults = new Map<SourceRecord, SourceFault>()
    const isHeldBack = underway.some(({ blocked }) => blocked)
    for (const source of new Set(underway.map((request) => request.source))) {
      const floor = this.#floors.get(source) ?? new SpeedFloor(lowestSpeed)
      this.#floors.set(source, floor)
      const fault = floor.look(source.receivedBytes, now, isHeldBack)
      if (!fault) continue
      source.setAside(fault)
      faults.set(source, fault)
    }
    return faults
  }

  #isLast(source: SourceRecord): boolean {
    const { sources, size } = this.options
    return !sources().some((other) => other !== source && other.isSound && other.hasAll(size))
  }

  #setQuiet(request: Request, isQuiet: boolean): void {
    if (request.quiet !== isQuiet) request.source.quietRequests += isQuiet ? 1 : -1
    request.quiet = isQuiet
  }
}
