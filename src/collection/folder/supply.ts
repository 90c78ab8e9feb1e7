// Shares out a folder's pages and small files among its mirrors and peers. Each takes more when it has room.
import type { SourceStatus } from '../../download/types.js'
import { MAX_BATCH_BYTES } from '../../net/peer/batch/messages.js'
import { isFault } from '../../net/source.js'
import { deferred, type Deferred } from '../../util/async.js'
import { ExitCode, InterruptedError, messageOf, NotFoundError } from '../../util/errors.js'
import { RootgetError, VerificationError } from '../../util/errors.js'
import { durationText } from '../../util/format.js'
import { SpeedMeter } from '../../util/rate.js'
import { printable, quoted } from '../../util/text.js'
import { KiB } from '../../util/units.js'
import type { Item, Supplier } from './suppliers.js'

const FIRST_REST_MS = 200
const LONGEST_REST_MS = 2000
const LOOK_MS = 100
const TELL_AFTER_MS = 1000
/** A page's size is not known before it comes. No more than this many are asked for at once, so most replies have room. */
const PAGE_GUESS = 64 * KiB
/** Of one item from one source that goes on giving others. */
const MAX_ITEM_FAULTS = 3

interface Wanted {
  readonly item: Item
  /** Says whether the bytes are right, and if so, has used them. */
  readonly take: (bytes: Uint8Array) => boolean
  readonly outcome: Deferred<void>
  /** Those that lack it, or have sent something else. */
  readonly tried: Member[]
  wasWrong?: boolean
  faults?: number
}

interface Member {
  readonly supplier: Supplier
  readonly meter: SpeedMeter
  running: number
  badBytes: number
  failures: number
  restsUntil: number
  isPrepared: boolean
  isOut: boolean
  fault?: unknown
}

export interface SupplyOptions {
  readonly signal: AbortSignal
  readonly patienceMs: number
  /** Peers may still turn up. */
  readonly discovers: boolean
  readonly onNote: (text: string) => void
}

/** No source answers, so nothing more of the folder can come. */
export class NoSourceError extends RootgetError {}

export class Supply {
  readonly #members: Member[] = []
  #waiting: Wanted[] = []
  readonly #timer = setInterval(() => this.#look(), LOOK_MS)
  #heardAt = performance.now()
  #hasTold = false
  #isPlanned = false
  #failure: Error | undefined

  constructor(private readonly options: SupplyOptions) {}

  get isFed(): boolean {
    return this.#members.some(({ meter, failures }) => meter.total > 0 && failures === 0)
  }

  get isBusy(): boolean {
    return this.#members.some(({ running }) => running > 0)
  }

  /** Some mirror has not yet said whether it has the folder. */
  get isSettling(): boolean {
    return this.#members.some(({ isPrepared, fault }) => !isPrepared && fault === undefined)
  }

  add(supplier: Supplier): void {
    const counts = { running: 0, badBytes: 0, failures: 0, restsUntil: 0 }
    this.#members.push({
      supplier,
      meter: new SpeedMeter(),
      ...counts,
      isPrepared: !supplier.prepare,
      isOut: false,
    })
    this.#plan()
  }

  /** `read` gives nothing for bytes that are wrong. */
  async get<T>(item: Item, read: (bytes: Uint8Array) => T | undefined): Promise<T> {
    if (this.#failure) throw this.#failure
    let value: T | undefined
    const take = (bytes: Uint8Array): boolean => {
      value = read(bytes)
      return value !== undefined
    }
    const wanted = { item, take, outcome: deferred(), tried: [] }
    // Pages go first, since they lead to more work.
    if (item.size === undefined) this.#waiting.unshift(wanted)
    else this.#waiting.push(wanted)
    this.#plan()
    await wanted.outcome.promise
    return value as T
  }

  statuses(): SourceStatus[] {
    return this.#members.map(({ supplier: { label, kind }, meter, running, badBytes, isOut, fault }) => ({
      source: label,
      kind,
      transport: kind === 'peer' ? 'direct' : 'http',
      state:
        badBytes > 0 ? 'lied' : isOut ? 'set-aside' : running > 0 ? 'active' : fault ? 'resting' : 'idle',
      reason:
        badBytes > 0
          ? 'it sent what does not match the link. If the folder has changed since, it has a new link'
          : fault
            ? printable(messageOf(fault))
            : undefined,
      ...{ speed: meter.speed, connections: running, bytes: meter.total },
      ...{ wastedBytes: badBytes, badBytes, treeBytes: 0 },
    }))
  }

  stop(failure: Error = new InterruptedError()): void {
    clearInterval(this.#timer)
    this.#failure ??= failure
    for (const { outcome } of this.#waiting.splice(0)) outcome.reject(this.#failure)
  }

  /** What is asked for in one turn goes into one batch. */
  #plan(): void {
    if (this.#isPlanned) return
    this.#isPlanned = true
    setImmediate(() => {
      this.#isPlanned = false
      this.#advance()
    })
  }

  #advance(): void {
    if (this.#failure) return this.stop()
    for (const member of this.#members) {
      // One that is failing is tried with one request at a time.
      const width = member.isPrepared && member.failures === 0 ? member.supplier.width : 1
      while (!member.isOut && member.running < width && member.restsUntil <= performance.now()) {
        const batch = member.isPrepared ? this.#takeFor(member) : []
        if (member.isPrepared && batch.length === 0) break
        void this.#ask(member, batch)
      }
    }
  }

  #takeFor(member: Member): Wanted[] {
    const batch: Wanted[] = []
    // A liar is asked only for what nobody else can supply.
    const others = member.badBytes > 0 ? this.#members.filter((each) => !each.badBytes && !each.fault) : []
    for (let at = 0, bytes = 0; batch.length < member.supplier.batch;) {
      const wanted = this.#waiting[at]
      if (!wanted) break
      if (wanted.tried.includes(member) || others.some((other) => !wanted.tried.includes(other))) {
        at++
        continue
      }
      bytes += wanted.item.size ?? PAGE_GUESS
      if (bytes > MAX_BATCH_BYTES / 2 && batch.length > 0) break
      batch.push(...this.#waiting.splice(at, 1))
    }
    return batch
  }

  async #ask(member: Member, batch: Wanted[]): Promise<void> {
    member.running++
    try {
      if (!member.isPrepared) await member.supplier.prepare?.()
      member.isPrepared = true
      const contents = await member.supplier.fetch(batch.map(({ item }) => item))
      Object.assign(member, { failures: 0, fault: undefined })
      const sent = contents.reduce((sum, bytes) => sum + (bytes?.length ?? 0), 0)
      const mayBeFull = sent > MAX_BATCH_BYTES - MAX_BATCH_BYTES / 4
      batch = batch.filter((wanted, index) => !this.#settle(wanted, contents[index], member, mayBeFull))
    } catch (fault) {
      this.#blame(member, fault, batch)
    }
    member.running--
    this.#waiting.unshift(...batch)
    this.#plan()
  }

  #settle(wanted: Wanted, bytes: Uint8Array | undefined, member: Member, mayBeFull: boolean): boolean {
    if (bytes && wanted.take(bytes)) {
      member.meter.add(bytes.length)
      this.#heardAt = performance.now()
      this.#hasTold = false
      wanted.outcome.resolve()
      return true
    }
    if (bytes) member.badBytes += Math.max(1, bytes.length)
    wanted.wasWrong ||= bytes !== undefined
    if (bytes || !mayBeFull) wanted.tried.push(member)
    return false
  }

  /** A mirror may fail for one file alone, as when it forbids the name. */
  #blame(member: Member, fault: unknown, batch: readonly Wanted[]): void {
    const isRefusal = isFault(fault, 'refused') || (fault as RootgetError).exitCode === ExitCode.unauthorized
    const isOfItem = member.supplier.kind === 'mirror' && member.isPrepared && !isOutage(fault)
    member.fault = fault
    for (const wanted of isOfItem ? batch : []) {
      wanted.faults = (wanted.faults ?? 0) + 1
      if (isRefusal || wanted.faults >= MAX_ITEM_FAULTS) wanted.tried.push(member)
    }
    member.isOut ||= isRefusal && !isOfItem
    member.restsUntil = performance.now() + Math.min(LONGEST_REST_MS, FIRST_REST_MS * 2 ** member.failures++)
  }

  #look(): void {
    const { signal, discovers, patienceMs, onNote } = this.options
    if (signal.aborted) return this.stop()
    const live = this.#members.filter(({ isOut }) => !isOut)
    const isHopeless = ({ tried }: Wanted): boolean =>
      tried.length > 0 && live.every((each) => tried.includes(each))
    for (const { outcome, item, wasWrong } of this.#waiting.filter(isHopeless)) {
      const Failure = wasWrong ? VerificationError : NotFoundError
      outcome.reject(
        new Failure(
          printable(
            `no source has ${quoted(item.path, 300)} as the link has it: the folder may have changed since`,
          ),
        ),
      )
    }
    this.#waiting = this.#waiting.filter((wanted) => !isHopeless(wanted))
    const isUnderWay = this.#members.some(
      ({ running, failures, isPrepared }) => running > 0 && failures === 0 && isPrepared,
    )
    if (isUnderWay || (this.#waiting.length === 0 && !this.isBusy)) this.#heardAt = performance.now()
    const waitedMs = performance.now() - this.#heardAt
    const isOver = waitedMs > patienceMs || (live.length === 0 && !discovers)
    if (isOver && this.#waiting.length > 0) return this.stop(this.#noSource())
    if (waitedMs > TELL_AFTER_MS && !this.#hasTold) {
      this.#hasTold = true
      onNote(
        `waiting for the sender, up to ${durationText(patienceMs / 1000)} (--peer-timeout)${this.#reasons()}`,
      )
    }
    this.#advance()
  }

  #reasons(): string {
    const failing = this.#members.filter(({ fault }) => fault !== undefined).slice(0, 4)
    return printable(
      failing.map(({ supplier, fault }) => `; ${supplier.label}: ${messageOf(fault)}`).join(''),
    )
  }

  #noSource(): Error {
    const fault = this.#members.find((member) => member.fault)?.fault
    const exitCode = fault instanceof RootgetError ? fault.exitCode : ExitCode.notFound
    const advice =
      this.#members.length === 0 && !this.options.discovers ? ': give a mirror, --peer or --lan' : ''
    return new NoSourceError(`no source gives the folder${advice}${this.#reasons()}`, exitCode)
  }
}

/** The source as a whole is away or overloaded. */
export function isOutage(error: unknown): boolean {
  const codes: number[] = [ExitCode.network, ExitCode.timeout, ExitCode.overloaded]
  return error instanceof RootgetError && codes.includes(error.exitCode)
}
