import { asFault, SourceFault, type Description, type Source } from '../../net/source.js'
import { Notifier, pause } from '../../util/async.js'
import { log, swallow } from '../../util/debug-log.js'
import { ExitCode, type RootgetError } from '../../util/errors.js'
import { SpeedMeter } from '../../util/rate.js'
import { printable } from '../../util/text.js'
import type { AnsweredHosts } from './answered-hosts.js'
import { LateSenders } from './late-senders.js'
import { failureOf, reasonOf, type Member } from './member.js'
import { longestSilence, QUIET_MS, type Patience } from './patience.js'
import { SecondAsking } from './second-asking.js'
import { timeSilences, type Timed } from './silence.js'
import { SourceRecord } from './source-record.js'

/** Sources without a session that are in use at once. The rest of a long list stand by, in order. */
const MAX_ENGAGED = 16
const MAX_REVIVALS = 20
/** A shorter rest is not worth a note. */
const NOTED_REST_MS = 3000
/** How long a source that is listed earlier may take to answer, before a later one's word is taken. */
const ORDER_WAIT_MS = 300
const FIRST_POLL_MS = 100
const LAST_POLL_MS = 5000

export interface SourcePoolOptions extends Patience {
  readonly signal: AbortSignal
  readonly peerTimeoutMs: number
  /** A DHT or the LAN may bring peers at any time. */
  readonly discovers: boolean
  readonly answeredHosts?: AnsweredHosts
  readonly onNote: (text: string) => void
}

export interface Timing {
  readonly signal?: AbortSignal
  /** Whether the request cannot be made again, or not without losing what it has done. */
  readonly isPrecious?: () => boolean
  /** Hears of each step of a silence that is waited out. */
  readonly onSilence?: (ms: number) => void
}

/** The sources of one download: who they are, what they say of the file, and how they have done. */
export class SourcePool {
  readonly members: Member[] = []
  /** Tells of any change in a source, or in who is here. */
  readonly changed = new Notifier()
  readonly options: SourcePoolOptions
  readonly late: LateSenders
  #settingUp = 0
  #maxEngaged = MAX_ENGAGED
  #noted: WeakMap<Member, string> | undefined
  #expected: { size: number | undefined; hint: string } | undefined

  constructor(options: SourcePoolOptions) {
    this.options = options
    this.late = new LateSenders(this.members, options)
  }

  /** Some kind of source is still being set up. */
  get isStarting(): boolean {
    return this.#settingUp > 0
  }

  /** Somebody may yet answer for the first time. */
  get pending(): boolean {
    const isDue = (member: Member): boolean =>
      !member.record.ready && !member.record.givenUp && !this.late.isDispensable(member)
    return this.isStarting || this.members.some(isDue)
  }

  /** New sources may turn up, or those here may come by more of the file. */
  get hopeful(): boolean {
    const mayGrow = ({ source, record, description }: Member): boolean =>
      source.state.holds !== undefined &&
      description !== undefined &&
      record.standing === 'good' &&
      record.fault?.kind !== 'refused'
    return this.options.discovers || this.members.some(mayGrow)
  }

  /** Waits for a change, or a while. The longer a wait has lasted, the less often it looks at the clock. */
  nextChange(waitingSince: number, signal: AbortSignal): Promise<void> {
    const waited = performance.now() - waitingSince
    return this.changed.next(signal, Math.min(LAST_POLL_MS, Math.max(FIRST_POLL_MS, waited / 8)))
  }

  /** `setUp` may add sources, and must not reject. */
  awaitSetUp(setUp: Promise<void>): void {
    this.#settingUp++
    void setUp.then(() => {
      this.#settingUp--
      this.changed.notify()
    })
  }

  add(source: Source): void {
    if (this.options.signal.aborted) return source.close()
    const record = new SourceRecord(() => source.state)
    const member: Member = { source, record, meter: new SpeedMeter(), engaged: false }
    this.members.push(member)
    let { holds } = source.state
    let held = 0
    let revivals = 0
    source.subscribe(() => {
      // A peer that was given up gets another chance when it is back, or has more.
      const isNews = source.state.holds !== holds || (holds?.bytes ?? 0) > held
      holds = source.state.holds
      held = holds?.bytes ?? 0
      if (isNews && held > 0 && record.givenUp && record.standing === 'good' && revivals++ < MAX_REVIVALS) {
        record.revived()
        if (!record.ready) void this.#describe(member)
      }
      if (!source.state.refusal) return this.changed.notify()
      record.setAside(source.state.refusal)
      this.review()
    })
    this.review()
  }

  /** Brings in mirrors that stand by, and tells the user of sources that were set aside. */
  review(): void {
    const isWorking = ({ source, record, engaged }: Member): boolean =>
      engaged &&
      !source.state.live &&
      !record.givenUp &&
      record.standing === 'good' &&
      record.failures < 1 &&
      record.quietRequests === 0
    let room = this.#maxEngaged - this.members.filter(isWorking).length
    for (const member of this.members) {
      this.#tell(member)
      if (member.engaged || (!member.source.state.live && room-- <= 0)) continue
      member.engaged = true
      void this.#describe(member)
    }
    this.changed.notify()
  }

  /** A small file is asked of one source, and of the next only if that fails. */
  useOneAtATime(isOn: boolean): void {
    this.#maxEngaged = isOn ? 1 : MAX_ENGAGED
    this.review()
  }

  /** Asks every source about its file again. */
  describeAgain(): void {
    for (const member of this.members) {
      if (!member.record.ready || member.record.givenUp) continue
      member.record.doubted()
      void this.#describe(member)
    }
  }

  /**
   * A file of `size` bytes is under way, so a web page or a short text of another size stands in its place: the
   * work of a login that has run out, as a rule. `kept` is the file that is here already.
   */
  expectFile(size: number | undefined, kept?: string): void {
    const hint = kept ? `. ${printable(kept)} is kept: remove that to take the reply as it is` : ''
    this.#expected = { size, hint }
    for (const { record, description } of this.members) {
      const fault = record.ready && description && this.objectionTo(description)
      if (!fault) continue
      record.doubted()
      record.setAside(fault)
    }
    this.review()
  }

  objectionTo({ isMessage, size }: Description): SourceFault | undefined {
    const expected = this.#expected
    if (!expected || !isMessage || (size !== undefined && size === expected.size)) return undefined
    const message = `a web page or a message came back in place of the file, as it does when a login has run out${expected.hint}`
    return new SourceFault('refused', message, { exitCode: ExitCode.badReply })
  }

  /**
   * The first source in the list that has said what its file is, and whose size (Infinity if it does not know) is
   * not among `tried`. Nothing once no other can come.
   */
  async nextClaim(
    tried: ReadonlySet<number>,
    signal: AbortSignal,
  ): Promise<{ member: Member; size: number } | undefined> {
    const startedAt = performance.now()
    for (;;) {
      const waited = performance.now() - startedAt
      const claims = this.members
        .filter((member) => member.engaged && !member.record.givenUp && !this.late.isDispensable(member))
        .map((member) => ({
          member,
          size: member.description?.size ?? Infinity,
          isMade: member.record.ready,
        }))
        .filter(
          ({ member, size, isMade }) =>
            !isMade || !(tried.has(size) || (size === Infinity && member.source.state.live)),
        )
      const made = claims.filter(({ isMade }) => isMade)
      const best = made.find(({ size }) => size !== Infinity) ?? made[0]
      const isSettled = waited > ORDER_WAIT_MS || made.length === claims.length
      if (best && (isSettled || (best === claims[0] && best.size !== Infinity))) return best
      const patient = tried.size === 0 && this.hopeful && waited < this.options.peerTimeoutMs
      if (!this.pending && !patient) return undefined
      await this.nextChange(startedAt, signal)
    }
  }

  /** Runs one request outside the scheduler, and ends it with a fault if it goes too long without calling `alive`. */
  timed<T>(member: Member, request: Timed<T>, timing: Timing = {}): Promise<T> {
    const { record } = member
    const { options } = this
    let isQuiet = false
    const endsAfter = (ms: number): boolean => {
      const isAwaited = timing.isPrecious?.() && this.#isLast(member)
      if (ms >= (isAwaited ? longestSilence(options) : (options.stallMs ?? record.allowanceMs))) return true
      if (!isQuiet) record.quietRequests++
      isQuiet = true
      this.review()
      timing.onSilence?.(ms)
      return false
    }
    const onBroken = (ms: number): void => {
      if (isQuiet) record.quietRequests--
      isQuiet = false
      record.paused(ms)
    }
    const rule = { stepMs: options.stallMs ?? QUIET_MS, endsAfter, onBroken }
    return timeSilences(request, rule, timing.signal ?? options.signal)
  }

  /** Counts a failure of something that began at `startedAt`, and waits until the source may be asked again. */
  async restAfter(member: Member, fault: SourceFault, startedAt: number, signal: AbortSignal): Promise<void> {
    const { source, record } = member
    log('warn', 'source', () => `${source.label} failed: ${fault.message}`)
    const isKnown =
      fault.kind === 'network' && this.options.answeredHosts?.has(source.label, performance.now())
    if (isKnown) record.hasAnswered = true
    record.failed(fault, startedAt, performance.now(), this.options, this.#isLast(member))
    this.review()
    if (!record.givenUp) await pause(signal, record.restUntil - performance.now())
  }

  /** Why the sources cannot supply `what`. */
  failure(what: string): RootgetError {
    return failureOf(this.members, what)
  }

  close(): void {
    for (const member of this.members) {
      if (member.record.isSound) this.#noteAnswer(member)
      member.source.close()
    }
  }

  #noteAnswer({ source }: Member): void {
    if (!source.state.live) this.options.answeredHosts?.add(source.label, performance.now())
  }

  /** No other source has the whole file and answers. */
  #isLast(member: Member): boolean {
    return !this.members.some(
      (other) =>
        other !== member && other.record.isSound && other.record.hasAll(other.description?.size ?? 0),
    )
  }

  #tell(member: Member): void {
    const { source, record } = member
    if (record.isSound) return void this.#noted?.delete(member)
    const isQuiet = record.quietRequests > 0
    const isAside = record.standing !== 'good' || (record.givenUp && !isQuiet)
    const rests = record.restUntil - performance.now() >= NOTED_REST_MS
    const isAskedFor = rests && record.fault?.retryAfterMs !== undefined
    const waits = isAskedFor || ((rests || isQuiet) && this.#isLast(member))
    const news = isAside ? `set aside ${source.label}` : waits && `waiting for ${source.label}`
    if (!news || this.#noted?.get(member) === news) return
    this.#noted ??= new WeakMap()
    this.#noted.set(member, news)
    const reason = isQuiet && !isAside ? `no data for ${QUIET_MS / 1000} s` : reasonOf(record)
    this.options.onNote(`${news}: ${reason}`)
  }

  /** The first request may be the only one that a link allows, so it stays open while the source is asked again. */
  async #ask(member: Member): Promise<Description> {
    const { source } = member
    const again = new SecondAsking(source)
    try {
      return await this.timed(member, (stop, onWait) => again.race(source.describe(stop, onWait)), {
        isPrecious: () => !source.state.live,
        onSilence: (ms) => source.state.live || again.afterSilence(ms),
      })
    } catch (error) {
      if (again.answer) return again.answer
      throw error
    } finally {
      again.stop()
    }
  }

  async #describe(member: Member): Promise<void> {
    const { record } = member
    const { signal } = this.options
    while (!record.ready && !record.givenUp && !signal.aborted) {
      const startedAt = performance.now()
      try {
        const description = member.source.arrived?.description ?? (await this.#ask(member))
        const objection = this.objectionTo(description)
        if (objection) throw objection
        member.description = description
        record.described()
        this.late.arrived(member)
        this.#noteAnswer(member)
        this.review()
      } catch (error) {
        if (signal.aborted) return
        const restMs = this.late.restFor(member, asFault(error), startedAt)
        if (restMs !== undefined) this.changed.notify()
        await (
          restMs === undefined
            ? this.restAfter(member, asFault(error), startedAt, signal)
            : pause(signal, restMs)
        ).catch(swallow)
      }
    }
  }
}
