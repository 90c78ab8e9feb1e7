// Rate limits, on a clock that the test moves.
import { expect, onTestFinished, test, vi } from 'vitest'
import { Pacer, RateLimiter, SpeedMeter } from '../../src/util/rate.js'
import { KiB, MiB } from '../../src/util/units.js'

// Vitest's clock does not reach this module by itself.
vi.mock('node:timers/promises', () => ({
  setTimeout: (ms: number) => new Promise((resolve) => setTimeout(resolve, ms)),
}))

test('four connections that read 256 KiB at a time follow each new rate within a second', async () => {
  vi.useFakeTimers()
  const stop = new AbortController()
  onTestFinished(() => void (stop.abort(), vi.useRealTimers()))
  const [limiter, meter] = [new RateLimiter(30 * MiB), new SpeedMeter()]
  async function read() {
    const pacer = new Pacer({ limiters: [limiter], meters: [meter] }, stop.signal)
    while (!stop.signal.aborted) {
      pacer.add(256 * KiB)
      await pacer.waiting
    }
  }
  for (let count = 0; count < 4; count++) void read()
  for (const rate of [30 * MiB, 20 * KiB, 4 * MiB, 100 * KiB]) {
    limiter.rate = rate
    await vi.advanceTimersByTimeAsync(1000)
    expect(Math.abs(meter.speed / rate - 1)).toBeLessThan(0.15)
    const before = meter.total
    await vi.advanceTimersByTimeAsync(1000)
    expect(Math.abs((meter.total - before) / rate - 1)).toBeLessThan(0.1)
  }
})
