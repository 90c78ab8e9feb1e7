// Tells when a source stays at or under `--lowest-speed-limit`. It has no clock of its own.
import { SourceFault } from '../../net/source.js'
import { ExitCode } from '../../util/errors.js'

const WINDOW_MS = 10_000
/** After a longer gap between two looks, the source was not at work, or the machine slept. */
const LONGEST_GAP_MS = 3000

export class SpeedFloor {
  #since = { at: 0, bytes: 0 }
  #lookedAt = -Infinity

  constructor(private readonly lowestSpeed: number) {}

  /** Call it often while the source is at work. `bytes` is all that it has sent. `isHeldBack`: it waits for us. */
  look(bytes: number, now: number, isHeldBack: boolean): SourceFault | undefined {
    if (isHeldBack || now - this.#lookedAt > LONGEST_GAP_MS) this.#since = { at: now, bytes }
    this.#lookedAt = now
    const ms = now - this.#since.at
    if (ms < WINDOW_MS) return undefined
    const speed = Math.round(((bytes - this.#since.bytes) * 1000) / ms)
    this.#since = { at: now, bytes }
    if (speed > this.lowestSpeed) return undefined
    const message = `it sent ${speed} bytes a second, and the lowest speed allowed is ${this.lowestSpeed}`
    return new SourceFault('refused', message, { exitCode: ExitCode.tooSlow })
  }
}
