// What a member does when its file has failed the hash, and no chain is at hand. Pure.
//
// Only the origin can then say which part is wrong, and one member's asking is enough: its chain mends the others.
// So members pass on the lowest lot among those who have failed, and whoever drew it audits.
import type { FleetReport } from '../../../store/served/served-files.js'

/** The lot of a member that has begun to audit, and of one that cannot. */
export const AUDITING_LOT = 0
export const NO_LOT = 2 ** 32 - 1
/** A lot goes no further, so that of a member which has gone dies out. */
const MAX_HOPS = 6
/** Time for a lower lot to arrive. */
const LEAD_MS = 1000
/** One member's word that the origin is wrong may be its own fault speaking. */
const WITNESSES = 2

export type Move = { readonly type: 'wait' | 'audit' } | { readonly type: 'give-up'; readonly found: string }

export class Inquiry {
  /** The lowest lot that this member knows of, and how many members lie between. */
  leader: number
  hops = 0
  #leadsSince: number | undefined

  /** Whatever the others say, it audits at `deadline`. */
  constructor(
    private readonly lot: number,
    private readonly deadline: number,
  ) {
    this.leader = lot
  }

  /** `reports` has the last of each member that is still heard from, or has given up. */
  next(reports: readonly FleetReport[], now: number): Move {
    const verdicts = reports.filter(({ stage }) => stage === 'gave-up').map(({ found }) => found)
    const found = verdicts.find((each) => verdicts.filter((other) => other === each).length >= WITNESSES)
    if (found !== undefined) return { type: 'give-up', found }
    this.leader = this.lot
    this.hops = 0
    for (const { stage, leader, hops } of reports) {
      if (stage !== 'failed' || hops >= MAX_HOPS) continue
      if (leader < this.leader || (leader === this.leader && hops + 1 < this.hops))
        [this.leader, this.hops] = [leader, hops + 1]
    }
    const mayBringChain = reports.some(({ stage }) => stage === 'fetching' || stage === 'matched')
    const leads = this.hops === 0 && this.lot !== NO_LOT && !mayBringChain
    this.#leadsSince = leads ? (this.#leadsSince ?? now) : undefined
    const waited = now - (this.#leadsSince ?? now)
    return { type: now >= this.deadline || waited >= LEAD_MS ? 'audit' : 'wait' }
  }
}
