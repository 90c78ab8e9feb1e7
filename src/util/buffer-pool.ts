import { deferred, ignore, unlessAborted } from './async.js'
import { KiB, MiB } from './units.js'

const SMALLEST = 64 * KiB
const MAX_SPARE_BYTES = 64 * MiB

/**
 * Left unused before a buffer. A large allocation starts 16 bytes into a page, and AMD's Zen 3 takes four times as
 * long to copy a file's pages to there. This moves the start to the next cache line.
 */
const LEAD = 48

/** A buffer for large reads, outside any pool. */
export const readBuffer = (length: number): Uint8Array => new Uint8Array(LEAD + length).subarray(LEAD)

// Shared by every pool. The collector frees shared memory late, and only once each worker has dropped it too.
const spare = new Map<number, SharedArrayBuffer[]>()
let spareBytes = 0

/** For each buffer that is out, how many hold it: whoever acquired it, and those who have called `keep`. */
const holders = new WeakMap<ArrayBufferLike, number>()

function letGo(memory: SharedArrayBuffer): void {
  const left = (holders.get(memory) ?? 1) - 1
  if (left > 0) return void holders.set(memory, left)
  holders.delete(memory)
  const capacity = memory.byteLength - LEAD
  // Buffers of a size that is no longer in use must not keep out those that are.
  for (const [other, buffers] of spare) {
    while (other !== capacity && spareBytes + capacity > MAX_SPARE_BYTES && buffers.pop()) spareBytes -= other
  }
  if (spareBytes + capacity > MAX_SPARE_BYTES) return
  spareBytes += capacity
  if (!spare.get(capacity)?.push(memory)) spare.set(capacity, [memory])
}

/**
 * Keeps bytes past their buffer's release, outside any budget, until `release`. They stay where they are if they fill
 * much of a pooled buffer, and are copied otherwise.
 */
export function keep(view: Uint8Array): { bytes: Uint8Array; release: () => void } {
  const memory = view.buffer as SharedArrayBuffer
  const count = holders.get(memory)
  if (count === undefined || view.length < (memory.byteLength - LEAD) / 2)
    return { bytes: Buffer.from(view), release: ignore }
  holders.set(memory, count + 1)
  return { bytes: view, release: () => letGo(memory) }
}

function capacityFor(length: number, smallest: number): number {
  let capacity = smallest
  while (capacity < length) capacity *= 2
  return capacity
}

/** A budget of reusable buffers in shared memory, which worker threads can hash without a copy. */
export class BufferPool {
  #budget: number
  readonly #smallest: number
  readonly #waiting = new Set<{ length: number; grant: (buffer: Uint8Array) => void }>()
  #used = 0

  /** A buffer larger than the budget is granted when nothing else is out. None is under `smallest`, a power of two. */
  constructor(budget: number, smallest = SMALLEST) {
    this.#budget = budget
    this.#smallest = smallest
  }

  get budget(): number {
    return this.#budget
  }

  set budget(budget: number) {
    this.#budget = budget
    this.#grant()
  }

  /** A buffer with old contents, or nothing if the budget is spent or others are waiting. */
  tryAcquire(length: number): Uint8Array | undefined {
    return this.#waiting.size === 0 ? this.#take(length) : undefined
  }

  /** Waits its turn for a buffer. */
  async acquire(length: number, signal?: AbortSignal): Promise<Uint8Array> {
    const ready = this.tryAcquire(length)
    if (ready) return ready
    const { promise, resolve } = deferred<Uint8Array>()
    const waiter = { length, grant: resolve }
    this.#waiting.add(waiter)
    try {
      return await unlessAborted(promise, signal)
    } catch (error) {
      if (this.#waiting.delete(waiter)) this.#grant()
      else this.release(await promise)
      throw error
    }
  }

  /** Takes back a buffer, given any view of it. */
  release(view: Uint8Array): void {
    const memory = view.buffer as SharedArrayBuffer
    this.#used -= memory.byteLength - LEAD
    letGo(memory)
    this.#grant()
  }

  #take(length: number): Uint8Array | undefined {
    const capacity = capacityFor(length, this.#smallest)
    if (this.#used > 0 && this.#used + capacity > this.#budget) return undefined
    this.#used += capacity
    const reused = spare.get(capacity)?.pop()
    if (reused) spareBytes -= capacity
    const memory = reused ?? new SharedArrayBuffer(LEAD + capacity)
    holders.set(memory, 1)
    return new Uint8Array(memory, LEAD, length)
  }

  #grant(): void {
    for (const waiter of this.#waiting) {
      const buffer = this.#take(waiter.length)
      if (!buffer) return
      this.#waiting.delete(waiter)
      waiter.grant(buffer)
    }
  }
}
