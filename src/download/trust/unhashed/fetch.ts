// A download with no hash. Replies are joined only on evidence that they are of one version of one file.
import type { Target } from '../../../link/target.js'
import { wrongSize } from '../../../net/source.js'
import { log } from '../../../util/debug-log.js'
import { lengthOf } from '../../../util/ranges.js'
import type { Chain } from '../../../verify/chain/chain.js'
import type { Attempt } from '../../attempt.js'
import type { Destination } from '../../destination.js'
import type { Supply } from '../../schedule/transfer.js'
import { Starved, type Member } from '../../sources/member.js'
import { changedUnderPipe, fetchByStream } from '../by-stream.js'
import { Follower } from '../chain/follower.js'
import { JoinedFetch, setAsideAsDifferent } from './joined.js'
import { Changed, Differs, NeedsOneReply } from './verdicts.js'

/** After this many changes the file is read as one reply, which cannot mix two versions. */
const MAX_RESTARTS = 2
const UNHASHED = { verified: 'none', trust: 'unverified' } as const
const CHANGED = 'the file changed on its server: starting again'

type Outcome = 'none' | 'nothing-new'

export interface UnhashedPlan {
  readonly target: Target
  /** The file is to be hashed while it arrives, so that it need not be read again to be named. */
  readonly isFollowed: boolean
}

class UnhashedFetch {
  /** Of the file, if it was recorded on the way. */
  chain: Chain | undefined
  /** Of the file, if it came as one stream. */
  streamedSha256: string | undefined
  /** Sources whose replies cannot be joined. */
  readonly #oneReplyOnly = new Set<Member>()
  /** A leader that failed, and left bytes. Only a source with the same file may go on with them. */
  #fallen: { member: Member; size: number } | undefined
  #restarts = 0
  /** What was fetched is of an old version. It goes once the new one is known to be there. */
  #isStale = false

  constructor(
    private readonly plan: UnhashedPlan,
    private readonly supply: Supply,
    private readonly destination: Destination,
    private readonly signal: AbortSignal,
  ) {}

  async run(): Promise<Outcome> {
    const { sources } = this.supply
    for (;;) {
      const claim = await sources.nextClaim(new Set(), this.signal)
      if (!claim) throw sources.failure('the file')
      const { member, size } = claim
      try {
        const outcome = this.#mayLead(member, size) && (await this.#fetchFrom(member, size))
        if (outcome) return outcome
      } catch (error) {
        await this.#answer(error, member, size)
      }
    }
  }

  #mayLead(member: Member, size: number): boolean {
    const { sources } = this.supply
    const expected = this.plan.target.size ?? this.#fallen?.size ?? size
    if (size === expected || size === Infinity || expected === Infinity) return true
    if (this.#fallen) setAsideAsDifferent(member, this.#fallen.member, expected, sources)
    else member.record.setAside(wrongSize(size, expected))
    sources.review()
    return false
  }

  get #hasPiped(): boolean {
    const { pipe } = this.destination
    return pipe !== undefined && lengthOf(pipe.given) > 0
  }

  /** Nothing if the choice has to be made again. */
  async #fetchFrom(member: Member, size: number): Promise<Outcome | undefined> {
    const { supply, destination, signal } = this
    const { target } = this.plan
    const { sources } = supply
    if (!member.description?.isMessage) sources.expectFile(size)
    destination.pipe?.rewind()
    this.streamedSha256 = undefined
    if (
      size === Infinity ||
      this.#hasPiped ||
      this.#oneReplyOnly.has(member) ||
      this.#restarts > MAX_RESTARTS
    ) {
      const onSha256 = (hex: string): void => void (this.streamedSha256 = hex)
      const isWholeFile = destination.part !== undefined && !destination.range
      const { window } = await fetchByStream(
        { ...UNHASHED, member, size: target.size, onSha256: isWholeFile ? onSha256 : undefined },
        supply,
        destination,
        signal,
      )
      if (destination.range || window.end === (target.size ?? window.end)) return 'none'
      member.record.setAside(wrongSize(window.end, target.size ?? size))
      return undefined
    }
    if (this.#isStale) await destination.discard()
    this.#isStale = false
    const { attempt } = await destination.begin({ ...UNHASHED, size })
    const outcome = await this.#join(member, size, attempt)
    if (outcome !== 'stale') return outcome
    if (this.#fallen) setAsideAsDifferent(member, this.#fallen.member, size, sources)
    else {
      sources.options.onNote(CHANGED)
      this.#isStale = true
    }
    return undefined
  }

  async #join(leader: Member, size: number, attempt: Attempt): Promise<Outcome | 'stale'> {
    const { supply, destination, signal } = this
    const { part } = destination
    const follower = part && this.plan.isFollowed ? Follower.of(part.paths.data, attempt, true) : undefined
    try {
      const outcome = await new JoinedFetch(leader, size, attempt, supply, destination).run(signal)
      if (follower && outcome === 'none')
        this.chain = await attempt.checking(() => follower.finish(false, signal))
      return outcome
    } finally {
      await follower?.close()
    }
  }

  /** Prepares the next round, or throws. */
  async #answer(error: unknown, leader: Member, size: number): Promise<void> {
    const { sources } = this.supply
    log('info', 'evidence', () => `${leader.source.label}: ${(error as object).constructor.name}`)
    if (error instanceof NeedsOneReply) this.#oneReplyOnly.add(leader)
    else if (error instanceof Starved) {
      leader.record.setAside()
      if (sources.members.some(({ record }) => record.keptBytes > 0))
        this.#fallen ??= { member: leader, size }
      sources.review()
    } else if (error instanceof Differs) {
      for (const other of error.members)
        if (other !== leader) setAsideAsDifferent(other, leader, size, sources)
      this.#isStale = true
    } else if (error instanceof Changed) {
      if (this.#hasPiped) throw changedUnderPipe()
      sources.options.onNote(CHANGED)
      this.#isStale = true
      this.#fallen = undefined
      this.#restarts++
      sources.describeAgain()
    } else throw error
    await this.destination.save()
  }
}

export async function fetchUnhashed(
  plan: UnhashedPlan,
  supply: Supply,
  destination: Destination,
  signal: AbortSignal,
): Promise<{ proof: Outcome; chain?: Chain; sha256?: string }> {
  if (plan.target.size === 0) {
    await destination.begin({ ...UNHASHED, size: 0 })
    return { proof: 'none' }
  }
  const fetch = new UnhashedFetch(plan, supply, destination, signal)
  const proof = await fetch.run()
  const { chain, streamedSha256 } = fetch
  return { proof, chain, sha256: chain ? Buffer.from(chain.root.digest).toString('hex') : streamedSha256 }
}
