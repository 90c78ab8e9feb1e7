// Learns how long a range a server accepts, whatever status it refuses a longer one with. Pure.
import { KiB, MiB } from '../../util/units.js'
import { RANGE_REFUSALS } from './faults.js'

/** A refusal of so short a range is not about its length. */
export const SHORTEST_RANGE = 16 * KiB
/** The first size that is tried on a server that has refused a longer range. */
const FIRST_CUT = 32 * MiB
/** Ranges that are accepted at the limit before a longer one is tried. It doubles with each refusal. */
const FIRST_TRIAL_AFTER = 4
/** A server error is taken for a passing one, until it has met this many requests for the whole file. */
const ERRORS_BEFORE_DOUBT = 2

/** These ask for a login, and more requests would only be more failed logins. */
const isAboutLogin = (status: number): boolean => status === 401 || status === 407
const isPassing = (status: number): boolean =>
  status === 408 || status === 429 || (status >= 500 && status !== 501)

/** Whether a server that answers the shortest range so may serve the file to a request with no range. */
export const mayRefuseAllRanges = (status: number): boolean =>
  RANGE_REFUSALS.includes(status) ||
  (status >= 400 && !isAboutLogin(status) && !isPassing(status) && status !== 404 && status !== 410)

export class RangeLimit {
  /** The longest range to ask for. */
  longest = Infinity
  #longestAccepted = 0
  #acceptedAtLimit = 0
  #trialAfter = FIRST_TRIAL_AFTER
  #openErrors = 0
  #errorsBeforeProbe = ERRORS_BEFORE_DOUBT

  /** A request for the whole file has failed. Says whether a short range is worth trying at once. */
  doubtsOpenRange(status: number): boolean {
    if (status < 400 || isAboutLogin(status)) return false
    return !isPassing(status) || ++this.#openErrors > ERRORS_BEFORE_DOUBT
  }

  /** The same for the first request of a try. After a passing error the short range waits for a try of its own. */
  doubtsOpening(status: number): boolean {
    return this.doubtsOpenRange(status) && !isPassing(status)
  }

  /** Whether this try is one of those, which come ever more seldom. */
  takeProbeTurn(): boolean {
    if (this.#openErrors < this.#errorsBeforeProbe) return false
    this.#errorsBeforeProbe = 2 * this.#openErrors - 1
    return true
  }

  /** Whether a range of this length may have failed for its length. */
  mayBeTooLong(length: number, status: number): boolean {
    if (length <= SHORTEST_RANGE || status < 400 || isAboutLogin(status)) return false
    return length > this.#longestAccepted || RANGE_REFUSALS.includes(status)
  }

  /** A refusal may have been chance, so a longer range is tried now and then, and less often each time that fails. */
  accepted(length: number): void {
    this.#longestAccepted = Math.max(this.#longestAccepted, length)
    if (length < this.longest || ++this.#acceptedAtLimit < this.#trialAfter) return
    this.#acceptedAtLimit = 0
    this.longest *= 2
  }

  tooLong(length: number): void {
    if (this.#longestAccepted >= length) this.#longestAccepted = 0
    const half = Math.min(FIRST_CUT, Math.floor(length / 2))
    const longest = Math.max(SHORTEST_RANGE, this.#longestAccepted, half)
    if (longest < this.longest) this.#trialAfter *= 2
    this.longest = Math.min(this.longest, longest)
    this.#acceptedAtLimit = 0
  }
}
