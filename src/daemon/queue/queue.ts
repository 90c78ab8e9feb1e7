import { randomBytes } from 'node:crypto'
import { readdir } from 'node:fs/promises'
import pLimit from 'p-limit'
import { ExitCode, fileError, messageOf, NotFoundError, RootgetError, UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import type { Log } from '../log.js'
import { Job, jobFile } from './job.js'
import type { JobRecord } from './record.js'

/** Downloads that have not stopped. */
export const MAX_UNFINISHED = 10_000
/** Stopped downloads that stay listed. Their files stay seeded after that. */
export const MAX_RESULTS = 1000
const OPEN_RECORDS = 16

export type QueueEvent = 'start' | 'pause' | 'stop' | 'complete' | 'error'

export type NewJob = Omit<JobRecord, 'gid' | 'order' | 'addedAt'> & { gid?: string }

export interface QueueParts {
  readonly folder: string
  readonly log: Log
  concurrency(): number
  /** Does the download. */
  run(job: Job, signal: AbortSignal): Promise<void>
  onEvent(event: QueueEvent, job: Job): void
}

export const newGid = (): string => randomBytes(8).toString('hex')

const byOrder = (a: Job, b: Job): number => a.record.order - b.record.order

/**
 * Decides which downloads run. A method changes the state at once, so that calls cannot interleave badly,
 * and resolves when the change is on disk.
 */
export class Queue {
  readonly #parts: QueueParts
  readonly #jobs = new Map<string, Job>()
  readonly #storing = new WeakSet<Job>()
  #running = false
  /** Since the daemon started. */
  readonly ended = { complete: 0, error: 0, removed: 0 }
  /** Those, and the stopped downloads that it found listed. */
  stoppedTotal = 0

  constructor(parts: QueueParts) {
    this.#parts = parts
  }

  async load(): Promise<void> {
    const { folder, log } = this.#parts
    const names = await readdir(folder).catch((error) => Promise.reject(fileError(error, `read ${folder}`)))
    const gids = names.flatMap((name) => /^([\da-f]{16})\.json$/.exec(name)?.[1] ?? [])
    const records = await pLimit(OPEN_RECORDS).map(gids, (gid) => jobFile(folder, gid).read(log))
    for (const record of records) if (record) this.#jobs.set(record.gid, new Job(folder, record))
    this.stoppedTotal = this.stopped().length
    // What was running goes on first.
    for (const job of this.active().reverse()) this.#requeue(job, 'waiting')
  }

  start(): void {
    this.#running = true
    this.advance()
  }

  /** Interrupts what runs. It is stored as active, and goes on at the next start. */
  async close(): Promise<void> {
    this.#running = false
    await Promise.all(this.all().map((job) => job.halt()))
  }

  all(): Job[] {
    return [...this.#jobs.values()]
  }

  active(): Job[] {
    return this.#sorted((job) => job.record.status === 'active')
  }

  /** In the order in which they will start, paused ones included. */
  waiting(): Job[] {
    return this.#sorted(({ record }) => record.status === 'waiting' || record.status === 'paused')
  }

  /** Oldest first. */
  stopped(): Job[] {
    return this.#sorted((job) => job.isStopped)
  }

  get(gid: string): Job | undefined {
    return this.#jobs.get(gid)
  }

  /** By its gid, or the start of it. The messages are aria2's. */
  find(id: string): Job {
    if (!/^[\da-f]{1,16}$/i.test(id)) throw new UsageError(`Invalid GID ${quoted(id)}`)
    const start = id.toLowerCase()
    const exact = this.get(start)
    const [job, other] = exact ? [exact] : this.all().filter(({ gid }) => gid.startsWith(start))
    if (!job) throw new NotFoundError(`GID ${id} is not found`)
    if (other) throw new UsageError(`GID ${id} is not unique`)
    return job
  }

  /** Adds all or none. */
  async add(added: readonly NewJob[], position = Infinity): Promise<Job[]> {
    if (this.all().filter((job) => !job.isStopped).length + added.length > MAX_UNFINISHED) {
      throw new UsageError(`the queue is full: it holds at most ${MAX_UNFINISHED} unfinished downloads`)
    }
    const taken = added.find(({ gid }) => gid && this.#jobs.has(gid))
    if (taken) throw new UsageError(`GID ${taken.gid} is not unique`)
    const jobs = added.map(
      ({ gid = newGid(), ...rest }) =>
        new Job(this.#parts.folder, { ...rest, gid, order: 0, addedAt: Date.now() }),
    )
    const changed = this.#place(jobs, position)
    // They hold their places and gids meanwhile, but none may start before all are stored.
    for (const job of jobs) {
      this.#jobs.set(job.gid, job)
      this.#storing.add(job)
    }
    try {
      await this.#saveAll(changed)
    } catch (error) {
      await Promise.allSettled(jobs.map((job) => this.forget(job)))
      throw error
    }
    for (const job of jobs) this.#storing.delete(job)
    this.advance()
    return jobs
  }

  async pause(jobs: readonly Job[]): Promise<void> {
    const wereActive = jobs.filter((job) => job.record.status === 'active')
    for (const job of jobs) if (job.record.status === 'waiting') job.record.status = 'paused'
    for (const job of wereActive.toReversed()) this.#requeue(job, 'paused')
    await Promise.all(jobs.map((job) => job.halt()))
    await this.#saveAll(jobs)
    for (const job of wereActive) if (job.record.status === 'paused') this.#parts.onEvent('pause', job)
  }

  /** Lets paused downloads go on in their places, and stopped ones try again from the back. */
  async resume(jobs: readonly Job[]): Promise<void> {
    for (const job of jobs) {
      if (job.isStopped) this.#place([job], Infinity)
      Object.assign(job.record, { status: 'waiting', error: undefined })
    }
    this.advance()
    await this.#saveAll(jobs)
  }

  /** Starts an active download again, so that a change to its record takes effect. */
  async restart(job: Job): Promise<void> {
    if (job.record.status === 'active') {
      this.#requeue(job, 'waiting')
      await job.halt()
    }
    await job.save()
  }

  /** Returns the position taken. */
  async move(job: Job, position: number): Promise<number> {
    const changed = this.#place([job], Math.max(position, 0))
    const taken = this.waiting().indexOf(job)
    await this.#saveAll(changed)
    return taken
  }

  /** Stops a download and lists it as removed. Its part file stays. */
  async cancel(job: Job): Promise<void> {
    this.#end(job, 'removed')
    await job.halt()
    await job.save()
    this.#parts.onEvent('stop', job)
  }

  /** Takes a download that is not running off the list. */
  forget(job: Job): Promise<void> {
    this.#jobs.delete(job.gid)
    return job.forget()
  }

  /** Starts as many downloads as may run. */
  advance(): void {
    if (!this.#running) return
    // One that is winding down to start again keeps its slot.
    const busy = this.all().filter((job) => job.run && !job.isStopped && job.record.status !== 'paused')
    const next = this.waiting().filter(
      (job) => job.record.status === 'waiting' && !job.run && !this.#storing.has(job),
    )
    for (const job of next.slice(0, Math.max(this.#parts.concurrency() - busy.length, 0))) {
      const controller = new AbortController()
      job.record.status = 'active'
      job.run = { controller, ended: this.#run(job, controller.signal) }
    }
  }

  /** Never rejects: whatever goes wrong is this download's error alone. */
  async #run(job: Job, signal: AbortSignal): Promise<void> {
    let outcome: 'complete' | 'error' | undefined = 'complete'
    this.#parts.onEvent('start', job)
    try {
      await this.#parts.run(job, signal)
    } catch (error) {
      outcome = signal.aborted ? undefined : 'error'
      const code = error instanceof RootgetError ? error.exitCode : ExitCode.unknown
      if (outcome) job.record.error = { code, message: messageOf(error) }
      if (!(error instanceof RootgetError)) this.#parts.log.error({ gid: job.gid, err: error }, 'unexpected')
    }
    if (job.record.status === 'removed') outcome = undefined
    if (outcome) this.#end(job, outcome)
    await job.save().catch(this.#logFailure)
    job.run = undefined
    if (outcome) this.#parts.onEvent(outcome, job)
    this.advance()
  }

  #end(job: Job, status: keyof Queue['ended']): void {
    const earlier = this.stopped()
    Object.assign(job.record, { status, order: (earlier.at(-1)?.record.order ?? 0) + 1 })
    this.ended[status]++
    this.stoppedTotal++
    for (const old of earlier.slice(0, 1 - MAX_RESULTS)) this.forget(old).catch(this.#logFailure)
  }

  #requeue(job: Job, status: 'waiting' | 'paused'): void {
    this.#place([job], 0)
    job.record.status = status
  }

  /** Gives `jobs` orders that put them at `position` among the waiting. Returns all whose order changed. */
  #place(jobs: readonly Job[], position: number): readonly Job[] {
    const moving = new Set(jobs)
    const others = this.waiting().filter((job) => !moving.has(job))
    const index = Math.min(position, others.length)
    const span = jobs.length + 1
    const high = others[index]?.record.order
    const low = others[index - 1]?.record.order ?? (high ?? span) - span
    const step = high === undefined ? 1 : (high - low) / span
    // Halving one gap again and again uses up a float's digits.
    const [changed, from, by] = step > 1e-6 ? [jobs, low, step] : [others.toSpliced(index, 0, ...jobs), 0, 1]
    changed.forEach((job, offset) => (job.record.order = from + by * (offset + 1)))
    return changed
  }

  #sorted(wanted: (job: Job) => boolean): Job[] {
    return this.all().filter(wanted).sort(byOrder)
  }

  async #saveAll(jobs: readonly Job[]): Promise<void> {
    await pLimit(OPEN_RECORDS).map(jobs, (job) => job.save())
  }

  readonly #logFailure = (error: unknown): void => this.#parts.log.error(messageOf(error))
}
