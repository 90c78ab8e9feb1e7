import { randomBytes } from 'node:crypto'
import { FileSet, type Entry } from '../../download/file-set.js'
import type { Torrent } from '../../torrent/types.js'
import { deferred } from '../../util/async.js'
import { ExitCode, messageOf, NotFoundError, RootgetError, UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import type { Log } from '../log.js'
import type { DownloadState } from '../views.js'
import { Job } from './job.js'
import { Line } from './line.js'
import type { JobRecord } from './record.js'
import type { QueueStore } from './store.js'

/** Downloads that have not stopped. */
export const MAX_UNFINISHED = 10_000
/** Stopped downloads that stay listed. Their files stay seeded after that. */
export const MAX_RESULTS = 1000

export type QueueEvent = 'start' | 'pause' | 'stop' | 'complete' | 'error'

export type NewJob = Omit<JobRecord, 'gid' | 'order' | 'addedAt'> & { gid?: string; outline?: Torrent }

type Outcome = 'complete' | 'error' | undefined

export type JobSteps = Required<Pick<Entry, 'targets' | 'expand' | 'start' | 'done'>>

export interface QueueParts {
  readonly store: QueueStore
  readonly log: Log
  concurrency(): number
  /** How the download is done. */
  stepsOf(job: Job, signal: AbortSignal): JobSteps
  onEvent(event: QueueEvent, job: Job): void
}

export const newGid = (): string => randomBytes(8).toString('hex')

async function saveAll(jobs: readonly Job[]): Promise<void> {
  await Promise.all(jobs.map((job) => job.save()))
}

/**
 * Decides which downloads run. A method changes the state at once, so that calls cannot interleave badly,
 * and resolves when the change is on disk. Nothing that is done for one download walks through the waiting.
 */
export class Queue {
  readonly #parts: QueueParts
  readonly #jobs = new Map<string, Job>()
  readonly #active = new Set<Job>()
  /** The waiting and the paused. */
  readonly #waiting = new Line()
  /** Those of them that are not paused. */
  readonly #ready = new Line()
  readonly #stopped = new Line()
  /** Those that have run, and so may have a path. */
  readonly #begun = new Set<Job>()
  /** Those that have not let go of their files yet. */
  readonly #running = new Set<Job>()
  readonly #storing = new WeakSet<Job>()
  readonly #counts = { active: 0, waiting: 0, paused: 0, complete: 0, error: 0, removed: 0 }
  readonly #set = new FileSet({
    width: () => this.#parts.concurrency(),
    next: () => this.#next(),
    exact: true,
  })
  #started = false
  /** Since the daemon started. */
  readonly ended = { complete: 0, error: 0, removed: 0 }
  /** Those, and the stopped downloads that it found listed. */
  stoppedTotal = 0

  constructor(parts: QueueParts) {
    this.#parts = parts
  }

  async load(): Promise<void> {
    const { store, log } = this.#parts
    for (const record of (await store.load(log)).sort((a, b) => a.order - b.order)) {
      const job = new Job(store, record)
      this.#list(job, record.status)
      if (record.progress.path) this.#begun.add(job)
    }
    this.stoppedTotal = this.stopped().length
    // What was running goes on first.
    this.#moveTo(0, this.active(), 'waiting')
  }

  start(): void {
    this.#started = true
    this.advance()
  }

  /** Interrupts what runs. It is stored as active, and goes on at the next start. */
  async close(): Promise<void> {
    this.#started = false
    await Promise.all([...this.#running].map((job) => job.halt()))
    await this.#parts.store.close()
  }

  counts(): Record<DownloadState, number> {
    return { ...this.#counts }
  }

  all(): Job[] {
    return [...this.#jobs.values()]
  }

  /** In the order in which they started. */
  active(): Job[] {
    return [...this.#active]
  }

  /** In the order in which they will start, paused ones included. */
  waiting(): readonly Job[] {
    return this.#waiting.jobs
  }

  /** Oldest first. */
  stopped(): readonly Job[] {
    return this.#stopped.jobs
  }

  /** As users see them: the active, the waiting, and then the stopped from the newest. */
  listed(): Job[] {
    return [...this.#active, ...this.waiting(), ...this.stopped().toReversed()]
  }

  positionOf(job: Job): number {
    return this.#waiting.indexOf(job)
  }

  /** Those that write, or wrote, the file at `path`. */
  withPath(path: string): Job[] {
    return [...this.#begun].filter(({ record }) => record.progress.path === path)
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

  /** Adds all or none. Returns their gids. */
  async add(added: readonly NewJob[], position = Infinity): Promise<string[]> {
    if (this.#active.size + this.waiting().length + added.length > MAX_UNFINISHED) {
      throw new UsageError(`the queue is full: it holds at most ${MAX_UNFINISHED} unfinished downloads`)
    }
    const taken = added.find(({ gid }) => gid && this.#jobs.has(gid))
    if (taken) throw new UsageError(`GID ${taken.gid} is not unique`)
    const jobs = added.map(
      ({ gid = newGid(), outline, ...rest }) =>
        new Job(this.#parts.store, { ...rest, gid, order: 0, addedAt: Date.now() }, outline),
    )
    // They hold their places and gids meanwhile, but none may start before all are stored.
    for (const job of jobs) this.#storing.add(job)
    try {
      await saveAll(this.#moveTo(position, jobs))
    } catch (error) {
      await Promise.allSettled(jobs.map((job) => this.forget(job)))
      throw error
    }
    for (const job of jobs) this.#storing.delete(job)
    this.advance()
    return jobs.map(({ gid }) => gid)
  }

  async pause(jobs: readonly Job[]): Promise<void> {
    const wereActive = jobs.filter((job) => job.record.status === 'active')
    for (const job of jobs.toReversed()) if (job.record.status === 'waiting') this.#list(job, 'paused')
    this.#moveTo(0, wereActive, 'paused')
    await Promise.all(jobs.map((job) => job.halt()))
    await saveAll(jobs)
    for (const job of wereActive) if (job.record.status === 'paused') this.#parts.onEvent('pause', job)
  }

  /** Lets paused downloads go on in their places, and stopped ones try again from the back. */
  async resume(jobs: readonly Job[]): Promise<void> {
    for (const job of jobs) {
      if (job.isStopped) this.#moveTo(Infinity, [job], 'waiting')
      else this.#list(job, 'waiting')
      job.record.error = undefined
    }
    this.advance()
    await saveAll(jobs)
  }

  /** Starts an active download again, so that a change to its record takes effect. */
  async restart(job: Job): Promise<void> {
    if (job.record.status === 'active') {
      this.#moveTo(0, [job], 'waiting')
      await job.halt()
    }
    await job.save()
  }

  /** Returns the position taken. */
  async move(job: Job, position: number): Promise<number> {
    const changed = this.#moveTo(Math.max(position, 0), [job])
    const taken = this.positionOf(job)
    await saveAll(changed)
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
    this.#unlist(job)
    this.#begun.delete(job)
    return job.forget()
  }

  /** Starts as many downloads as may run. */
  advance(): void {
    this.#set.advance()
  }

  #next(): Entry | undefined {
    const job = this.#started
      ? this.#ready.jobs.find((each) => !each.run && !this.#storing.has(each))
      : undefined
    if (!job) return undefined
    const controller = new AbortController()
    const ended = deferred()
    this.#list(job, 'active')
    this.#begun.add(job)
    this.#running.add(job)
    job.run = { controller, ended: ended.promise }
    this.#parts.onEvent('start', job)
    const steps = this.#parts.stepsOf(job, controller.signal)
    let outcome: Outcome
    const settle = async (as: Outcome): Promise<void> => {
      outcome = job.record.status === 'removed' ? undefined : as
      if (outcome) this.#end(job, outcome)
      await job.save().catch(this.#logFailure)
    }
    return {
      targets: (lists) => steps.targets(lists),
      async expand(targets) {
        const entries = await steps.expand(targets)
        await settle('complete')
        return entries
      },
      start: (target) => steps.start(target),
      async done(result) {
        await steps.done(result)
        await settle('complete')
      },
      failed: (error) => settle(this.#recordFailure(job, error, controller.signal)),
      ended: () => {
        job.run = undefined
        this.#running.delete(job)
        if (outcome) this.#parts.onEvent(outcome, job)
        ended.resolve()
      },
    }
  }

  /** Whatever goes wrong is this download's error alone. An interruption is none. */
  #recordFailure(job: Job, error: unknown, signal: AbortSignal): Outcome {
    job.letGo()
    if (!(error instanceof RootgetError)) this.#parts.log.error({ gid: job.gid, err: error }, 'unexpected')
    if (signal.aborted) return undefined
    job.record.error = {
      code: error instanceof RootgetError ? error.exitCode : ExitCode.unknown,
      message: messageOf(error),
    }
    return 'error'
  }

  #end(job: Job, status: keyof Queue['ended']): void {
    this.#unlist(job)
    this.#stopped.makeRoom([job], Infinity)
    this.#list(job, status)
    this.ended[status]++
    this.stoppedTotal++
    for (const old of this.stopped().slice(0, -MAX_RESULTS)) this.forget(old).catch(this.#logFailure)
  }

  /** Puts `jobs` at `position` among the waiting. Returns all whose order changed. */
  #moveTo(position: number, jobs: readonly Job[], status?: 'waiting' | 'paused'): Job[] {
    for (const job of jobs) this.#unlist(job)
    const displaced = this.#waiting.makeRoom(jobs, position)
    for (const job of jobs) this.#list(job, status ?? job.record.status)
    return [...jobs, ...displaced]
  }

  /** The only place where a status is set. */
  #list(job: Job, status: DownloadState): void {
    this.#unlist(job)
    job.record.status = status
    if (job.isForgotten) return
    this.#jobs.set(job.gid, job)
    this.#counts[status]++
    for (const group of this.#groupsOf(status)) group.add(job)
  }

  #unlist(job: Job): void {
    if (this.#jobs.get(job.gid) !== job) return
    this.#jobs.delete(job.gid)
    this.#counts[job.record.status]--
    for (const group of this.#groupsOf(job.record.status)) group.delete(job)
  }

  #groupsOf(status: DownloadState): (Line | Set<Job>)[] {
    if (status === 'active') return [this.#active]
    if (status === 'waiting') return [this.#waiting, this.#ready]
    return [status === 'paused' ? this.#waiting : this.#stopped]
  }

  readonly #logFailure = (error: unknown): void => this.#parts.log.error(messageOf(error))
}
