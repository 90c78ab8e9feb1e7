// Fetches a file that can only be checked whole. When the check fails, each source in turn supplies all of it.
import type { Target } from '../../link/target.js'
import { piecesIn } from '../../store/output/donor.js'
import type { PartFile } from '../../store/output/part-file.js'
import { VerificationError } from '../../util/errors.js'
import { lengthOf, piecesOf, RangeSet } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import type { Chain } from '../../verify/chain/chain.js'
import { MAX_CHAINED_BYTES } from '../../verify/chain/format.js'
import { deferringChecker } from '../../verify/checkers/checker.js'
import { buildChain } from '../../verify/hashing/files.js'
import type { Attempt, Subject } from '../attempt.js'
import type { Destination } from '../destination.js'
import { transfer, type Plan, type Supply } from '../schedule/transfer.js'
import { Starved, type Member } from '../sources/member.js'
import { fetchByStream } from './by-stream.js'
import { Follower } from './chain/follower.js'
import { Disputes } from './disputes.js'
import { withWholeFile, type WholeRoute } from './elsewhere.js'
import { mismatchGiven, mismatchOf } from './whole-check.js'

export interface WholePlan {
  readonly target: Target
  /** Names what the file is checked against. */
  readonly trust: string
  /** Sizes that have failed already, and what to report if no other is left to try. */
  readonly triedSizes: ReadonlySet<number>
  readonly failure: Error | undefined
  /** A SHA-256 is among its hashes. `needed`: its chain is of use afterwards; and so may a Fuchsia root be. */
  readonly chain?: { readonly needed: boolean; readonly withDefaultRoot: boolean }
}

class WholeFetch {
  /** Of the bytes that were last checked. */
  chain: Chain | undefined

  constructor(
    private readonly plan: WholePlan,
    private readonly supply: Supply,
    private readonly destination: Destination,
    private readonly part: PartFile,
    private readonly signal: AbortSignal,
  ) {}

  /** Returns the file's size. */
  async run(): Promise<number> {
    const { sources } = this.supply
    const { target } = this.plan
    const tried = new Set(this.plan.triedSizes)
    let { failure } = this.plan
    for (;;) {
      const size = target.size ?? (await sources.nextClaim(tried, this.signal))?.size
      if (size === undefined || tried.has(size)) throw failure ?? sources.failure('the file')
      tried.add(size)
      try {
        const { attempt, mismatch } = await (size === Infinity ? this.#tryStreams() : this.#trySize(size))
        if (!mismatch) return this.#blameOtherSizes(attempt.window.end)
        await this.#unstage(attempt)
        failure = new VerificationError(`${sources.failure('the right file').message} (${mismatch})`)
      } catch (error) {
        if (!(error instanceof Starved)) throw error
        failure = error.reason
      }
    }
  }

  #blameOtherSizes(size: number): number {
    for (const { record, description } of this.supply.sources.members) {
      const claimed = description?.size ?? size
      if (claimed !== size && record.standing === 'good')
        record.lied(`its file has ${claimed} bytes, not ${size}`)
    }
    return size
  }

  /** Returns how the file fails its hash, if it does. */
  #check(attempt: Attempt, follower?: Follower): Promise<string | undefined> {
    const { part, plan, signal } = this
    const size = attempt.window.end
    return attempt.checking(async () => {
      await part.truncate(size)
      // If something else has been at the file, no source is to blame.
      await part.requireIntact(size)
      const path = part.paths.data
      const needsChain = plan.chain?.needed === true && size <= MAX_CHAINED_BYTES
      this.chain = await follower?.finish(needsChain, signal)
      if (needsChain) this.chain ??= await buildChain(path, { signal })
      return this.chain
        ? mismatchGiven(this.chain.root, path, size, plan.target, signal)
        : mismatchOf(path, size, plan.target, signal)
    })
  }

  /** Leaves nothing unverified on disk. What an earlier run verified stays, to be found by its hashes. */
  async #unstage(attempt: Attempt): Promise<void> {
    if (attempt.have.bytes === attempt.staged.bytes) return this.destination.discard()
    await attempt.stop()
    const zeros = new Uint8Array(MiB)
    for (const range of attempt.staged.ranges) {
      for (const piece of piecesOf(range, MiB))
        await this.part.stage(piece.start, zeros.subarray(0, lengthOf(piece)))
    }
    await this.part.save({
      subject: attempt.key,
      verified: new RangeSet(),
      staged: new RangeSet(),
      versions: {},
    })
  }

  async #takeOver(attempt: Attempt): Promise<void> {
    const { leftover } = this.part
    if (leftover?.checkpoint?.subject === attempt.key) {
      for (const range of leftover.checkpoint.verified.within(leftover.range)) attempt.found(range, false)
      for (const range of leftover.checkpoint.staged.within(leftover.range)) attempt.found(range, true)
    }
    const { existing } = this.destination
    if (existing?.use !== 'continue' || existing.stats.size > attempt.window.end) return
    await attempt.checking(async () => {
      const donor = await this.destination.donor(existing.path)
      const useful = (await donor.filled(attempt.window.end, this.signal)).subtract(attempt.have)
      for await (const { offset, bytes } of piecesIn(donor, useful.ranges, this.signal))
        await attempt.stage(offset, bytes)
    })
  }

  async #trySize(size: number): Promise<{ attempt: Attempt; mismatch?: string }> {
    const { supply, signal } = this
    const { sources } = supply
    const { attempt } = await this.destination.begin({ verified: 'whole', trust: this.plan.trust, size })
    await this.#takeOver(attempt)
    const verified = attempt.have.subtract(attempt.staged)
    const disputes = new Disputes(this.part)
    const fits = ({ description }: Member): boolean => (description?.size ?? size) === size
    const fetch = (plan: Omit<Plan, 'checker' | 'attempt' | 'signal'>): Promise<void> =>
      transfer(supply, {
        ...plan,
        checker: deferringChecker(size),
        attempt,
        signal,
        onKept: (range, member) => disputes.supplied(range, member),
      })
    const { chain } = this.plan
    const follower = chain && Follower.of(this.part.paths.data, attempt, chain.withDefaultRoot)
    let mismatch: string | undefined
    try {
      await fetch({
        missing: attempt.missing,
        admits: this.plan.target.size === undefined ? fits : undefined,
      })
      mismatch = await this.#check(attempt, follower)
    } finally {
      await follower?.close()
    }

    const asked = new Set<Member>()
    while (mismatch) {
      const next = await this.#fastestOf((member) => fits(member) && !asked.has(member))
      if (!next) break
      const missing = new RangeSet(
        disputes.suppliers.get(next)?.gaps(attempt.window) ?? [attempt.window],
      ).subtract(verified)
      if (missing.bytes > 0)
        sources.options.onNote(`the file fails its hash: fetching it from ${next.source.label} alone`)
      asked.add(next)
      disputes.changed = false
      const complete = await fetch({
        missing,
        admits: (member) => member === next,
        witness: (member) => disputes.witness(member),
        impatient: true,
      }).then(
        () => true,
        (error: unknown) => (error instanceof Starved ? false : Promise.reject(error as Error)),
      )
      if (disputes.changed) mismatch = await this.#check(attempt)
      // Bytes that an earlier run verified may have been damaged on disk since.
      if (mismatch && complete && verified.bytes === 0) {
        next.record.lied('its file does not match the trusted hash')
        sources.review()
      }
    }
    if (mismatch && !(await disputes.tryMixes(size, async () => !(await this.#check(attempt)))))
      return { attempt, mismatch }
    await disputes.convict()
    sources.review()
    return { attempt }
  }

  /** Waits for one that has yet to answer, if there is no other. */
  async #fastestOf(isWanted: (member: Member) => boolean): Promise<Member | undefined> {
    const { sources } = this.supply
    for (;;) {
      const left = sources.members.filter(
        (member) => member.engaged && !member.record.givenUp && isWanted(member),
      )
      const [fastest] = left
        .filter(({ record }) => record.ready)
        .sort((a, b) => (b.record.speed ?? 0) - (a.record.speed ?? 0))
      if (fastest || left.length === 0) return fastest
      await sources.changed.next(this.signal)
    }
  }

  /** For sources that do not know the length. */
  async #tryStreams(): Promise<{ attempt: Attempt; mismatch?: string }> {
    const { supply, destination, signal } = this
    let wrong: { attempt: Attempt; mismatch: string } | undefined
    for (const member of supply.sources.members) {
      if (!member.record.ready || member.record.givenUp || member.description?.size !== undefined) continue
      try {
        const attempt = await fetchByStream(
          { member, verified: 'whole', trust: this.plan.trust },
          supply,
          destination,
          signal,
        )
        const mismatch = await this.#check(attempt)
        if (!mismatch) return { attempt }
        wrong = { attempt, mismatch }
        member.record.lied('its file does not match the trusted hash')
      } catch (error) {
        if (!(error instanceof Starved)) throw error
      }
    }
    if (wrong) return wrong
    throw new Starved(supply.sources.failure('the file'))
  }
}

/** Returns the file's chain, if one was recorded on the way or is needed. */
export async function fetchWhole(
  plan: WholePlan,
  supply: Supply,
  destination: Destination,
  signal: AbortSignal,
): Promise<Chain | undefined> {
  let chain: Chain | undefined
  const fetch = async (route: WholeRoute): Promise<Subject> => {
    const whole = new WholeFetch(plan, route.supply, route.destination, route.part, signal)
    const size = await whole.run()
    chain = whole.chain
    return { verified: 'whole', trust: plan.trust, size }
  }
  await withWholeFile({ supply, destination }, fetch, signal)
  return chain
}
