import { deferred, Notifier, unlessAborted, type Deferred } from '../../../util/async.js'
import { log } from '../../../util/debug-log.js'
import { throwIfInterrupted } from '../../../util/errors.js'
import { lengthOf, type ByteRange } from '../../../util/ranges.js'
import { SourceFault, type Sink } from '../../source.js'
import type { Channel } from './channel.js'
import { Outcome, Reply, Request, type Done } from './messages.generated.js'
import { Allowance, keyFault, MAX_REPLY_BYTES, MAX_REQUESTS, violation } from './protocol.js'

/** How long a peer may stay silent after a cancellation, before the channel is taken for dead. */
const CANCEL_MS = 10_000
const BUSY_RETRY_MS = 5000
const ALIVE_EVERY_MS = 100
/** Silence is counted in looks, so that a stop of this process is not taken for the peer's. */
const SILENT_LOOKS = 6

interface Pending {
  /** Nothing once it is cancelled. */
  sink: Sink | undefined
  left: number
  readonly done: Deferred<Done>
}

export function faultOf(outcome: Outcome): SourceFault {
  switch (outcome) {
    case Outcome.NOT_FOUND:
      return new SourceFault('not-found', 'it does not have the file')
    case Outcome.NOT_HELD:
      return new SourceFault('not-held', 'it does not have that part')
    case Outcome.BUSY:
      return new SourceFault('busy', 'it has too many peers', { retryAfterMs: BUSY_RETRY_MS })
    default:
      return new SourceFault('bad-reply', 'it could not read its copy')
  }
}

/** The asking end of a channel. Requests are pipelined, and each may be cancelled. */
export class Requester {
  readonly channel: Channel
  readonly #name: string
  readonly #pending = new Map<number, Pending>()
  readonly #freed = new Notifier()
  #lastId = 0
  #heardAt = 0
  #aliveAt = 0
  #watchdog: NodeJS.Timeout | undefined

  /** `name` is for the log. `onNews` gets the replies that answer no request. */
  constructor(channel: Channel, name: string, onNews?: (reply: Reply) => void) {
    this.#name = name
    this.channel = channel
    const allowance = new Allowance()
    channel.listen({
      maxMessageBytes: MAX_REPLY_BYTES,
      payload: (id, bytes) => this.#onPayload(id, bytes),
      message: (bytes) => {
        const reply = Reply.decode(bytes)
        if (reply.done?.id === 0) throw reply.welcome ? keyFault('needed') : faultOf(reply.done.outcome)
        if (reply.done) return this.#onDone(reply.done)
        allowance.spend(1 + bytes.length / 128)
        onNews?.(reply)
      },
    })
    void channel.closed.then((fault) => {
      clearInterval(this.#watchdog)
      for (const { done } of this.#pending.values()) done.reject(fault)
      this.#pending.clear()
      this.#freed.notify()
    })
  }

  /** The bytes that have been asked for, and have not come. */
  get owedBytes(): number {
    return [...this.#pending.values()].reduce((sum, { left }) => sum + left, 0)
  }

  /** Closes the channel once it has owed an answer, and sent nothing, for `ms`. */
  closeIfSilentFor(ms: number): void {
    let heardAt = this.#heardAt
    let looks = 0
    const timer = setInterval(() => {
      const isSilent = this.#pending.size > 0 && heardAt === this.#heardAt && !this.channel.isPaused
      looks = isSilent ? looks + 1 : 0
      heardAt = this.#heardAt
      if (looks >= SILENT_LOOKS) this.channel.close(new SourceFault('network', 'it stopped answering'))
    }, ms / SILENT_LOOKS).unref()
    void this.channel.closed.then(() => clearInterval(timer))
  }

  /** Writes at most `range` to the sink. Resolves with how many bytes of it did not come. */
  async request(range: ByteRange, sink: Sink, signal: AbortSignal): Promise<Done & { missing: number }> {
    while (this.#pending.size >= MAX_REQUESTS) await this.#freed.next(signal)
    throwIfInterrupted(signal)
    if (!this.channel.isOpen) throw await this.channel.closed
    this.#lastId = (this.#lastId % 0xffff_ffff) + 1
    const id = this.#lastId
    log('debug', 'peer', () => `${this.#name}: request ${id} asks for ${range.start}-${range.end}`)
    const pending: Pending = { sink, left: lengthOf(range), done: deferred() }
    this.#pending.set(id, pending)
    void this.channel.sendMessage(Request.encode({ id, range }))
    const cancel = (): void => {
      log('debug', 'peer', () => `${this.#name}: request ${id} is cancelled`)
      pending.sink = undefined
      void this.channel.sendMessage(Request.encode({ id, cancel: true }))
      this.#watch()
    }
    signal.addEventListener('abort', cancel)
    try {
      const done = await unlessAborted(pending.done.promise, signal)
      if (done.outcome !== Outcome.OK) throw faultOf(done.outcome)
      return { ...done, missing: pending.left }
    } finally {
      signal.removeEventListener('abort', cancel)
    }
  }

  #onPayload(id: number, bytes: Uint8Array): void {
    const pending = this.#pending.get(id)
    if (!pending || bytes.length > pending.left) throw violation('data that was not asked for')
    pending.left -= bytes.length
    this.#heardAt = performance.now()
    const { sink } = pending
    if (sink && !sink.write(bytes)) this.#pauseFor(sink, pending)
    if (sink && this.#heardAt - this.#aliveAt > ALIVE_EVERY_MS) this.#reassure(pending)
  }

  #pauseFor(sink: Sink, cause: Pending): void {
    // The others are held up by us, not by the peer.
    const timer = setInterval(() => this.#reassure(cause), ALIVE_EVERY_MS)
    const ready = deferred()
    const unsubscribe = this.#freed.subscribe(() => {
      if (!cause.sink || !this.channel.isOpen) ready.resolve()
    })
    void sink.drained().then(ready.resolve)
    this.channel.pauseUntil(
      ready.promise.then(() => {
        clearInterval(timer)
        unsubscribe()
      }),
    )
  }

  /** Tells the requests that wait behind `active` that they have not been forgotten. */
  #reassure(active: Pending): void {
    this.#aliveAt = performance.now()
    for (const other of this.#pending.values()) if (other !== active) other.sink?.alive()
  }

  #onDone(done: Done): void {
    const pending = this.#pending.get(done.id)
    if (!pending) throw violation('an answer to no request')
    this.#heardAt = performance.now()
    log('debug', 'peer', () => `${this.#name}: request ${done.id} is answered with ${done.outcome}`)
    this.#pending.delete(done.id)
    pending.done.resolve(done)
    this.#freed.notify()
  }

  #watch(): void {
    this.#freed.notify()
    if (this.#watchdog || !this.channel.isOpen) return
    let heardAt = this.#heardAt
    this.#watchdog = setInterval(() => {
      if ([...this.#pending.values()].every(({ sink }) => sink)) {
        clearInterval(this.#watchdog)
        this.#watchdog = undefined
      } else if (heardAt === this.#heardAt && !this.channel.isPaused) {
        this.channel.close(new SourceFault('network', 'it stopped answering'))
      }
      heardAt = this.#heardAt
    }, CANCEL_MS)
  }
}
