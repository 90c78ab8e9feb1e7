// Fetches a file by a chain of SHA-256 states, from its end, changing chains whenever the one in use proves false.
import type { PartFile } from '../../../store/output/part-file.js'
import { sharedAbort } from '../../../util/async.js'
import { log, swallow } from '../../../util/debug-log.js'
import { ExitCode, RootgetError, throwIfInterrupted, VerificationError } from '../../../util/errors.js'
import type { ByteRange } from '../../../util/ranges.js'
import type { Chain } from '../../../verify/chain/chain.js'
import { ChainChecker } from '../../../verify/checkers/chain.js'
import type { VerifiedSegment } from '../../../verify/types.js'
import type { Attempt } from '../../attempt.js'
import type { Destination } from '../../destination.js'
import { transfer, type Supply } from '../../schedule/transfer.js'
import { Starved, type Member } from '../../sources/member.js'
import { donorsFor } from '../by-segments.js'
import { Arbiter } from './arbiter.js'
import type { ChainLead, ChainLeads } from './leads.js'
import { linkLocal, type Place } from './local.js'

/** Bytes can be damaged by chance, so the same sources are asked again for this many segments in dispute. */
const SECOND_TRIES = 8

export interface ChainPlan {
  /** It is anchored as the download goes. */
  readonly chain: Chain
  readonly leads: ChainLeads
  /** Names what the file is checked against. */
  readonly trust: string
  /** The size is only the chain's claim. */
  readonly claimed: boolean
  /** The file may not be checked whole. */
  readonly isRequired: boolean
}

/** No chain at hand gets any further. The file may still be had, and checked whole. */
export class ChainLost extends Error {
  /** `isFinal`: the chain is sound so far, and no source has the next segment. */
  constructor(
    readonly reason: RootgetError | undefined,
    readonly isFinal = false,
  ) {
    super(reason?.message)
  }
}

const rangeOf = ({ offset, bytes }: VerifiedSegment): ByteRange => ({
  start: offset,
  end: offset + bytes.length,
})

class ChainFetch {
  readonly #triedTwice = new Set<number>()

  constructor(
    private readonly plan: ChainPlan,
    private readonly supply: Supply,
    private readonly attempt: Attempt,
    private readonly places: readonly Place[],
  ) {}

  /** Follows one chain to the start of the file, or until it proves false. Returns the chain that has shown that. */
  async follow(lead: ChainLead, signal: AbortSignal): Promise<ChainLead | undefined> {
    const { chain, leads } = this.plan
    const { sources, sharing } = this.supply
    const checker = new ChainChecker(chain)
    const stop = sharedAbort()
    const fail = (error: unknown): void => stop.abort(error)
    const interrupt = (): void => fail(signal.reason)
    let better: ChainLead | undefined
    const onBetter = (other: ChainLead): void => {
      better = other
      stop.abort()
    }
    const arbiter = new Arbiter({ chain, checker, lead }, leads, stop.signal, onBetter, fail)
    const mark = chain.fingerprint()
    const review = (): void => {
      arbiter.review()
      for (const { source } of sources.members) source.acceptUnproven?.(mark)
      if (this.#hasOnlyStreams(checker)) fail(new ChainLost(noRanges()))
    }
    const undo = [
      sources.changed.subscribe(review),
      checker.changed.subscribe(() => {
        arbiter.review()
        sharing?.file.update({})
      }),
    ]
    signal.addEventListener('abort', interrupt)
    sharing?.file.setUnproven({ mark, ranges: checker.linked, read: (range) => checker.readLinked(range) })
    sharing?.file.update({ hasTree: true })
    const local = linkLocal(this.places, checker, stop.signal).catch(fail)
    try {
      throwIfInterrupted(signal)
      review()
      await this.#fill(checker, arbiter, lead, stop.signal)
    } catch (error) {
      if (!better) throw stop.signal.aborted && !signal.aborted ? stop.signal.reason : error
    } finally {
      stop.abort()
      for (const unsubscribe of undo) unsubscribe()
      signal.removeEventListener('abort', interrupt)
      await Promise.all([local, arbiter.rested(), checker.written().catch(swallow)])
      checker.close()
      leads.judge(chain)
      for (const { source, record } of sources.members) {
        source.acceptUnproven?.(undefined)
        record.doubt(undefined)
      }
    }
    await checker.written()
    return better
  }

  async #fill(checker: ChainChecker, arbiter: Arbiter, lead: ChainLead, signal: AbortSignal): Promise<void> {
    const { chain, claimed } = this.plan
    const { sources, sharing } = this.supply
    const fits = ({ description }: Member): boolean => (description?.size ?? chain.size) === chain.size
    const isImpatient = (): boolean => {
      // Until the last segment has confirmed the size, a source with another may be the one to believe.
      if (claimed && chain.anchor === chain.size && !sources.members.every(fits)) return true
      // A chain that is only out of date must not have peers waited for, while a mirror has the file.
      const hasOrigin = sources.members.some(({ record }) => record.isSound && !record.state().live)
      return hasOrigin && !this.plan.isRequired && checker.dispute !== undefined
    }
    while (chain.anchor > 0) {
      try {
        await transfer(this.supply, {
          checker,
          attempt: this.attempt,
          signal,
          missing: checker.missing,
          admits: claimed ? fits : undefined,
          onKept: (gained) => sharing?.file.update({ gained }),
          get impatient() {
            return isImpatient()
          },
        })
        await checker.changed.until(() => chain.anchor === 0 || checker.missing.bytes > 0, signal)
      } catch (error) {
        if (!(error instanceof Starved)) throw error
        await this.#afterStarving(error, checker, arbiter, lead, signal)
      }
    }
  }

  /** Returns if there is something left to try. */
  async #afterStarving(
    starved: Starved,
    checker: ChainChecker,
    arbiter: Arbiter,
    lead: ChainLead,
    signal: AbortSignal,
  ): Promise<void> {
    const { sources } = this.supply
    await arbiter.rested()
    throwIfInterrupted(signal)
    const offset = checker.dispute?.offset
    if (offset === undefined)
      throw new ChainLost(starved.reason, this.plan.chain.anchor < this.plan.chain.size)
    if (this.#triedTwice.size < SECOND_TRIES && !this.#triedTwice.has(offset)) {
      this.#triedTwice.add(offset)
      for (const { record } of sources.members) record.doubt(undefined)
      return
    }
    // Whoever sent both the state and the bytes has lied in one of them.
    if (!lead.isHearsay && lead.member?.record.isDoubted)
      lead.member.record.lied(
        `its bytes at offset ${offset} and its own chain do not lead to the SHA-256: one of the three is wrong, or out of date`,
      )
    sources.review()
    const { message } = sources.failure('the right file')
    const isNamed = sources.members.some(({ record }) => record.standing !== 'good')
    const unnamed = `no source's bytes at offset ${offset} lead to the SHA-256 by the chain from ${lead.label}`
    throw new ChainLost(new VerificationError(isNamed ? message : unnamed))
  }

  /** A source without ranges would have to be read from its start for each window. */
  #hasOnlyStreams(checker: ChainChecker): boolean {
    const { sources } = this.supply
    const able = sources.members.filter(({ record }) => record.ready && !record.givenUp)
    return (
      checker.start > 0 &&
      !sources.pending &&
      able.length > 0 &&
      able.every(({ source: { state } }) => state.sequential && !state.mayHaveRanges)
    )
  }
}

const noRanges = (): RootgetError =>
  new RootgetError(
    'a chain is checked from the end of its file, and no source can send ranges',
    ExitCode.verification,
  )

function ownPart(part: PartFile, attempt: Attempt, onHeld: (range: ByteRange) => void): Place[] {
  const { leftover } = part
  if (!leftover) return []
  const recorded = leftover.checkpoint?.verified
  const place: Place = {
    size: leftover.range.end,
    read: (offset, into) => part.read(offset, into),
    mayBeHole: (range) => !recorded?.within(range).length,
    keep(segment) {
      attempt.found(rangeOf(segment), false)
      return Promise.resolve(onHeld(rangeOf(segment)))
    },
  }
  return [place]
}

/** The destination is a part file for the whole. Rejects with ChainLost if no chain leads to the file's start. */
export async function fetchByChain(
  plan: ChainPlan,
  supply: Supply,
  destination: Destination,
  signal: AbortSignal,
): Promise<void> {
  const { chain, leads, trust } = plan
  const { size } = chain
  const { part } = destination
  let next = await leads.load(size, undefined, signal)
  if (size === 0) throw new RangeError('an empty file has nothing to anchor')
  if (!part || !next) throw new ChainLost(undefined)
  const { attempt, setAside } = await destination.begin({ verified: 'segments', trust, size })
  const served = supply.sharing?.file
  const onHeld = (gained: ByteRange): void => served?.update({ gained })
  const donors = (await donorsFor(destination, setAside)).map((donor): Place => ({
    size: donor.size,
    read: (offset, into) => donor.read(offset, into),
    mayBeHole: () => false,
    keep: (segment) => attempt.write(segment, rangeOf(segment)).then(() => onHeld(rangeOf(segment))),
  }))
  const fetch = new ChainFetch(plan, supply, attempt, [...ownPart(part, attempt, onHeld), ...donors])
  served?.setContent({ size, paths: [part.paths.data, part.finalPath], useTree: async (use) => use(chain) })
  try {
    while (chain.anchor > 0) {
      if (!next) throw new ChainLost(undefined)
      const { lead, states } = next
      log('info', 'check', () => `following the chain from ${lead.label}, below byte ${chain.anchor}`)
      chain.follow(states)
      const better: ChainLead | undefined = await fetch.follow(lead, signal)
      next = better && (await leads.load(size, better, signal))
    }
    if (attempt.missing.bytes > 0) throw new RangeError('anchored bytes are missing from the output')
    served?.setUnproven(undefined)
  } catch (error) {
    served?.setContent(undefined)
    throw error
  }
}
