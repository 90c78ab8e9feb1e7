// Runs the scheduler against real sources: it carries out orders, and turns what happens into events.
import { setTimeout as sleep } from 'node:timers/promises'
import { asFault, SourceFault, type FetchRequest } from '../../net/source.js'
import type { Pipe } from '../../store/output/pipe.js'
import { deferred, unlessAborted } from '../../util/async.js'
import { log, swallow } from '../../util/debug-log.js'
import { InterruptedError } from '../../util/errors.js'
import { lengthOf, RangeSet, type ByteRange } from '../../util/ranges.js'
import { narrowed, type Flow } from '../../util/rate.js'
import { LARGEST_BUFFERED_BLOCK, type Checker, type Verdicts } from '../../verify/checkers/checker.js'
import type { Attempt } from '../attempt.js'
import type { Sharing } from '../sharing.js'
import { Starved, type Member } from '../sources/member.js'
import type { SourcePool } from '../sources/source-pool.js'
import { Receiver } from './receiver.js'
import type { Request } from './request.js'
import { Scheduler } from './scheduler.js'
import { SegmentBuffers } from './segment-buffers.js'

/** How often the scheduler looks at requests that are under way; and at most how seldom, when there are none. */
const TICK_MS = 25
const IDLE_TICK_MS = 1000
/** A request that fails in the middle of a block waits this long, at most, to go on with it. */
const RESUME_WAIT_MS = 5000

/** Where a download's bytes come from, and at what pace. */
export interface Supply {
  readonly sources: SourcePool
  readonly flow: Flow
  /** For all sources together. */
  readonly maxConnections?: number
  /** For the buffers of the requests under way, if they need more than usual. */
  readonly receivingBytes?: number
  /** The file is on offer to others while it arrives. */
  readonly sharing?: Sharing
  /** Its reader sets the pace. */
  readonly pipe?: Pipe
}

/** Watches one request for bytes that the checker cannot judge yet. What it throws ends the transfer. */
export interface Witness {
  /** Fetches in the source's place. A SourceFault is the source's own, and ends nothing. */
  fetch?(request: FetchRequest): Promise<void>
  /** Sees a segment as it arrives. The function that it returns sees each part of that before it is written. */
  sees(offset: number, bytes: Uint8Array): (part: ByteRange) => Promise<void> | void
}

export interface Plan {
  readonly checker: Checker
  readonly attempt: Attempt
  readonly missing: RangeSet
  readonly signal: AbortSignal
  readonly admits?: (member: Member) => boolean
  readonly witness?: (member: Member) => Witness
  readonly onKept?: (range: ByteRange, member: Member) => void
  /** Do not wait for peers to come by what is missing. */
  readonly impatient?: boolean
  /** With a swarm key: origins wait for the first peer until this time. */
  readonly fleetMeetsBy?: number
}

class Transfer {
  readonly #supply: Supply
  readonly #plan: Plan
  readonly #scheduler: Scheduler
  readonly #buffers: SegmentBuffers
  readonly #running = new Map<Request, AbortController>()
  readonly #writing = new RangeSet()
  readonly #outcome = deferred()
  readonly #spooled: boolean
  #failure: Error | undefined
  #progressAt = performance.now()
  #quietSources = 0
  #stepping = false
  #ended = false
  #timer: NodeJS.Timeout | undefined

  constructor(supply: Supply, plan: Plan) {
    this.#supply = supply
    this.#plan = plan
    const { sources, pipe, sharing, maxConnections = Infinity } = supply
    const { size, blockSize, order, window } = plan.checker
    this.#spooled = blockSize > LARGEST_BUFFERED_BLOCK
    this.#buffers = new SegmentBuffers({
      fileSize: size,
      blockSize: this.#spooled ? 1 : blockSize,
      isSole: sources.members.length === 1 && !pipe,
      receivingBytes: supply.receivingBytes,
    })
    this.#scheduler = new Scheduler({
      ...sources.options,
      size,
      order,
      missing: plan.missing,
      blockAt: (offset) => plan.checker.blockAt(offset),
      now: () => performance.now(),
      random: Math.random,
      sources: () => sources.members.filter((m) => plan.admits?.(m) ?? true).map(({ record }) => record),
      maxRequests: Math.min(this.#buffers.maxRequests, maxConnections),
      swarming: sharing?.isSwarming ?? false,
      fleetMeetsBy: sharing?.isKeyed ? (plan.fleetMeetsBy ?? 0) : undefined,
      horizon: pipe && (() => pipe.horizon),
      floor: window && (() => window.floor()),
      urgent: () => sharing?.urgent ?? [],
    })
  }

  async run(): Promise<void> {
    const { sources, pipe } = this.#supply
    const { signal, checker } = this.#plan
    const interrupt = (): void => this.#fail(new InterruptedError('interrupted', { cause: signal.reason }))
    const undo = [sources.changed.subscribe(this.#wake), pipe?.moved.subscribe(this.#wake)]
    signal.addEventListener('abort', interrupt)
    if (signal.aborted) interrupt()
    checker.window?.watch({
      taken: (range) => this.#scheduler.waiting(range),
      reopened: (range) => this.#scheduler.reopened(range),
      moved: this.#wake,
    })
    this.#step()
    try {
      await this.#outcome.promise
    } finally {
      this.#ended = true
      checker.window?.watch(undefined)
      clearTimeout(this.#timer)
      signal.removeEventListener('abort', interrupt)
      for (const unsubscribe of undo) unsubscribe?.()
    }
  }

  readonly #wake = (): void => {
    if (this.#stepping) return
    this.#stepping = true
    setImmediate(() => {
      this.#stepping = false
      this.#step()
    })
  }

  readonly #step = (): void => {
    const { sources, sharing } = this.#supply
    const scheduler = this.#scheduler
    if (this.#ended) return
    if (this.#failure) return this.#running.size === 0 ? this.#outcome.reject(this.#failure) : undefined
    const orders = scheduler.step()
    for (const { type, request } of orders) {
      const member = sources.members.find(({ record }) => record === request.source)
      log(
        'debug',
        'schedule',
        () => `${type} ${request.range.start}-${request.range.end} from ${member?.source.label}`,
      )
      if (type === 'cancel') this.#running.get(request)?.abort()
      else if (member) void this.#carryOut(request, member)
    }
    this.#tellOfSilence()
    const { lots } = scheduler
    if (orders.length > 0 || lots !== sharing?.file.lots)
      sharing?.file.update({ fetching: scheduler.claims(), lots })
    if (scheduler.done) return this.#outcome.resolve()
    clearTimeout(this.#timer)
    this.#timer = setTimeout(this.#step, Math.max(TICK_MS, Math.min(IDLE_TICK_MS, scheduler.quietMs)))
    const patient = (sources.hopeful || sharing?.mayBeCalled) && !this.#plan.impatient
    if (!scheduler.starved || sources.isStarting) return
    if (patient && performance.now() - this.#progressAt < sources.options.peerTimeoutMs) return
    const { bytes } = scheduler.missing
    this.#fail(
      new Starved(
        sources.failure(bytes === this.#plan.checker.size ? 'the file' : `${bytes} bytes of the file`),
      ),
    )
  }

  /** The pool tells the user, and brings in a mirror that stands by. */
  #tellOfSilence(): void {
    const { sources } = this.#supply
    const count = sources.members.filter(({ record }) => record.quietRequests > 0).length
    if (count === this.#quietSources) return
    this.#quietSources = count
    sources.review()
  }

  #fail(error: unknown): void {
    this.#failure ??= error as Error
    for (const controller of this.#running.values()) controller.abort()
    this.#wake()
  }

  async #carryOut(request: Request, member: Member): Promise<void> {
    const { sources, flow } = this.#supply
    const { checker } = this.#plan
    const scheduler = this.#scheduler
    const controller = new AbortController()
    const { signal } = controller
    this.#running.set(request, controller)
    const witness = this.#plan.witness?.(member)
    const check = checker.open(this.#verdicts(request, member, witness), this.#plan.signal)
    const segment = this.#buffers.addRequest(flow.meters[0]?.speed ?? 0)
    const prepared = this.#prepare(request.range, signal)
    const receiver = new Receiver({
      range: request.range,
      buffers: this.#buffers.pool,
      flow: narrowed(flow, member.meter),
      signal,
      segmentEnd: (start) => this.#segmentEnd(start, start + segment),
      usefulEnd: (end) => (this.#spooled ? 0 : end === checker.size ? end : checker.blockAt(end).start),
      onBytes: (count) => scheduler.heard(request, count),
      onBlocked: (blocked) => scheduler.blocked(request, blocked),
      onSegment: async (offset, bytes) => {
        if (await prepared) await check.segment(offset, bytes).catch((error) => this.#fail(error))
      },
    })
    try {
      if (!this.#mayGoAhead(request, segment)) await prepared
      signal.throwIfAborted()
      scheduler.sent(request)
      const fault = await this.#fetch(request, member, witness, { sink: receiver, signal })
      if (fault) log('warn', 'source', () => `${member.source.label} failed: ${fault.message}`)
      scheduler.ended(request, fault)
      if (request.position < request.range.end) sources.review()
      else this.#step()
    } catch (error) {
      if (!signal.aborted) this.#fail(error)
    }
    await prepared
    this.#buffers.removeRequest()
    await receiver.finish()
    await check.close?.()
    scheduler.settled(request)
    this.#running.delete(request)
    this.#wake()
  }

  /** Says whether the checker has what it needs for `range`. If not, `signal` has aborted. */
  async #prepare(range: ByteRange, signal: AbortSignal): Promise<boolean> {
    try {
      await unlessAborted(this.#plan.checker.prepare?.(range) ?? Promise.resolve(), signal)
      return true
    } catch (error) {
      if (!signal.aborted) this.#fail(error)
      return false
    }
  }

  /**
   * A source's first requests do not wait for their hashes, which saves a round trip. Each has to fit its own buffer:
   * one that waited for another would keep a connection, and the hashes may need just that.
   */
  #mayGoAhead({ source, range }: Request, segment: number): boolean {
    return source.receivedBytes === 0 && lengthOf(range) <= segment && !source.state().sequential
  }

  /** Returns the source's fault, if there was one. */
  async #fetch(
    request: Request,
    member: Member,
    witness: Witness | undefined,
    { sink, signal }: Pick<FetchRequest, 'sink' | 'signal'>,
  ): Promise<SourceFault | undefined> {
    const { checker } = this.#plan
    // The hashes decide, so a file of another size may still have parts of ours.
    const size = member.record.standing === 'good' ? checker.size : undefined
    while (!signal.aborted) {
      const range = { start: request.position, end: request.range.end }
      try {
        const wanted = { range, size, sink, signal }
        await (witness?.fetch ? witness.fetch(wanted) : member.source.fetch(wanted))
        break
      } catch (error) {
        if (signal.aborted) break
        if (witness?.fetch && !(error instanceof SourceFault)) throw error
        const fault = asFault(error)
        const { position } = request
        const midBlock =
          position > range.start && position < range.end && checker.blockAt(position).start < position
        const wait = fault.retryAfterMs ?? 0
        if (!midBlock || !['network', 'busy', 'bad-reply'].includes(fault.kind) || wait > RESUME_WAIT_MS)
          return fault
        member.record.stumbled(fault)
        await sleep(wait, undefined, { signal }).catch(swallow)
      }
    }
    return undefined
  }

  #segmentEnd(start: number, limit: number): number {
    const { checker } = this.#plan
    const first = checker.blockAt(start)
    if (this.#spooled) return Math.min(first.end, limit)
    return limit >= checker.size ? checker.size : Math.max(first.end, checker.blockAt(limit).start)
  }

  #verdicts(request: Request, member: Member, witness: Witness | undefined): Verdicts {
    const { attempt } = this.#plan
    const keep = (
      offset: number,
      { length }: Uint8Array,
      write: (part: ByteRange) => Promise<void>,
    ): Promise<void> => this.#keep(request, member, { start: offset, end: offset + length }, write)
    return {
      good: (segment) => keep(segment.offset, segment.bytes, (part) => attempt.write(segment, part)),
      bad: (ranges) => {
        log('warn', 'check', () => `bad bytes from ${member.source.label} at ${ranges[0]?.start}`)
        this.#scheduler.rejected(request, ranges)
        this.#supply.sources.review()
      },
      anchored: async (segment) => {
        const range = { start: segment.offset, end: segment.offset + segment.bytes.length }
        await attempt.write(segment, range)
        this.#kept(request, member, range)
      },
      doubted: (range) => member.record.doubt(range),
      notYet: (offset, bytes) => {
        const inspect = witness?.sees(offset, bytes)
        return keep(offset, bytes, async (part) => {
          await inspect?.(part)
          await attempt.stage(part.start, bytes.subarray(part.start - offset, part.end - offset))
        })
      },
    }
  }

  /** Writes the parts of `range` that nobody else has supplied meanwhile. */
  async #keep(
    request: Request,
    member: Member,
    range: ByteRange,
    write: (part: ByteRange) => Promise<void>,
  ): Promise<void> {
    const parts = this.#scheduler.missing.within(range).flatMap((run) => this.#writing.gaps(run))
    for (const part of parts) this.#writing.add(part)
    for (const part of parts) {
      await write(part)
      this.#writing.delete(part)
      this.#kept(request, member, part)
    }
  }

  #kept(request: Request, member: Member, range: ByteRange): void {
    this.#scheduler.kept(request, range)
    this.#plan.onKept?.(range, member)
    this.#progressAt = performance.now()
  }
}

/** Fetches what is missing. Rejects with Starved if the sources cannot supply it. */
export const transfer = (supply: Supply, plan: Plan): Promise<void> => new Transfer(supply, plan).run()
