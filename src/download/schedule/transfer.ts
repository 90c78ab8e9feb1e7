// Runs the scheduler against real sources: it carries out orders, and turns what happens into events.
import { setTimeout as sleep } from 'node:timers/promises'
import { SourceFault } from '../../net/source.js'
import { deferred, unlessAborted } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { BufferPool } from '../../util/buffer-pool.js'
import { InterruptedError, type RootgetError } from '../../util/errors.js'
import { RangeSet, type ByteRange } from '../../util/ranges.js'
import { KiB, MiB } from '../../util/units.js'
import type { Verifier } from '../../verify/types.js'
import { Receiver } from './receiver.js'
import { unforeseen, type Member } from '../sources/source-pool.js'
import { Scheduler, type Request } from './scheduler.js'
import type { Work } from '../work.js'

/** What a request gathers before it is checked and written, and so what a crash can lose of it. */
const SEGMENT_BYTES = 512 * KiB
/** Each segment is handed between threads several times, which at this speed is worth doing less often. */
const FAST_SEGMENT_BYTES = 2 * MiB
const FAST_SPEED = 150 * MiB
/** A larger block goes through a spool. */
export const LARGEST_BUFFERED_BLOCK = 16 * MiB
/** The buffers of the requests under way. Those being checked and written get a few more. */
const RECEIVING_BYTES = 24 * MiB
const SETTLING_BYTES = 6 * MiB
/** How often the scheduler looks at requests that are under way; and at most how seldom, when there are none. */
const TICK_MS = 25
const IDLE_TICK_MS = 1000
/** A request that fails in the middle of a block waits this long, at most, to go on with it. */
const RESUME_WAIT_MS = 5000

/** Writes the parts of `range` that nobody else has supplied meanwhile. */
export type Keep = (range: ByteRange, write: (part: ByteRange) => Promise<void>) => Promise<void>

/** Takes one request's segments, in order. */
export interface Intake {
  /** Keeps what is good, and returns what is bad. */
  take(offset: number, bytes: Uint8Array, keep: Keep): Promise<readonly ByteRange[]>
  close?(): Promise<void>
}

export interface Plan {
  readonly blocks: Pick<Verifier, 'size' | 'blockSize' | 'blockAt'>
  readonly missing: RangeSet
  readonly intake: (member: Member, signal: AbortSignal) => Intake
  readonly onKept: (range: ByteRange, member: Member) => void
  /** Loads the hashes of a range before it is asked for. */
  readonly prepare?: (range: ByteRange) => Promise<void>
  readonly admits?: (member: Member) => boolean
  readonly versionOf?: (member: Member) => string | undefined
  /** Do not wait for peers to come by what is missing. */
  readonly impatient?: boolean
}

/** No source can supply what is missing. */
export class Starved extends Error {
  constructor(readonly reason: RootgetError) {
    super(reason.message)
  }
}

class Transfer {
  readonly #work: Work
  readonly #plan: Plan
  readonly #scheduler: Scheduler
  readonly #buffers: BufferPool
  readonly #running = new Map<Request, AbortController>()
  readonly #writing = new RangeSet()
  readonly #outcome = deferred()
  readonly #spooled: boolean
  readonly #smallestSegment: number
  #failure: Error | undefined
  #progressAt = performance.now()
  #stepping = false
  #ended = false
  #timer: NodeJS.Timeout | undefined

  constructor(work: Work, plan: Plan) {
    this.#work = work
    this.#plan = plan
    const { sources, pipe, served, target, urgent } = work
    const { size, blockSize } = plan.blocks
    this.#spooled = blockSize > LARGEST_BUFFERED_BLOCK
    const segment = (this.#smallestSegment = Math.max(
      SEGMENT_BYTES,
      this.#spooled ? 0 : 2 ** Math.ceil(Math.log2(blockSize)),
    ))
    const buffered = Math.max(3, Math.floor(RECEIVING_BYTES / segment))
    this.#buffers = new BufferPool(Math.max(segment, SETTLING_BYTES))
    this.#scheduler = new Scheduler({
      ...sources.options,
      size,
      missing: plan.missing,
      blockAt: (offset) => plan.blocks.blockAt(offset),
      now: () => performance.now(),
      random: Math.random,
      sources: () => sources.members.filter((m) => plan.admits?.(m) ?? true).map(({ record }) => record),
      maxRequests: Math.min(buffered, target.maxConnections ?? Infinity),
      swarming: served !== undefined && (sources.options.discovers || work.options.seed === true),
      horizon: pipe && (() => pipe.horizon),
      urgent: () => [...urgent].reverse(),
    })
  }

  async run(): Promise<void> {
    const { sources, pipe, signal } = this.#work
    const interrupt = (): void => this.#fail(new InterruptedError('interrupted', { cause: signal.reason }))
    const undo = [sources.changed.subscribe(this.#wake), pipe?.moved.subscribe(this.#wake)]
    signal.addEventListener('abort', interrupt)
    if (signal.aborted) interrupt()
    this.#step()
    try {
      await this.#outcome.promise
    } finally {
      this.#ended = true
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
    const { sources, served, options } = this.#work
    const scheduler = this.#scheduler
    if (this.#ended) return
    if (this.#failure) return this.#running.size === 0 ? this.#outcome.reject(this.#failure) : undefined
    const orders = scheduler.step()
    for (const { type, request } of orders) {
      if (type === 'start') void this.#carryOut(request)
      else this.#running.get(request)?.abort()
    }
    if (orders.length > 0) served?.update({ fetching: scheduler.claims() })
    if (scheduler.done) return this.#outcome.resolve()
    clearTimeout(this.#timer)
    this.#timer = setTimeout(this.#step, Math.max(TICK_MS, Math.min(IDLE_TICK_MS, scheduler.quietMs)))
    // A node that has something to offer may be called by a peer that has the rest.
    const mayBeCalled = served !== undefined && options.seed === true && served.held().bytes > 0
    const patient = (sources.hopeful || mayBeCalled) && !this.#plan.impatient
    if (!scheduler.starved || sources.starting > 0) return
    if (patient && performance.now() - this.#progressAt < sources.options.peerTimeoutMs) return
    const { bytes } = scheduler.missing
    this.#fail(
      new Starved(
        sources.failure(bytes === this.#plan.blocks.size ? 'the file' : `${bytes} bytes of the file`),
      ),
    )
  }

  #fail(error: unknown): void {
    this.#failure ??= error as Error
    for (const controller of this.#running.values()) controller.abort()
    this.#wake()
  }

  async #carryOut(request: Request): Promise<void> {
    const { sources, flow } = this.#work
    const scheduler = this.#scheduler
    const member = sources.members.find(({ record }) => record === request.source)!
    const controller = new AbortController()
    const { signal } = controller
    this.#running.set(request, controller)
    const intake = this.#plan.intake(member, this.#work.signal)
    const { blocks } = this.#plan
    const keep: Keep = (range, write) => this.#keep(request, member, range, write)
    const isFast =
      flow.meters[0]!.speed > FAST_SPEED && this.#buffers.budget < RECEIVING_BYTES + 2 * SETTLING_BYTES
    const segment = Math.max(this.#smallestSegment, isFast ? FAST_SEGMENT_BYTES : 0)
    // Each request brings room for one buffer, so none waits for one that a stalled request holds.
    this.#buffers.budget += segment
    const receiver = new Receiver({
      range: request.range,
      buffers: this.#buffers,
      flow: { limiters: flow.limiters, meters: [...flow.meters, member.meter] },
      signal,
      segmentEnd: (start) => this.#segmentEnd(start, start + segment),
      usefulEnd: (end) => (this.#spooled ? 0 : end === blocks.size ? end : blocks.blockAt(end).start),
      onBytes: (count) => scheduler.heard(request, count),
      onBlocked: (blocked) => Object.assign(request, { blocked, heardAt: performance.now() }),
      onSegment: (offset, bytes) =>
        intake.take(offset, bytes, keep).then(
          (bad) => {
            if (bad.length === 0) return
            scheduler.rejected(request, bad)
            sources.review()
          },
          (error) => this.#fail(error),
        ),
    })
    try {
      await unlessAborted(this.#plan.prepare?.(request.range) ?? Promise.resolve(), signal)
      scheduler.sent(request)
      const fault = await this.#fetch(request, member, receiver, signal)
      if (fault?.kind === 'changed') throw fault
      scheduler.ended(request, fault)
      if (request.position < request.range.end) sources.review()
      else this.#step()
    } catch (error) {
      if (!signal.aborted) this.#fail(error)
    }
    this.#buffers.budget -= segment
    await receiver.finish()
    await intake.close?.()
    scheduler.settled(request)
    this.#running.delete(request)
    this.#wake()
  }

  /** Returns the source's fault, if there was one. */
  async #fetch(
    request: Request,
    member: Member,
    sink: Receiver,
    signal: AbortSignal,
  ): Promise<SourceFault | undefined> {
    const { blocks, versionOf } = this.#plan
    // The hashes decide, so a file of another size may still have parts of ours.
    const size = member.record.standing === 'good' || versionOf ? blocks.size : undefined
    while (!signal.aborted) {
      const range = { start: request.position, end: request.range.end }
      try {
        await member.source.fetch({ range, size, version: versionOf?.(member), sink, signal })
        break
      } catch (error) {
        if (signal.aborted) break
        const fault = error instanceof SourceFault ? error : unforeseen(error)
        const { position } = request
        const midBlock =
          position > range.start && position < range.end && blocks.blockAt(position).start < position
        const wait = fault.retryAfterMs ?? 0
        if (!midBlock || !['network', 'busy', 'bad-reply'].includes(fault.kind) || wait > RESUME_WAIT_MS)
          return fault
        member.record.fault = fault
        await sleep(wait, undefined, { signal }).catch(swallow)
      }
    }
    return undefined
  }

  #segmentEnd(start: number, limit: number): number {
    const { blocks } = this.#plan
    const first = blocks.blockAt(start)
    if (this.#spooled) return Math.min(first.end, limit)
    return limit >= blocks.size ? blocks.size : Math.max(first.end, blocks.blockAt(limit).start)
  }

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
      this.#scheduler.kept(request, part)
      this.#plan.onKept(part, member)
      this.#progressAt = performance.now()
    }
  }
}

/** Fetches what is missing. Rejects with Starved if the sources cannot supply it. */
export const transfer = (work: Work, plan: Plan): Promise<void> => new Transfer(work, plan).run()
