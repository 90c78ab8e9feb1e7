import type { OnReadOpts, Socket } from 'node:net'
import { deferred, type Deferred } from '../../util/async.js'
import { InterruptedError } from '../../util/errors.js'
import { KiB } from '../../util/units.js'
import { silenceFault } from '../source.js'
import { networkFault } from './faults.js'

// Every socket reads into this one buffer, which stays in the processor's cache and leaves no garbage.
const BODY_BUFFER = Buffer.allocUnsafeSlow(256 * KiB)
// What arrives with a head has to be copied aside until the head is judged, so little is read with it.
const HEAD_BUFFER = BODY_BUFFER.subarray(0, 4 * KiB)

/** Takes bytes that are valid only during the call. Returns nothing to get more, or how many of these it used. */
export type Step = (bytes: Buffer) => number | undefined

/** Lends the place for the next read. A wait that ends without that read closes the socket, so the loan ends with it. */
export type Room = () => Uint8Array | undefined

/** What ends a wait on the network. */
export interface Watch {
  readonly signal?: AbortSignal
  /** The longest silence. Without it the caller keeps the time. */
  readonly patienceMs?: number
}

/** A socket that is read only while somebody wants its bytes. */
export class Connection {
  /** Whom we reach: an IP address, or a host name that a proxy resolves. */
  address = ''
  /** Bytes that have arrived. */
  received = 0
  /** Whether the middle of a body is next. */
  inBody = false
  #socket!: Socket
  readonly #backlog: Buffer[] = []
  #reader: { step: Step; room?: Room; outcome: Deferred<boolean>; timer?: NodeJS.Timeout } | undefined
  #ended = false
  #failure: Error | undefined
  #watch: Watch = {}

  /** For `connect`. A socket that cannot take it, such as a tunnel, gives `data` events. */
  readonly onread: OnReadOpts = {
    buffer: () => (this.inBody ? (this.#reader?.room?.() ?? BODY_BUFFER) : HEAD_BUFFER),
    callback: (length, { buffer, byteOffset }) => {
      this.#receive(Buffer.from(buffer, byteOffset, length))
      return true
    },
  }

  attach(socket: Socket, address: string): this {
    this.#socket = socket
    this.address = address
    socket.on('data', this.#receive).on('end', this.#end).on('close', this.#end)
    socket.on('error', (error) => this.#end(networkFault(error)))
    return this
  }

  /** Gives up the socket, once a proxy has made a tunnel of it. */
  detach(): void {
    this.watch({})
    this.#socket.off('data', this.#receive)
  }

  /** It is open, and nothing unasked has come. */
  get clean(): boolean {
    return !this.#ended && this.#backlog.length === 0
  }

  watch(watch: Watch): void {
    this.#watch.signal?.removeEventListener('abort', this.close)
    this.#watch = watch
    if (watch.signal?.aborted) this.close()
    else watch.signal?.addEventListener('abort', this.close)
  }

  /** An idle connection does not keep the process alive. */
  setIdle(idle: boolean): void {
    if (idle) this.#socket.unref().resume()
    else this.#socket.ref()
  }

  write(text: string): void {
    this.#socket.write(text)
  }

  /** Stops reading until the next `consume`. */
  pause(): void {
    this.#socket.pause()
  }

  /** Feeds `step` until it has enough (true) or the other side has closed (false). */
  consume(step: Step, room?: Room): Promise<boolean> {
    const outcome = deferred<boolean>()
    this.#reader = { step, room, outcome }
    for (let bytes; this.#reader && (bytes = this.#backlog.shift());) {
      const rest = this.#feed(bytes)
      if (rest) this.#backlog.unshift(rest)
    }
    if (this.#ended) this.#settle(this.#failure ?? false)
    else if (this.#reader) {
      const { patienceMs } = this.#watch
      if (patienceMs) this.#reader.timer = setTimeout(() => this.#end(silenceFault(patienceMs)), patienceMs)
      if (this.#socket.isPaused()) this.#socket.resume()
    }
    return outcome.promise
  }

  readonly close = (): void => {
    this.#watch.signal?.removeEventListener('abort', this.close)
    this.#backlog.length = 0
    this.#failure = new InterruptedError()
    this.#end()
  }

  readonly #receive = (bytes: Buffer): void => {
    if (this.#ended) return
    this.received += bytes.length
    this.#reader?.timer?.refresh()
    const rest = this.#reader ? this.#feed(bytes) : bytes
    if (!rest || this.#ended) return
    this.#backlog.push(Buffer.from(rest))
    this.pause()
  }

  /** Returns what the reader left. */
  #feed(bytes: Buffer): Buffer | undefined {
    try {
      const used = this.#reader!.step(bytes)
      if (used === undefined) return undefined
      this.#settle(true)
      return used < bytes.length ? bytes.subarray(used) : undefined
    } catch (error) {
      this.#settle(error as Error)
      this.close()
      return undefined
    }
  }

  readonly #end = (cause?: unknown): void => {
    if (!this.#ended && cause instanceof Error) this.#failure = cause
    this.#ended = true
    this.#socket.destroy()
    this.#settle(this.#failure ?? false)
  }

  #settle(result: boolean | Error): void {
    if (!this.#reader) return
    const { outcome, timer } = this.#reader
    this.#reader = undefined
    clearTimeout(timer)
    if (typeof result === 'boolean') outcome.resolve(result)
    else outcome.reject(result)
  }
}
