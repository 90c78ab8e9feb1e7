// Waits for peers that the user named, and that are not there yet or do not offer the file yet. That is no fault of theirs.
import type { SourceFault } from '../../net/source.js'
import { durationText } from '../../util/format.js'
import type { Member } from './member.js'
import { USUAL_TRIES, type Patience } from './patience.js'

const FIRST_CALL_MS = 100
const LAST_CALL_MS = 1000

const canSupply = ({ record, description }: Member): boolean =>
  record.isSound && record.hasAll(description?.size ?? Infinity)

export class LateSenders {
  /** When the latest of them came. */
  arrivedAt = -Infinity
  readonly #awaited = new Map<Member, { since: number; calls: number }>()
  #isOn = false
  #hasTold = false

  constructor(
    private readonly members: readonly Member[],
    private readonly options: Patience & { readonly peerTimeoutMs: number; onNote(text: string): void },
  ) {}

  /** A limit on tries stands, unless the user has also said how long to wait. */
  start(): void {
    this.#isOn = this.options.limitsPeers === true || !this.options.maxTries
  }

  get areExpected(): boolean {
    return this.#awaited.size > 0
  }

  /** It is late, and the download can do without it. */
  isDispensable(member: Member): boolean {
    return this.#awaited.has(member) && this.members.some(canSupply)
  }

  /** How long until it is called again. Nothing if the fault of the call at `startedAt` counts as any other does. */
  restFor(member: Member, fault: SourceFault, startedAt: number): number | undefined {
    const { source, record } = member
    const { peerTimeoutMs, maxTries, hasBegun, limitsPeers } = this.options
    const wait = this.#awaited.get(member) ?? { since: startedAt, calls: 0 }
    this.#awaited.delete(member)
    const isAbsent = fault.kind === 'network' || fault.kind === 'not-found'
    if (!this.#isOn || !source.state.live || !isAbsent || record.hasAnswered || record.failures > 0)
      return undefined
    const waited = performance.now() - wait.since
    if (waited >= peerTimeoutMs) {
      const hasMoreTries = maxTries !== undefined || (hasBegun === true && !limitsPeers)
      if (!hasMoreTries && wait.calls >= USUAL_TRIES) record.setAside(fault)
      return undefined
    }
    record.stumbled(fault)
    this.#awaited.set(member, { ...wait, calls: wait.calls + 1 })
    if (!this.members.some((other) => canSupply(other) || this.#mayAnswer(other))) this.tell()
    return Math.min(peerTimeoutMs - waited, LAST_CALL_MS, Math.max(FIRST_CALL_MS, waited / 4))
  }

  /** It has answered, and is as good as one that was there from the start. */
  arrived(member: Member): void {
    if (!this.#awaited.delete(member)) return
    member.record.forgetFault()
    this.arrivedAt = performance.now()
  }

  /** Says, once, that the download waits. */
  tell(): void {
    const [member] = this.#awaited.keys()
    if (this.#hasTold || !member) return
    this.#hasTold = true
    const { source, record } = member
    const why = record.fault?.kind === 'not-found' ? 'it does not offer the file yet' : record.fault?.message
    const time = durationText(this.options.peerTimeoutMs / 1000)
    this.options.onNote(`waiting for ${source.label}, for up to ${time}: ${why}`)
  }

  #mayAnswer(member: Member): boolean {
    const { ready, givenUp, failures } = member.record
    return !ready && !givenUp && failures === 0 && !this.#awaited.has(member)
  }
}
