// Trackers that stand in for each other (BEP 12): one that answers is enough, and is asked first from then on.
import { deferred, Notifier, unlessAborted } from '../../../util/async.js'
import { swallow } from '../../../util/debug-log.js'
import type { Answer } from './announce.js'
import type { Tracker } from './tracker.js'

/** How long a silent tracker keeps the next one waiting. */
const HEAD_START_MS = 500
const Seconds = { least: 5, usual: 1800, most: 6 * 3600, whenHungry: 120 }
const HUNGER_CHECK_MS = 1000

const millisecondsOf = (seconds: number): number =>
  1000 * Math.min(Math.max(seconds, Seconds.least), Seconds.most)

/** How long to wait at least, and at most, after an answer or that many failures in a row. */
export function waitsAfter(answer: Answer | undefined, failures: number): [number, number] {
  const retry = Math.min(Seconds.least * 2 ** (failures - 1), Seconds.usual)
  if (!answer) return [millisecondsOf(retry), millisecondsOf(retry)]
  const { intervalSeconds = Seconds.usual, minIntervalSeconds } = answer
  const least = minIntervalSeconds ?? Math.min(intervalSeconds, Seconds.whenHungry)
  return [millisecondsOf(least), millisecondsOf(Math.max(least, intervalSeconds))]
}

export class Tier {
  readonly #trackers: Tracker[]
  readonly #isHungry: () => boolean
  readonly #oneAtATime: boolean
  readonly #stop = new AbortController()
  readonly #news = new Notifier()
  #hasNews = false

  /** Starts at once. */
  constructor(trackers: readonly Tracker[], options: { isHungry: () => boolean; oneAtATime: boolean }) {
    this.#trackers = [...trackers]
    this.#isHungry = options.isHungry
    this.#oneAtATime = options.oneAtATime
    this.#run().catch(swallow)
  }

  announceNow(): void {
    this.#hasNews = true
    this.#news.notify()
  }

  /** Requests that are under way go on. */
  stop(): void {
    this.#stop.abort()
  }

  async #run(): Promise<never> {
    for (let failures = 0; ;) {
      this.#hasNews = false
      const answer = await this.#ask()
      failures = answer ? 0 : failures + 1
      await this.#wait(...waitsAfter(answer, failures))
    }
  }

  async #wait(leastMs: number, mostMs: number): Promise<void> {
    const start = performance.now()
    for (let waited = 0; !this.#hasNews && waited < mostMs; waited = performance.now() - start) {
      if (waited >= leastMs && this.#isHungry()) return
      await this.#news.next(this.#stop.signal, Math.max(leastMs - waited, HUNGER_CHECK_MS))
    }
  }

  async #ask(): Promise<Answer | undefined> {
    const { signal } = this.#stop
    const first = deferred<Answer>()
    const asked: Promise<undefined>[] = []
    for (const tracker of [...this.#trackers]) {
      signal.throwIfAborted()
      const outcome = deferred<Answer | undefined>()
      const timer = this.#oneAtATime ? undefined : setTimeout(outcome.resolve, HEAD_START_MS)
      const done = tracker.announce().then((answer) => {
        if (answer) {
          this.#trackers.unshift(...this.#trackers.splice(this.#trackers.indexOf(tracker), 1))
          first.resolve(answer)
        }
        outcome.resolve(answer)
        return undefined
      }, swallow)
      asked.push(done)
      const answer = await unlessAborted(Promise.race([first.promise, outcome.promise]), signal).finally(() =>
        clearTimeout(timer),
      )
      if (answer) return answer
    }
    return unlessAborted(Promise.race([first.promise, Promise.all(asked).then(() => undefined)]), signal)
  }
}
