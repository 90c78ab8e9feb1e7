import { setTimeout as sleep } from 'node:timers/promises'
import { unlessAborted } from './async.js'
import { swallow } from './debug-log.js'

/** Time that went unused can be made up for, this far back. */
const BURST_MS = 50
/** How soon a wait notices that a rate has changed. */
const SETTLING_MS = 100

/** Holds a flow to `rate` bytes a second; 0 is no limit. */
export class RateLimiter {
  /** When the rate last changed. What was owed until then is forgiven. */
  changedAt = -Infinity
  #rate: number
  #freeAt = 0
  readonly #turns = new Map<string, Promise<void>>()

  constructor(rate = 0) {
    this.#rate = rate
  }

  get rate(): number {
    return this.#rate
  }

  set rate(rate: number) {
    if (rate === this.#rate) return
    this.#freeAt = 0
    this.changedAt = performance.now()
    this.#rate = rate
  }

  /** Counts bytes, and returns how many milliseconds to wait for them. */
  charge(bytes: number): number {
    if (this.#rate <= 0) return 0
    const now = performance.now()
    this.#freeAt = Math.max(this.#freeAt, now - BURST_MS) + (bytes / this.#rate) * 1000
    return Math.max(0, this.#freeAt - now)
  }

  /** Waits until `bytes` may go. Each receiver has one place in the queue, however much it asks for at once. */
  async take(bytes: number, receiver: string, signal: AbortSignal): Promise<void> {
    if (this.#rate <= 0) return
    const turn = (this.#turns.get(receiver) ?? Promise.resolve()).then(async () => {
      const ms = signal.aborted ? 0 : this.charge(bytes)
      if (ms >= 1) await waitOut([this], ms, signal).catch(swallow)
    })
    this.#turns.set(receiver, turn)
    void turn.then(() => this.#turns.get(receiver) === turn && this.#turns.delete(receiver))
    await unlessAborted(turn, signal)
  }
}

/** Waits `ms`, or until one of the rates changes. */
async function waitOut(limiters: readonly RateLimiter[], ms: number, signal: AbortSignal): Promise<void> {
  const since = performance.now()
  while (limiters.every(({ changedAt }) => changedAt <= since)) {
    const left = since + ms - performance.now()
    if (left <= 0) return
    await sleep(Math.ceil(Math.min(left, SETTLING_MS)), undefined, { signal })
  }
}

/** What the lowest of the limits lets through in a moment. */
function sliceUnder(limiters: readonly RateLimiter[]): number {
  let size = Infinity
  for (const { rate } of limiters) if (rate > 0) size = Math.min(size, Math.ceil((rate * BURST_MS) / 1000))
  return size
}

const SLOT_MS = 250
const SLOTS = 12

/** Counts bytes, and gives their speed over the last three seconds. */
export class SpeedMeter {
  total = 0
  #slots: { slot: number; bytes: number }[] = []

  add(bytes: number): void {
    this.total += bytes
    const slot = Math.floor(performance.now() / SLOT_MS)
    const last = this.#slots.at(-1)
    if (last?.slot === slot) last.bytes += bytes
    else this.#slots = [...this.#slots.filter((each) => each.slot > slot - SLOTS), { slot, bytes }]
  }

  /** What came before `time` no longer counts towards the speed. */
  forgetBefore(time: number): void {
    const isOld = ({ slot }: { slot: number }): boolean => slot * SLOT_MS <= time
    if (this.#slots[0] && isOld(this.#slots[0])) this.#slots = this.#slots.filter((each) => !isOld(each))
  }

  /** Bytes a second. */
  get speed(): number {
    const now = performance.now()
    const recent = this.#slots.filter(({ slot }) => slot > now / SLOT_MS - SLOTS)
    const ms = Math.max(SLOT_MS, now - (recent[0]?.slot ?? 0) * SLOT_MS)
    return Math.round((recent.reduce((sum, { bytes }) => sum + bytes, 0) / ms) * 1000)
  }
}

/** One direction of traffic: the limits that it is under, and the meters that count it. */
export interface Flow {
  readonly limiters: readonly RateLimiter[]
  readonly meters: readonly SpeedMeter[]
}

/** Counts bytes that have come, and returns how many milliseconds to wait before more do. */
function charge({ limiters, meters }: Flow, bytes: number): number {
  let delay = 0
  let changedAt = -Infinity
  for (const limiter of limiters) {
    delay = Math.max(delay, limiter.charge(bytes))
    changedAt = Math.max(changedAt, limiter.changedAt)
  }
  for (const meter of meters) {
    meter.forgetBefore(changedAt)
    meter.add(bytes)
  }
  return delay
}

/**
 * Holds one request to the limits of its flow. A read may be worth many seconds, so it is charged a slice at a
 * time: that way a new rate applies at once, and the meters show it.
 */
export class Pacer {
  /** Until it settles, no more should be read. It does not reject. */
  waiting: Promise<void> | undefined
  #unpaid = 0

  constructor(
    private readonly flow: Flow,
    private readonly signal: AbortSignal,
  ) {}

  /** Counts bytes that have come. */
  add(bytes: number): void {
    this.#unpaid += bytes
    if (this.waiting) return
    const ms = this.#chargeUntilWait()
    if (ms > 0) this.waiting = this.#pay(ms)
  }

  #chargeUntilWait(): number {
    while (this.#unpaid > 0) {
      const slice = Math.min(this.#unpaid, sliceUnder(this.flow.limiters))
      this.#unpaid -= slice
      const ms = charge(this.flow, slice)
      if (ms > 0) return ms
    }
    return 0
  }

  async #pay(firstMs: number): Promise<void> {
    for (let ms = firstMs; ms > 0; ms = this.#chargeUntilWait()) {
      await waitOut(this.flow.limiters, ms, this.signal).catch(swallow)
      if (this.signal.aborted) break
    }
    if (this.#unpaid > 0) charge(this.flow, this.#unpaid)
    this.#unpaid = 0
    this.waiting = undefined
  }
}

/** `flow`, under one more limit and counted once more. */
export const narrowed = ({ limiters, meters }: Flow, meter: SpeedMeter, limiter?: RateLimiter): Flow => ({
  limiters: limiter ? [limiter, ...limiters] : limiters,
  meters: [meter, ...meters],
})
