// The chains on offer for one file: which to follow, and which have been shown false.
import { sharedAbort } from '../../../util/async.js'
import { swallow } from '../../../util/debug-log.js'
import { throwIfInterrupted, VerificationError } from '../../../util/errors.js'
import type { Chain } from '../../../verify/chain/chain.js'
import { ChainOffer } from '../../../verify/chain/offer.js'
import { sameBytes } from '../../../verify/checkers/verdict.js'
import type { SourcePool } from '../../sources/source-pool.js'
import type { Lead, TreeFinder } from '../tree-finder.js'

export type ChainLead = Lead & { readonly offer: ChainOffer }

/** A chain that takes this long is asked of the next source too. */
const HEDGE_MS = 500
/** A chain is 1/2048 of its file at most, so a source that is this slow with it is of no use. */
const READ_MS = 10_000
const SLOWEST_BYTES_PER_MS = 50
const STATE_SHARE = 2048

const FALSE_CHAIN =
  'its .sha256.tree is not the chain of this file. If it is out of date, "publish" makes it anew'

/** What a chain says the state before one segment is. */
export interface Claim {
  readonly lead: ChainLead
  readonly offset: number
  readonly state: Uint8Array
}

export class ChainLeads {
  /** Those that have been followed, or could not be read. */
  readonly #spent = new Set<Lead>()
  /** Claims about places whose true state is not known yet. */
  #open: Claim[] = []

  constructor(
    private readonly finder: TreeFinder,
    private readonly sources: SourcePool,
  ) {}

  get hasOpenClaims(): boolean {
    return this.#open.length > 0
  }

  /** Those that a source stands by come before those that a peer only passes on. */
  ofSize(size: number): ChainLead[] {
    return [...this.finder.leads]
      .filter((lead): lead is ChainLead => lead.offer instanceof ChainOffer && lead.offer.size === size)
      .sort((a, b) => Number(a.isHearsay) - Number(b.isHearsay))
  }

  /** The size of a chain that is worth trying: one that some source's file has, if any source says. An empty file has nothing to anchor. */
  nextSize(): number | undefined {
    const claimed = this.sources.members.flatMap(({ description, record }) =>
      record.givenUp ? [] : (description?.size ?? []),
    )
    return [...this.finder.leads]
      .filter((lead) => !this.#spent.has(lead))
      .map(({ offer }) => offer.size)
      .find((size) => size > 0 && (claimed.length === 0 || claimed.includes(size)))
  }

  spendAll(size: number): void {
    for (const lead of this.ofSize(size)) this.#spent.add(lead)
  }

  /** The states of the first chain that arrives, of those not yet followed. `first` is asked first in any case. */
  async load(
    size: number,
    first: ChainLead | undefined,
    signal: AbortSignal,
  ): Promise<{ lead: ChainLead; states: Uint8Array } | undefined> {
    const done = sharedAbort()
    const running = new Set<ChainLead>()
    let loaded: { lead: ChainLead; states: Uint8Array } | undefined
    let askedAt = -Infinity
    if (first) this.#spent.delete(first)
    try {
      while (!loaded) {
        const lead = [...(first ? [first] : []), ...this.ofSize(size)].find(
          (each) => !this.#spent.has(each) && !running.has(each),
        )
        if (!lead && running.size === 0) return undefined
        if (lead && (running.size === 0 || performance.now() - askedAt >= HEDGE_MS)) {
          askedAt = performance.now()
          running.add(lead)
          void this.#read(lead, done.signal).then((states) => {
            if (states) loaded ??= { lead, states }
            running.delete(lead)
            this.sources.changed.notify()
          })
        }
        await this.sources.changed.next(signal, HEDGE_MS)
      }
      this.#spent.add(loaded.lead)
      return loaded
    } finally {
      done.abort()
    }
  }

  /** Nothing if it does not answer. */
  async ask(lead: ChainLead, offset: number, signal: AbortSignal): Promise<Claim | undefined> {
    const either = AbortSignal.any([signal, AbortSignal.timeout(READ_MS)])
    const state = await lead.offer.stateAt(offset, either).catch(swallow)
    throwIfInterrupted(signal)
    return state && this.note({ lead, offset, state })
  }

  note(claim: Claim): Claim {
    this.#open.push(claim)
    return claim
  }

  /** Blames the source of each claim that `chain` now proves false. */
  judge(chain: Chain): void {
    const isKnown = ({ lead, offset }: Claim): boolean =>
      lead.offer.size === chain.size ? offset >= chain.anchor : chain.anchor === 0
    const known = this.#open.filter(isKnown)
    this.#open = this.#open.filter((claim) => !isKnown(claim))
    for (const { lead, offset, state } of known) {
      if (lead.lied || (lead.offer.size === chain.size && sameBytes(state, chain.stateAt(offset)))) continue
      lead.lied = true
      this.#spent.add(lead)
      // A peer that only passes a chain on has not lied, and may come by a better one.
      if (lead.isHearsay) continue
      this.finder.leads.delete(lead)
      lead.member?.record.explain(FALSE_CHAIN)
      this.finder.reject(lead, new VerificationError(FALSE_CHAIN), true)
    }
  }

  async #read(lead: ChainLead, done: AbortSignal): Promise<Uint8Array | undefined> {
    const limit = AbortSignal.timeout(
      Math.ceil(READ_MS + lead.offer.size / STATE_SHARE / SLOWEST_BYTES_PER_MS),
    )
    try {
      return await lead.offer.states(AbortSignal.any([done, limit]))
    } catch (error) {
      if (done.aborted) return undefined
      this.#spent.add(lead)
      this.finder.reject(lead, limit.aborted ? new Error('it is too slow') : error)
      return undefined
    }
  }
}
