import { SourceFault, type Description, type Source } from '../../net/source.js'
import { Notifier, pause } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import {
  ExitCode,
  messageOf,
  NetworkError,
  NotFoundError,
  VerificationError,
  type RootgetError,
} from '../../util/errors.js'
import { SpeedMeter } from '../../util/rate.js'
import { printable } from '../../util/text.js'
import { SourceRecord } from './source-record.js'
import { silenceFault } from '../schedule/scheduler.js'
import type { SourceStatus } from '../types.js'

/** Mirrors in use at once. The rest of a long list stand by, in order. */
const MAX_ENGAGED_MIRRORS = 16
const MAX_REVIVALS = 20
const REASONS_SHOWN = 5
/** A shorter rest is not worth a note. */
const NOTED_REST_MS = 5000
const FIRST_POLL_MS = 100
const LAST_POLL_MS = 5000

export interface Member {
  readonly source: Source
  readonly record: SourceRecord
  readonly meter: SpeedMeter
  description?: Description
  engaged: boolean
}

export interface SourcePoolOptions {
  readonly signal: AbortSignal
  readonly maxTries: number
  readonly stallMs: number
  readonly peerTimeoutMs: number
  /** A DHT or the LAN may bring peers at any time. */
  readonly discovers: boolean
  readonly onNote: (text: string) => void
}

/** The sources of one download: who they are, what they say of the file, and how they have done. */
export class SourcePool {
  readonly members: Member[] = []
  /** Tells of any change in a source, or in who is here. */
  readonly changed = new Notifier()
  readonly options: SourcePoolOptions
  /** How many kinds of source are still being set up. */
  starting = 0
  readonly #noted = new WeakMap<Member, string>()

  constructor(options: SourcePoolOptions) {
    this.options = options
  }

  /** Somebody may yet answer for the first time. */
  get pending(): boolean {
    return this.starting > 0 || this.members.some(({ record }) => !record.ready && !record.givenUp)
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

  add(source: Source): void {
    if (this.options.signal.aborted) return source.close()
    const record = new SourceRecord(source.kind, () => source.state)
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
        Object.assign(record, { givenUp: false, failures: 0, restUntil: 0 })
        if (!record.ready) void this.#describe(member)
      }
      if (!source.state.refusal) return this.changed.notify()
      Object.assign(record, { fault: source.state.refusal, givenUp: true })
      this.review()
    })
    this.review()
  }

  /** Brings in mirrors that stand by, and tells the user of sources that were set aside. */
  review(): void {
    const isWorking = ({ source, record, engaged }: Member): boolean =>
      engaged &&
      source.kind === 'mirror' &&
      !record.givenUp &&
      record.standing === 'good' &&
      record.failures < 1
    let room = MAX_ENGAGED_MIRRORS - this.members.filter(isWorking).length
    for (const member of this.members) {
      this.#tell(member)
      if (member.engaged || (member.source.kind === 'mirror' && room-- <= 0)) continue
      member.engaged = true
      void this.#describe(member)
    }
    this.changed.notify()
  }

  /** Asks every source about its file again. */
  describeAgain(): void {
    for (const member of this.members) {
      if (!member.record.ready || member.record.givenUp) continue
      member.record.ready = false
      void this.#describe(member)
    }
  }

  /** `ended`: the download is over. */
  status(ended: boolean): SourceStatus[] {
    const now = performance.now()
    return this.members.map(({ source, record, meter, engaged }) => ({
      source: source.label,
      kind: source.kind,
      transport: source.state.transport,
      state: stateOf(record, now),
      reason: reasonOf(record) ?? (ended && engaged && !record.ready ? 'it had not answered' : undefined),
      speed: record.active > 0 ? meter.speed : 0,
      connections: record.active,
      bytes: record.keptBytes,
      // Bytes of a request under way may be waiting for their check.
      wastedBytes:
        record.active > 0
          ? record.badBytes
          : Math.max(record.badBytes, record.receivedBytes - record.keptBytes),
      badBytes: record.badBytes,
      treeBytes: record.treeBytes,
    }))
  }

  /** Why the sources cannot supply `what`. */
  failure(what: string): RootgetError {
    const failed = this.members.filter(({ record }) => reasonOf(record) !== undefined)
    const reasons = failed
      .slice(0, REASONS_SHOWN)
      .map(({ source, record }) => `${source.label}: ${reasonOf(record)}`)
    if (failed.length > REASONS_SHOWN) reasons.push(`and ${failed.length - REASONS_SHOWN} more`)
    const nobody = this.members.length === 0 ? 'no peer was found' : 'no source has it'
    const message = `cannot get ${what}: ${reasons.join('; ') || nobody}`
    if (failed.some(({ record }) => record.standing !== 'good')) return new VerificationError(message)
    const codes = failed.filter(({ record }) => record.givenUp).map(({ record }) => record.fault!.exitCode)
    const code = codes.find((each) => each !== ExitCode.notFound)
    return code === undefined ? new NotFoundError(message) : new NetworkError(message, code)
  }

  close(): void {
    for (const { source } of this.members) source.close()
  }

  #tell(member: Member): void {
    const { source, record } = member
    const isAside = record.standing !== 'good' || record.givenUp
    const rests = (record.fault?.retryAfterMs ?? 0) >= NOTED_REST_MS && record.restUntil > performance.now()
    const news = isAside ? `set aside ${source.label}` : rests && `waiting for ${source.label}`
    if (!news || this.#noted.get(member) === news) return
    this.#noted.set(member, news)
    this.options.onNote(`${news}: ${reasonOf(record)}`)
  }

  async #describe(member: Member): Promise<void> {
    const { source, record } = member
    const { signal, stallMs, maxTries } = this.options
    while (!record.ready && !record.givenUp && !signal.aborted) {
      const startedAt = performance.now()
      const attempt = new AbortController()
      const abort = (): void => attempt.abort()
      const timer = setTimeout(abort, stallMs)
      signal.addEventListener('abort', abort)
      try {
        member.description = await source.describe(attempt.signal)
        Object.assign(record, { ready: true, failures: 0 })
      } catch (error) {
        if (signal.aborted) return
        const fault =
          error instanceof SourceFault
            ? error
            : attempt.signal.aborted
              ? silenceFault(stallMs)
              : unforeseen(error)
        record.failed(fault, startedAt, performance.now(), maxTries)
      } finally {
        clearTimeout(timer)
        signal.removeEventListener('abort', abort)
      }
      this.review()
      if (!record.ready && !record.givenUp)
        await pause(signal, record.restUntil - performance.now()).catch(swallow)
    }
  }
}

/** Whatever one source does, it must not end the download. */
export const unforeseen = (error: unknown): SourceFault =>
  new SourceFault('bad-reply', printable(messageOf(error)), { cause: error })

const reasonOf = ({ lie, fault }: SourceRecord): string | undefined => lie ?? fault?.message

function stateOf(record: SourceRecord, now: number): SourceStatus['state'] {
  if (record.standing === 'lied') return 'lied'
  if (record.givenUp || record.standing === 'misfit') return 'set-aside'
  return record.active > 0 ? 'active' : record.restUntil > now ? 'resting' : 'idle'
}
