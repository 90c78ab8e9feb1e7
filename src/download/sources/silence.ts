// Times the silences of one request that is made outside the scheduler.
import { silenceFault, SourceFault } from '../../net/source.js'
import { throwIfInterrupted } from '../../util/errors.js'

export type Timed<T> = (signal: AbortSignal, alive: () => void) => Promise<T>

export interface SilenceRule {
  /** Silence is counted in steps of this length, so a machine's sleep counts as one, however long it is. */
  readonly stepMs: number
  /** Is asked after each step. */
  endsAfter(silentMs: number): boolean
  /** The request has shown life again, or has ended, after at least one step. */
  onBroken(silentMs: number): void
}

/** Fails with a fault if the request goes too long without calling `alive`. */
export async function timeSilences<T>(request: Timed<T>, rule: SilenceRule, signal: AbortSignal): Promise<T> {
  const attempt = new AbortController()
  const abort = (): void => attempt.abort()
  let silentMs = 0
  const timer = setTimeout(() => {
    silentMs += rule.stepMs
    if (rule.endsAfter(silentMs)) abort()
    else timer.refresh()
  }, rule.stepMs)
  let isOver = false
  const alive = (): void => {
    if (isOver || attempt.signal.aborted) return
    if (silentMs > 0) rule.onBroken(silentMs)
    silentMs = 0
    timer.refresh()
  }
  signal.addEventListener('abort', abort)
  try {
    throwIfInterrupted(signal)
    return await request(attempt.signal, alive)
  } catch (error) {
    const wasSilent = attempt.signal.aborted && !(error instanceof SourceFault)
    abort()
    throwIfInterrupted(signal)
    throw wasSilent ? silenceFault(silentMs) : error
  } finally {
    isOver = true
    clearTimeout(timer)
    signal.removeEventListener('abort', abort)
    if (silentMs > 0) rule.onBroken(silentMs)
  }
}
