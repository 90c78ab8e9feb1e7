import { setTimeout as sleep } from 'node:timers/promises'
import { unlessAborted } from './async.js'
import { swallow } from './debug-log.js'

/** Time that went unused can be made up for, this far back. */
const BURST_MS = 50

/** Holds a flow to `rate` bytes a second; 0 is no limit. */
export class RateLimiter {
  #rate = 0
  #freeAt = 0
  readonly #turns = new Map<string, Promise<void>>()

  constructor(rate = 0) {
    this.rate = rate
  }

  get rate(): number {
    return this.#rate
  }

  set rate(rate: number) {
    if (rate !== this.#rate) this.#freeAt = 0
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
      if (ms >= 1) await sleep(ms, undefined, { signal }).catch(swallow)
    })
    this.#turns.set(receiver, turn)
    void turn.then(() => this.#turns.get(receiver) === turn && this.#turns.delete(receiver))
    await unlessAborted(turn, signal)
  }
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
export function charge({ limiters, meters }: Flow, bytes: number): number {
  for (const meter of meters) meter.add(bytes)
  let delay = 0
  for (const limiter of limiters) delay = Math.max(delay, limiter.charge(bytes))
  return delay
}

/** `flow`, under one more limit and counted once more. */
export const narrowed = ({ limiters, meters }: Flow, meter: SpeedMeter, limiter?: RateLimiter): Flow => ({
  limiters: limiter ? [limiter, ...limiters] : limiters,
  meters: [meter, ...meters],
})
