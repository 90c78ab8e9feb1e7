// Hashes on worker threads, one for each core but this thread's. What they have no room for is done here,
// between other events, so that no core idles and nothing waits for a worker to start.
import { availableParallelism } from 'node:os'
import { Worker } from 'node:worker_threads'
import { deferred, type Deferred } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { builtPath } from '../../util/package.js'
import { KiB, MiB } from '../../util/units.js'
import { runJob, type DataJob, type FileJob, type Job, type StretchJob } from './jobs.js'

const MAX_WORKERS = Math.min(7, Math.max(1, availableParallelism() - 1))
/** Hashing this much takes about as long as starting a worker. */
const BYTES_PER_START = 16 * MiB
/** Less than this is hashed sooner than it is handed over. */
const SMALL_JOB = 32 * KiB
/** Enough that a worker is not left idle while this thread does a job. */
const QUEUE_DEPTH = 4
/** One is read while another is hashed. */
const JOBS_HERE = 2
const IDLE_MS = 10_000

type Task = { readonly result: Deferred<Uint8Array> } & (
  | { readonly job: Job }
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
let bytesHere = 0
let busyHere = 0
let broken = false
let idleTimer: NodeJS.Timeout | undefined

function startLane(): void {
  const worker = new Worker(builtPath('hash-worker.js'), {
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

async function runHere(task: Task): Promise<void> {
  try {
    task.result.resolve(runJob('read' in task ? { ...task.job, data: await task.read() } : task.job))
  } catch (error) {
    task.result.reject(error)
  }
}

function dispatch(): void {
  for (let depth = 0; depth < QUEUE_DEPTH; depth++) {
    for (const { worker, tasks, ready } of lanes) {
      const task = ready && tasks.length <= depth ? waiting.shift() : undefined
      if (!task) continue
      if (tasks.push(task) === 1) worker.ref()
      worker.postMessage(task.job)
    }
  }
  if (waiting.length === 0 || busyHere >= JOBS_HERE) return
  busyHere++
  setImmediate(() => void takeTurn())
}

async function takeTurn(): Promise<void> {
  const task = waiting.shift()
  bytesHere += task && 'data' in task.job ? task.job.data.length : 0
  if (bytesHere > BYTES_PER_START) {
    expectWork(bytesHere)
    bytesHere = 0
  }
  const running = task && runHere(task)
  if (task && 'read' in task) dispatch()
  await running
  busyHere--
  dispatch()
}

/** Starts as many workers as `bytes` of hashing are worth. */
export function expectWork(bytes: number): void {
  const wanted = Math.min(MAX_WORKERS, lanes.length + Math.floor(bytes / BYTES_PER_START))
  while (!broken && lanes.length < wanted) startLane()
}

function submit(task: Task, isSmall: boolean): Promise<Uint8Array> {
  if (isSmall) void runHere(task)
  else {
    idleTimer?.refresh()
    waiting.push(task)
    dispatch()
  }
  return task.result.promise
}

/** The data must stay as it is until this settles. Only shared memory goes to a worker. */
export const hashJob = (job: DataJob): Promise<Uint8Array> =>
  submit(
    { job, result: deferred() },
    job.data.length < SMALL_JOB || !(job.data.buffer instanceof SharedArrayBuffer),
  )

/** Nothing while no worker is ready, since a stretch would hold up this thread. The file must stay open until it settles. */
export const hashStretch = (job: StretchJob): Promise<Uint8Array> | undefined =>
  lanes.some(({ ready, tasks }) => ready && tasks.length < QUEUE_DEPTH)
    ? submit({ job, result: deferred() }, false)
    : undefined

/** The file must stay open until this settles. */
export const hashFileJob = (job: FileJob, read: () => Promise<Uint8Array>): Promise<Uint8Array> =>
  submit({ job, read, result: deferred() }, job.file.length < SMALL_JOB)
