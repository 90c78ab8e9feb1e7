// When a segment does not lead to the anchor, its bytes or the chain's state is false. The scheduler asks other
// sources for the bytes; this asks the other chains for the state.
import { Notifier } from '../../../util/async.js'
import { swallow } from '../../../util/debug-log.js'
import type { Chain } from '../../../verify/chain/chain.js'
import type { ChainChecker } from '../../../verify/checkers/chain.js'
import { sameBytes } from '../../../verify/checkers/verdict.js'
import type { ChainLead, ChainLeads, Claim } from './leads.js'

export class Arbiter {
  /** Tells when it has nothing left to try. */
  readonly #rested = new Notifier()
  #offset: number | undefined
  #asked = new Set<ChainLead>()
  /** The other states for the segment in dispute, and how many versions of it each has been tried on. */
  #rivals = new Map<Claim, number>()
  #underway = 0

  /** `onBetter` gets the chain whose state has anchored the segment. */
  constructor(
    private readonly following: { chain: Chain; checker: ChainChecker; lead: ChainLead },
    private readonly leads: ChainLeads,
    private readonly signal: AbortSignal,
    private readonly onBetter: (lead: ChainLead) => void,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  /** Call it whenever the dispute or the chains on offer may have changed. */
  review(): void {
    const { chain, checker, lead } = this.following
    const { dispute } = checker
    if (this.leads.hasOpenClaims) this.leads.judge(chain)
    if (!dispute || this.signal.aborted) return
    const { offset, versions } = dispute
    if (offset !== this.#offset) {
      this.#offset = offset
      this.#asked = new Set([lead])
      this.#rivals = new Map()
      this.leads.note({ lead, offset, state: chain.stateAt(offset) })
    }
    for (const other of this.leads.ofSize(chain.size)) {
      if (this.#asked.has(other)) continue
      this.#asked.add(other)
      this.#run(this.#ask(other, offset))
    }
    for (const [claim, tried] of this.#rivals) {
      if (tried === versions) continue
      this.#rivals.set(claim, versions)
      this.#run(this.#try(claim))
    }
  }

  /** Resolves once every chain that was asked has answered, and has been tried. */
  rested(): Promise<void> {
    return this.#rested.until(() => this.#underway === 0)
  }

  #run(work: Promise<void>): void {
    this.#underway++
    void work.catch(this.onFailure).then(() => {
      this.review()
      this.#underway--
      this.#rested.notify()
    })
  }

  async #ask(lead: ChainLead, offset: number): Promise<void> {
    const claim = await this.leads.ask(lead, offset, this.signal).catch(swallow)
    if (!claim || offset !== this.#offset) return
    const known = [
      this.following.chain.stateAt(offset),
      ...[...this.#rivals.keys()].map(({ state }) => state),
    ]
    if (!known.some((state) => sameBytes(state, claim.state))) this.#rivals.set(claim, 0)
  }

  async #try({ lead, offset, state }: Claim): Promise<void> {
    if (await this.following.checker.tryState(offset, state)) this.onBetter(lead)
  }
}
