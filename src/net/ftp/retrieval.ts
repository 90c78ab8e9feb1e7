// One RETR: its data connection, and the reply that says whether all of the file came.
import type { Socket } from 'node:net'
import { deferred, unlessAborted } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { throwIfInterrupted } from '../../util/errors.js'
import type { ByteRange } from '../../util/ranges.js'
import type { Sink } from '../source.js'
import { ftpFault, replyFault } from './faults.js'
import type { Reply } from './replies.js'

/** How long a server may take to notice that a transfer was given up. A new login is quicker than a longer wait. */
const ABANDON_MS = 1000

export class Retrieval {
  /** The server has said that it sent all. */
  isComplete = false
  readonly #chunks: AsyncIterator<Buffer, undefined>
  #unread: Buffer | undefined

  constructor(
    private readonly data: Socket,
    /** The offset in the file of the next byte. */
    public position: number,
    private readonly outcome: Promise<Reply>,
  ) {
    this.#chunks = data[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>
    // A server that has failed may leave the data connection open.
    outcome.then((reply) => reply.code >= 400 && data.destroy(replyFault(reply)), swallow)
  }

  /** Skips to `range`, and writes as much of it as the file has. */
  async deliver(range: ByteRange, sink: Sink, signal: AbortSignal): Promise<void> {
    while (this.position < range.end) {
      const chunk = await this.#peek(signal)
      if (!chunk) return
      throwIfInterrupted(signal)
      const isSkipping = this.position < range.start
      const length = Math.min(chunk.length, (isSkipping ? range.start : range.end) - this.position)
      this.#unread = length < chunk.length ? chunk.subarray(length) : undefined
      this.position += length
      if (isSkipping) sink.alive()
      else if (!sink.write(chunk.subarray(0, length)) && this.position < range.end)
        await unlessAborted(sink.drained(), signal)
    }
  }

  /** Whether the file ends here. */
  async hasEnded(signal: AbortSignal): Promise<boolean> {
    return (await this.#peek(signal)) === undefined
  }

  /** Ends it. Says whether its session can take another command. */
  async close(): Promise<boolean> {
    this.data.destroy()
    const { promise, resolve } = deferred<boolean>()
    const timer = setTimeout(resolve, ABANDON_MS, false)
    this.outcome.then(
      ({ code }) => resolve(code !== 421),
      () => resolve(false),
    )
    return promise.finally(() => clearTimeout(timer))
  }

  /** A closed connection is the end of the file only if the server then says so. */
  async #peek(signal: AbortSignal): Promise<Buffer | undefined> {
    try {
      this.#unread ??= (await unlessAborted(this.#chunks.next(), signal)).value
      if (this.#unread) return this.#unread
      const reply = await unlessAborted(this.outcome, signal)
      if (reply.code >= 300) throw replyFault(reply)
      this.isComplete = true
      return undefined
    } catch (error) {
      throw ftpFault(error)
    }
  }
}
