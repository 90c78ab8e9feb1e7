// One file on an FTP server, read in ranges.
import { swallow } from '../../util/debug-log.js'
import { InterruptedError } from '../../util/errors.js'
import { SourceFault, wrongSize, type Description, type FetchRequest } from '../source.js'
import { badReply } from './faults.js'
import type { Retrieval } from './retrieval.js'
import type { Session } from './session.js'
import type { Ask, Sessions } from './sessions.js'

const CHECK_MS = 500

/** A transfer under way, and what the server said of the file just before it. */
interface Reading {
  readonly session: Session
  readonly retrieval: Retrieval
  readonly description: Description
}

export class FtpFile {
  /** The server can start in the middle of a file. */
  restarts = true
  /** The address at which the server was reached, or its name behind a proxy. */
  address: string | undefined
  /** Without restarts, a transfer is kept open for the next fetch. */
  #parked: { reading: Reading; timer: NodeJS.Timeout } | undefined
  #isClosed = false

  constructor(
    readonly sessions: Sessions,
    readonly path: string,
  ) {}

  async describe(ask: Ask): Promise<Description> {
    const { signal } = ask
    const [session, description] = await this.sessions.take(ask, async (taken) => {
      this.restarts = await taken.canRestart(signal)
      return taken.describe(this.path, signal)
    })
    let isReusable = false
    try {
      // Without a size, only an attempt to read it shows whether the file is there.
      isReusable =
        description.size !== undefined || (await (await session.retrieve(this.path, 0, signal)).close())
      return description
    } catch (error) {
      isReusable = error instanceof SourceFault && error.kind === 'not-found'
      throw error
    } finally {
      this.sessions.release(session, isReusable)
    }
  }

  /** Returns the file's size, if the server has said it or the transfer has shown it. */
  async read(request: FetchRequest, mayEndEarly = false): Promise<number | undefined> {
    const { range, sink, signal, oneReply } = request
    const reading = this.#takeParked(request) ?? (await this.#open(request))
    const { retrieval, description } = reading
    const { size } = description
    try {
      if (oneReply && retrieval.position < range.start)
        throw new SourceFault('whole-only', 'it cannot start in the middle of a file')
      await retrieval.deliver(
        { start: range.start, end: Math.min(range.end, size ?? Infinity) },
        sink,
        signal,
      )
      const hasEnded =
        retrieval.isComplete || (retrieval.position === size && (await retrieval.hasEnded(signal)))
      if (hasEnded && size !== undefined && retrieval.position < size)
        throw new SourceFault('network', 'it sent less than the size that it gave')
      if (oneReply && !hasEnded && retrieval.position === size)
        throw badReply('it sent more than the size that it gave')
      if (retrieval.position < range.end && range.end < Infinity && !mayEndEarly)
        throw wrongSize(retrieval.position, request.size ?? range.end)
    } catch (error) {
      void this.#end(reading)
      throw error
    }
    if (oneReply) await this.#requireUnchanged(reading, oneReply, signal)
    else if (this.restarts || retrieval.isComplete || this.#isClosed) await this.#end(reading)
    else this.#park(reading)
    return retrieval.isComplete ? retrieval.position : size
  }

  close(): void {
    this.#isClosed = true
    const reading = this.#unpark()
    if (reading) void this.#end(reading)
  }

  async #open({ range, size, sink, signal, oneReply }: FetchRequest): Promise<Reading> {
    const ask = { signal, onWait: () => sink.alive() }
    const [session, description] = await this.sessions.take(ask, (taken) => taken.describe(this.path, signal))
    this.address = session.route.address
    try {
      sink.alive()
      oneReply?.(description)
      if (size !== undefined && (description.size ?? size) !== size)
        throw wrongSize(description.size ?? 0, size)
      const start = Math.min(range.start, description.size ?? Infinity)
      const retrieval = await session.retrieve(this.path, start, signal)
      if (retrieval.position < start) this.restarts = false
      return { session, retrieval, description }
    } catch (error) {
      this.sessions.release(session, error instanceof SourceFault && error.kind === 'not-found')
      throw error
    }
  }

  /** SIZE and MDTM are no part of the transfer, so they are asked again after it: the file may have changed between. */
  async #requireUnchanged(
    { session, retrieval, description }: Reading,
    oneReply: (description: Description) => void,
    signal: AbortSignal,
  ): Promise<void> {
    const after = (await retrieval.close())
      ? await session.describe(this.path, signal).catch(swallow)
      : undefined
    this.sessions.release(session, after !== undefined)
    if (signal.aborted) throw new InterruptedError()
    if (after && after.validators?.date !== description.validators?.date) oneReply(after)
  }

  async #end({ session, retrieval }: Reading): Promise<void> {
    this.sessions.release(session, await retrieval.close())
  }

  #park(reading: Reading): void {
    const giveWay = (): void => {
      const parked = this.#unpark()
      if (parked) void this.#end(parked)
    }
    giveWay()
    const timer = setInterval(() => this.sessions.isContended && giveWay(), CHECK_MS).unref()
    this.#parked = { reading, timer }
  }

  #unpark(): Reading | undefined {
    const { reading, timer } = this.#parked ?? {}
    clearInterval(timer)
    this.#parked = undefined
    return reading
  }

  #takeParked({ range, oneReply }: FetchRequest): Reading | undefined {
    const reading = this.#unpark()
    if (!reading || (!oneReply && reading.retrieval.position <= range.start)) return reading
    void this.#end(reading)
    return undefined
  }
}
