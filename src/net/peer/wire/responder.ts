import { log, swallow } from '../../../util/debug-log.js'
import { NotFoundError, VerificationError } from '../../../util/errors.js'
import type { ByteRange } from '../../../util/ranges.js'
import type { Channel } from './channel.js'
import { Outcome, Reply, Request, type Done } from './messages.generated.js'
import { Allowance, checkedRange, MAX_REQUEST_BYTES, MAX_REQUESTS, violation } from './protocol.js'

/** Answers one request through `write`. A NotFoundError means that the range is not held. */
export type Answer = (
  range: ByteRange,
  write: (bytes: Uint8Array) => Promise<void>,
  signal: AbortSignal,
) => Promise<Pick<Done, 'treeLength'> | void>

interface Job {
  readonly id: number
  readonly range: ByteRange
  readonly cancel: AbortController
}

/** The serving end of a channel: takes requests in order, `concurrency` at a time. */
export function respond(channel: Channel, concurrency: number, answer: Answer): void {
  const jobs = new Map<number, Job>()
  const waiting: Job[] = []
  const allowance = new Allowance()
  let running = 0

  async function run({ id, range, cancel: { signal } }: Job): Promise<Partial<Done>> {
    try {
      signal.throwIfAborted()
      return { ...(await answer(range, (bytes) => channel.sendPayload(id, bytes, signal), signal)) }
    } catch (error) {
      if (signal.aborted) return { outcome: Outcome.CANCELLED }
      swallow(error)
      const isGone = error instanceof NotFoundError || error instanceof VerificationError
      return { outcome: isGone ? Outcome.NOT_HELD : Outcome.FAILED }
    }
  }

  async function work(): Promise<void> {
    running++
    for (let job = waiting.shift(); job; job = waiting.shift()) {
      const { id, range } = job
      const done = { id, outcome: Outcome.OK, ...(await run(job)) }
      jobs.delete(id)
      log(
        'debug',
        'peer',
        () => `answered request ${id}, for ${range.start}-${range.end}, with ${done.outcome}`,
      )
      await channel.sendMessage(Reply.encode({ done }))
    }
    running--
  }

  channel.listen({
    maxMessageBytes: MAX_REQUEST_BYTES,
    message(bytes) {
      const { id, range, cancel } = Request.decode(bytes)
      if (cancel || !range) {
        allowance.spend(1)
        if (cancel) jobs.get(id)?.cancel.abort()
        return
      }
      if (id === 0 || jobs.has(id)) throw violation('a request id that is in use')
      if (jobs.size >= MAX_REQUESTS) throw violation('too many requests')
      const job = { id, range: checkedRange(range), cancel: new AbortController() }
      jobs.set(id, job)
      waiting.push(job)
      if (running < concurrency) void work()
    },
  })
  void channel.closed.then(() => jobs.forEach((job) => job.cancel.abort()))
}
