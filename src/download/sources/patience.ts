// How long a download waits for a source. Pure. What the user has not limited is waited for generously.
import type { SourceFault } from '../../net/source.js'
import { ExitCode } from '../../util/errors.js'

/** After this silence somebody else is asked too. */
export const QUIET_MS = 10_000
/** The most that a source's silences are allowed to grow to, while its requests can be made again. */
export const LONGEST_ALLOWANCE_MS = 160_000
/** How long the last source is waited for, if it has ever answered. */
export const OUTAGE_MS = 600_000
/** How long one that has never answered, or that another can replace, may be out of reach. */
export const SHORT_OUTAGE_MS = 20_000
/** The silence that uses up one of a given number of tries. It outlasts a scanner's minute. */
const SILENCE_OF_A_TRY_MS = 90_000
export const USUAL_TRIES = 5

/** The limits that the user gave. */
export interface Patience {
  /** Failures in a row. 0 never gives up. */
  readonly maxTries?: number
  /** The silence that ends any request. */
  readonly stallMs?: number
  readonly retryWaitMs?: number
  /** Bytes a second. */
  readonly lowestSpeed?: number
  /** Peers have a time of their own, and an outage does not add to it. */
  readonly limitsPeers?: boolean
  /** An earlier run has reached the sources, so one that does not answer is away, and no typo. */
  readonly hasBegun?: boolean
}

/** The silence that ends a request which cannot be made again, or not without losing what it has done. */
export const longestSilence = ({ stallMs, maxTries }: Patience): number =>
  stallMs ?? (maxTries ? SILENCE_OF_A_TRY_MS : OUTAGE_MS)

/** The network is down, or the server is, behind a gateway that says so. */
export const isOutage = ({ kind, exitCode }: SourceFault): boolean =>
  kind === 'network' || exitCode === ExitCode.overloaded
