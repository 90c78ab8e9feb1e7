// Fetches a file together with the machines that share this node's key, before any of them has its chain.
import { randomInt } from 'node:crypto'
import type { Target } from '../../../link/target.js'
import type { LocalFile } from '../../../store/served/local-file.js'
import { pause } from '../../../util/async.js'
import { swallow } from '../../../util/debug-log.js'
import { VerificationError } from '../../../util/errors.js'
import { RangeSet } from '../../../util/ranges.js'
import type { Chain } from '../../../verify/chain/chain.js'
import { MAX_CHAINED_BYTES } from '../../../verify/chain/format.js'
import { deferringChecker, type Checker } from '../../../verify/checkers/checker.js'
import { buildChain } from '../../../verify/hashing/files.js'
import type { Destination } from '../../destination.js'
import { MEETING_MS } from '../../schedule/origins.js'
import { transfer, type Plan, type Supply } from '../../schedule/transfer.js'
import { Starved } from '../../sources/member.js'
import { SMALL_BYTES } from '../small.js'
import { mismatchGiven } from '../whole-check.js'
import { audit, blocksOver } from './audit.js'
import { AUDITING_LOT, Inquiry, NO_LOT } from './inquiry.js'
import { FLEET_BLOCK, liesOf } from './receipts.js'
import { Reports } from './reports.js'
import { isOrigin, UncheckedStore } from './store.js'

const LOOK_MS = 100
/** A member that has no more than this part of the file takes up a chain that turns up. Later, the others need its parts. */
const EARLY_SHARE = 1 / 16
/** A member whose file has failed waits for others this long, and some times what its own fetching took. */
const INQUIRY_MS = 20_000
const INQUIRY_FETCHES = 4
/** A member that does not seed stays this long, at most, for those that are not done. */
const LINGER_MS = 10_000
/** Time for a member's last report to go out. */
const LAST_WORD_MS = 400

/** For a file that can be judged only whole, and whose parts are best fetched in no one order. */
function fleetChecker(size: number): Checker {
  const blockAt: Checker['blockAt'] = (offset) => {
    const { start, end } = blocksOver({ start: offset, end: offset + 1 })
    return { start, end: Math.min(end, size) }
  }
  return { ...deferringChecker(size), blockSize: FLEET_BLOCK, order: 'any', blockAt }
}

export class Fleet {
  readonly #reports: Reports
  #store: UncheckedStore | undefined
  /** Of the bytes that were last checked, and how they fail. */
  #checked: { chain: Chain; mismatch: string | undefined } | undefined
  #hasFailed = false
  /** Every byte is as it was first given, and right. */
  #wasSound = false

  constructor(
    private readonly target: Target,
    private readonly supply: Supply,
    private readonly destination: Destination,
    private readonly served: LocalFile,
  ) {
    this.#reports = new Reports(served, supply.sources)
  }

  /** Whether it had better go on by a chain, if there is one. */
  get wantsChain(): boolean {
    const store = this.#store
    return this.#hasFailed || !store || store.attempt.have.bytes <= store.size * EARLY_SHARE
  }

  /** Returns the chain of the file, which has matched. Nothing if the file has to be fetched in the usual way. */
  async fetch(trust: string, signal: AbortSignal): Promise<Chain | undefined> {
    const { target, destination, served } = this
    const { sources } = this.supply
    const { part } = destination
    const size = target.size ?? (await sources.nextClaim(new Set(), signal))?.size ?? 0
    if (!part || size <= SMALL_BYTES || size > MAX_CHAINED_BYTES) return undefined
    const { attempt } = await destination.begin({ verified: 'whole', trust, size })
    const store = new UncheckedStore(part, attempt, served, sources.options.onNote)
    this.#store = store
    const accept = (mark?: string): void => {
      for (const { source } of sources.members) source.acceptUnproven?.(mark)
    }
    const unsubscribe = sources.changed.subscribe(() => accept(store.mark))
    const startedAt = performance.now()
    try {
      accept(store.mark)
      await attempt.checking(() => store.takeOver(signal))
      this.#wasSound = await this.#gather(store, signal)
      const matches = this.#wasSound || (await this.#inquire(store, performance.now() - startedAt, signal))
      return matches ? this.#checked?.chain : undefined
    } catch (error) {
      const hasOtherSize = sources.members.some(({ description }) => (description?.size ?? size) !== size)
      if (error instanceof Starved && target.size === undefined && hasOtherSize) return undefined
      throw error
    } finally {
      unsubscribe()
      accept(undefined)
      if (!this.#wasSound) store.withdraw()
    }
  }

  /** The file has matched, by whatever means. Serves it as verified, and names whoever sent anything else. */
  async settle(chain: Chain, signal: AbortSignal): Promise<void> {
    const store = this.#store
    const { sources } = this.supply
    const { part } = this.destination
    const paths = part ? [part.paths.data, part.finalPath] : []
    const { size } = chain
    this.served.setContent({ size, paths, useTree: async (use) => use(chain) }, [{ start: 0, end: size }])
    this.served.update({ hasTree: true })
    const wrong = store?.size === size && !this.#wasSound ? await store.differences(signal) : new RangeSet()
    const spoilt = new RangeSet([...wrong.ranges, ...(store?.unaccounted.ranges ?? [])])
    this.#reports.tell({ stage: 'matched', spoilt: spoilt.ranges })
    if (wrong.bytes > 0) await pause(signal, LAST_WORD_MS)
    for (const [member, supplied] of store?.receipts.suppliers ?? []) {
      const report = this.#reports.lastOf(member)
      const lies = liesOf(supplied, wrong, report?.stage === 'matched' ? report.spoilt : undefined)
      for (const range of lies.ranges)
        member.record.lied(`it sent bad bytes, first near offset ${range.start}`, range)
      const [passed] = supplied.passedOn.intersect(wrong).subtract(lies).ranges
      if (passed)
        sources.options.onNote(
          `the part at offset ${passed.start} was wrong: ${member.source.label} had it from another member`,
        )
    }
    sources.review()
  }

  /** Stays for the members that are not done, which may need parts that only this one has, or its chain. */
  async linger(signal: AbortSignal): Promise<void> {
    if (!this.served.hasTree) return
    const startedAt = performance.now()
    const isNeeded = (): boolean =>
      this.#reports.current.some(({ stage }) => stage === 'fetching' || stage === 'failed')
    // The file has its name, so an interruption only ends the stay.
    while (isNeeded() && performance.now() - startedAt < LINGER_MS && !signal.aborted)
      await pause(signal, LOOK_MS).catch(swallow)
    if (this.#reports.current.length > 0) await pause(signal, LAST_WORD_MS).catch(swallow)
  }

  close(): void {
    this.#reports.close()
  }

  #transfer({ attempt, size }: UncheckedStore, plan: Omit<Plan, 'checker' | 'attempt'>): Promise<void> {
    const admits: Plan['admits'] = (member) =>
      (member.description?.size ?? size) === size && (plan.admits?.(member) ?? true)
    return transfer(this.supply, { ...plan, admits, attempt, checker: fleetChecker(size) })
  }

  /** Fetches what is missing, and what the disk has damaged. Says whether the file matches. */
  async #gather(store: UncheckedStore, signal: AbortSignal): Promise<boolean> {
    const { attempt } = store
    const { sources } = this.supply
    const hasOthers = sources.options.discovers || !sources.members.every(isOrigin)
    const fleetMeetsBy = performance.now() + (hasOthers ? MEETING_MS : 0)
    // A disk that damages the same bytes each time would keep this going.
    for (let round = 0; round < 3; round++) {
      await this.#transfer(store, {
        ...{ signal, fleetMeetsBy, missing: attempt.missing },
        witness: (member) => store.witness(member),
        onKept: (range, member) => {
          store.kept(range, member)
          this.#reports.tell({ firstHand: store.firstHand.ranges })
        },
      })
      if (attempt.missing.bytes > 0) continue
      if (await this.#matches(store, signal)) return true
      store.lose((await attempt.checking(() => store.differences(signal))).ranges)
      if (attempt.missing.bytes === 0) break
    }
    return false
  }

  #matches({ attempt, part, size }: UncheckedStore, signal: AbortSignal): Promise<boolean> {
    return attempt.checking(async () => {
      await part.truncate(size)
      await part.requireIntact(size)
      const chain = await buildChain(part.paths.data, { signal })
      const mismatch = await mismatchGiven(chain.root, part.paths.data, size, this.target, signal)
      this.#checked = { chain, mismatch }
      return mismatch === undefined
    })
  }

  /** Waits for a chain, which ends this by `signal`, or for this member's turn to ask the origin. */
  async #inquire(store: UncheckedStore, fetchMs: number, signal: AbortSignal): Promise<boolean> {
    const { sources } = this.supply
    const origins = sources.members.filter((member) => isOrigin(member) && !member.record.givenUp)
    const lot = origins.length > 0 ? randomInt(AUDITING_LOT + 1, NO_LOT) : NO_LOT
    const patienceMs = (INQUIRY_MS + INQUIRY_FETCHES * fetchMs) * (1 + lot / NO_LOT)
    const inquiry = new Inquiry(lot, performance.now() + patienceMs)
    sources.options.onNote('the file fails its hash: looking for the part at fault')
    this.#hasFailed = true
    sources.changed.notify()
    for (;;) {
      const move = inquiry.next(this.#reports.current, performance.now())
      if (move.type === 'audit') break
      // Several mirrors may differ, and only the usual way tells them apart.
      if (move.type === 'give-up') return origins.length > 1 ? false : this.#giveUp(move.found, signal)
      this.#reports.tell({ stage: 'failed', leader: inquiry.leader, hops: inquiry.hops })
      await pause(signal, LOOK_MS)
    }
    if (origins.length === 0) return false
    this.#reports.tell({ stage: 'failed', leader: AUDITING_LOT, hops: 0 })
    store.withdraw()
    const shares = sources.members.map((member) => this.#reports.lastOf(member)?.firstHand ?? [])
    const matches = await audit({
      ...{ part: store.part, size: store.size, shares: [...shares, store.firstHand.ranges] },
      fetch: (plan) => this.#transfer(store, { ...plan, signal, admits: isOrigin, impatient: true }),
      matches: () => this.#matches(store, signal),
    })
    if (matches || origins.length > 1) return matches
    for (const { record } of origins) record.lied('its file does not match the trusted hash')
    return this.#giveUp(this.#checked?.chain.root.urn ?? '', signal)
  }

  /** `found` is the root of what the origin sends. */
  async #giveUp(found: string, signal: AbortSignal): Promise<never> {
    const { sources } = this.supply
    this.#reports.tell({ stage: 'gave-up', found })
    this.#store?.withdraw()
    await this.destination.discard()
    await pause(signal, LAST_WORD_MS)
    const why = sources.members.some(({ record }) => record.standing === 'lied')
      ? sources.failure('the right file').message
      : 'cannot get the right file: two other members have found that the origin does not have it'
    throw new VerificationError(`${why} (${this.#checked?.mismatch})`)
  }
}
