// Hashes on worker threads, up to one for each core but this thread's. What they have no room for is done here,
// between other events, so that no core idles. Only a large file waits for a worker to start.
import { availableParallelism } from 'node:os'
import type { Worker } from 'node:worker_threads'
import { addressSpaceCap } from '../../util/address-space.js'
import { deferred, type Deferred } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { builtPath } from '../../util/package.js'
import { GiB, KiB, MiB } from '../../util/units.js'
import { runJob, type FileJob, type Job, type StretchJob } from './jobs.js'

const MAX_WORKERS = Math.min(7, Math.max(1, availableParallelism() - 1))
/** Starting a worker takes about this long, and so does hashing this much. */
const START_MS = 40
export const BYTES_PER_WORKER = 16 * MiB
/** With this much to go, a stretch waits for a worker that is starting, so that only one thread compiles the code. */
const WORTH_AWAITING_BYTES = 256 * MiB
/**
 * A worker takes 15 MiB, and most downloads are too slow to need one. So one more starts only when hashing takes this
 * share of this thread's time. Of two cores, the other has the writes and the network to do.
 */
const CROWDED_SHARE = MAX_WORKERS === 1 ? 1 / 3 : 1 / 6
/** Less than this is hashed sooner than it is handed over. */
const SMALL_JOB = 32 * KiB
/** Enough that a worker is not left idle while this thread does a job. */
const QUEUE_DEPTH = 4
/** One is read while another is hashed. */
const JOBS_HERE = 2
/** V8 ends the whole process if a worker finds no address space, so under `ulimit -v` each must be sure of this much. */
const WORKER_ADDRESS_SPACE = 512 * MiB
const OWN_ADDRESS_SPACE = 1.5 * GiB
const IDLE_MS = 10_000

type Task = { readonly result: Deferred<Uint8Array> } & (
  | { readonly job: Job }
  /** Only a worker does it. If that fails, it has no digests. */
  | { readonly job: StretchJob }
  /** `read` gives the job's data, if it is to be done on this thread. */
  | { readonly job: FileJob; readonly read: () => Promise<Uint8Array> }
)

interface Lane {
  readonly worker: Worker
  readonly tasks: Task[]
  ready: boolean
}

const waiting: Task[] = []
let lanes: Lane[] = []
/** How long this thread has hashed since when. */
let load = { ms: 0, since: performance.now() }
let busyHere = 0
let broken = false
let idleTimer: NodeJS.Timeout | undefined

function startLane(): void {
  // Most runs never start one, and the module takes 2 ms to load.
  const threads = process.getBuiltinModule('node:worker_threads')
  const worker = new threads.Worker(builtPath('hash-worker.js'), {
    execArgv: [],
    resourceLimits: { maxYoungGenerationSizeMb: 2 },
  })
  const lane: Lane = { worker, tasks: [], ready: false }
  lanes.push(lane)
  worker.on('message', (digests: Uint8Array | 'ready' | undefined) => {
    if (digests === 'ready') lane.ready = true
    else {
      const task = lane.tasks.shift()
      if (digests) task?.result.resolve(digests)
      else if (task) void runHere(task)
    }
    if (lane.tasks.length === 0) worker.unref()
    dispatch()
  })
  // Its jobs are done here instead, where a fault in one reaches the caller.
  worker.on('error', () => {
    broken = true
    lanes = lanes.filter((other) => other !== lane)
    waiting.unshift(...lane.tasks)
    dispatch()
  })
  worker.unref()
  idleTimer ??= setTimeout(stopIdleLanes, IDLE_MS).unref()
}

function stopIdleLanes(): void {
  for (const { worker, tasks } of lanes) if (tasks.length === 0) void worker.terminate().catch(swallow)
  lanes = lanes.filter(({ tasks }) => tasks.length > 0)
}

function runTimed(job: Job): Uint8Array {
  const startedAt = performance.now()
  const digests = runJob(job)
  const now = performance.now()
  load.ms += now - startedAt
  if (load.ms > START_MS) {
    const isCrowded = load.ms > CROWDED_SHARE * (now - load.since)
    if (isCrowded && lanes.every(({ ready }) => ready)) startLanes(lanes.length + 1)
    load = { ms: 0, since: now }
  }
  return digests
}

async function runHere(task: Task, run = runTimed): Promise<void> {
  try {
    if ('read' in task) task.result.resolve(run({ ...task.job, data: await task.read() }))
    else task.result.resolve('data' in task.job ? run(task.job) : new Uint8Array(0))
  } catch (error) {
    task.result.reject(error)
  }
}

function handOver(task: Task, { worker, tasks }: Lane): void {
  if (tasks.push(task) === 1) worker.ref()
  worker.postMessage(task.job)
}

function dispatch(): void {
  for (let depth = 0; depth < QUEUE_DEPTH; depth++) {
    for (const lane of lanes) {
      const task = lane.ready && lane.tasks.length <= depth ? waiting.shift() : undefined
      if (task) handOver(task, lane)
    }
  }
  if (waiting.length === 0 || busyHere >= JOBS_HERE) return
  busyHere++
  setImmediate(() => void takeTurn())
}

async function takeTurn(): Promise<void> {
  const task = waiting.shift()
  const running = task && runHere(task)
  if (task && 'read' in task) dispatch()
  await running
  busyHere--
  dispatch()
}

function startLanes(wanted: number): void {
  if (Math.min(MAX_WORKERS, wanted) <= lanes.length) return
  const roomFor = Math.floor(((addressSpaceCap() ?? Infinity) - OWN_ADDRESS_SPACE) / WORKER_ADDRESS_SPACE)
  while (!broken && lanes.length < Math.min(MAX_WORKERS, wanted, roomFor)) startLane()
}

/** Starts as many workers as `bytes` are worth, which are all there to be hashed, and can use `threads` at most. */
export function expectWork(bytes: number, threads = Infinity): void {
  startLanes(Math.min(threads, lanes.length + Math.floor(bytes / BYTES_PER_WORKER)))
}

function submit(task: Task, isSmall: boolean): Promise<Uint8Array> {
  if (isSmall) void runHere(task, runJob)
  else {
    idleTimer?.refresh()
    waiting.push(task)
    dispatch()
  }
  return task.result.promise
}

/** The data must stay as it is until this settles. Only shared memory goes to a worker. */
export const hashJob = (job: Job): Promise<Uint8Array> =>
  submit(
    { job, result: deferred() },
    job.data.length < SMALL_JOB || !(job.data.buffer instanceof SharedArrayBuffer),
  )

/** It gives no digests unless a worker is there, and can read the stretch. The file must stay open until this settles. */
export function hashStretch(job: StretchJob): Promise<Uint8Array> {
  const task = { job, result: deferred<Uint8Array>() }
  const isReady = lanes.some(({ ready }) => ready)
  const [starting] = lanes
  if (isReady || !starting || job.size - job.offset < WORTH_AWAITING_BYTES) return submit(task, !isReady)
  idleTimer?.refresh()
  handOver(task, starting)
  return task.result.promise
}

/** The file must stay open until this settles. */
export const hashFileJob = (job: FileJob, read: () => Promise<Uint8Array>): Promise<Uint8Array> =>
  submit({ job, read, result: deferred() }, job.file.length < SMALL_JOB)
