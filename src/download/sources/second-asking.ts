// A source that leaves its first request unanswered may be preparing the file, or that request may be lost.
import type { Description, Source } from '../../net/source.js'
import { deferred, ignore } from '../../util/async.js'
import { log, swallow } from '../../util/debug-log.js'
import { QUIET_MS } from './patience.js'

/** Each asking may set a script to work, so they are far apart. */
const BETWEEN_ASKINGS_MS = 80_000

/** Asks a source about its file again, beside a request that is silent. A failure of these counts for nothing. */
export class SecondAsking {
  /** What it said to one of them. */
  answer: Description | undefined
  #giveUpFirst: (reason: Error) => void = ignore
  #underWay: AbortController | undefined

  constructor(private readonly source: Source) {}

  /** Settles like `first`, or rejects once there is an `answer`. */
  race(first: Promise<Description>): Promise<Description> {
    const { promise, resolve, reject } = deferred<Description>()
    this.#giveUpFirst = reject
    first.then(resolve, reject)
    return promise
  }

  /** Call it at each step of the silence. */
  afterSilence(ms: number): void {
    if (ms % BETWEEN_ASKINGS_MS !== QUIET_MS) return
    log('info', 'source', () => `${this.source.label} is silent: asking again beside the first request`)
    this.stop()
    const asking = new AbortController()
    this.#underWay = asking
    this.source.describe(asking.signal).then((description) => {
      // A link that is good for one request may say so in words, while the first request still gets the file.
      if (description.isMessage) return
      this.#underWay = undefined
      this.answer = description
      this.#giveUpFirst(new Error('a later request was answered first'))
    }, swallow)
  }

  stop(): void {
    this.#underWay?.abort()
  }
}
