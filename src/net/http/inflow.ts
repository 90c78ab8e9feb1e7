import { deferred, ignore, type Deferred } from '../../util/async.js'
import { InterruptedError } from '../../util/errors.js'
import { silenceFault } from '../source.js'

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

/** Where the bytes come from: a socket, or undici. */
export interface Tap {
  pause(): void
  resume(): void
  destroy(): void
}

/** Bytes that flow only while somebody wants them. */
export class Inflow {
  /** Bytes that have arrived. */
  received = 0
  /** Whether the middle of a body is next. */
  inBody = false
  protected tap: Tap
  readonly #backlog: Buffer[] = []
  #reader: { step: Step; room?: Room; outcome: Deferred<boolean>; timer?: NodeJS.Timeout } | undefined
  #isPaused = false
  #ended = false
  #failure: Error | undefined
  #watch: Watch = {}

  constructor(tap: Tap = { pause: ignore, resume: ignore, destroy: ignore }) {
    this.tap = tap
  }

  /** It is open, and nothing unasked has come. */
  get clean(): boolean {
    return !this.#ended && this.#backlog.length === 0
  }

  /** It has ended in good order, and all of it has been read. */
  get isExhausted(): boolean {
    return this.#ended && !this.#failure && this.#backlog.length === 0
  }

  /** Bytes that have come, and have not been read. */
  get waiting(): number {
    return this.#backlog.reduce((sum, { length }) => sum + length, 0)
  }

  /** Its reader has a place of its own for the bytes, or none is reading. */
  protected get lendsRoom(): boolean {
    return !this.#reader || this.#reader.room !== undefined
  }

  protected get room(): Uint8Array | undefined {
    return this.#reader?.room?.()
  }

  watch(watch: Watch): void {
    this.#watch.signal?.removeEventListener('abort', this.close)
    this.#watch = watch
    if (watch.signal?.aborted) this.close()
    else watch.signal?.addEventListener('abort', this.close)
  }

  /** Stops reading until the next `consume`. */
  pause(): void {
    if (this.#ended) return
    this.#isPaused = true
    this.tap.pause()
  }

  resume(): void {
    if (!this.#isPaused) return
    this.#isPaused = false
    this.tap.resume()
  }

  /** Feeds `step` until it has enough (true) or the other side has closed (false). */
  consume(step: Step, room?: Room): Promise<boolean> {
    const outcome = deferred<boolean>()
    this.#reader = { step, room, outcome }
    while (this.#reader) {
      const bytes = this.#backlog.shift()
      if (!bytes) break
      const rest = this.#feed(step, bytes)
      if (rest) this.#backlog.unshift(rest)
    }
    if (this.#ended) this.#settle(this.#failure ?? false)
    else if (this.#reader) {
      const { patienceMs } = this.#watch
      if (patienceMs) this.#reader.timer = setTimeout(() => this.end(silenceFault(patienceMs)), patienceMs)
      this.resume()
    }
    return outcome.promise
  }

  /** The next `consume` gets these first. They are not copied. */
  unread(chunks: readonly Buffer[]): void {
    this.#backlog.unshift(...chunks.filter(({ length }) => length > 0))
  }

  /** The bytes need be valid only during the call. */
  readonly receive = (bytes: Buffer): void => {
    if (this.#ended) return
    this.received += bytes.length
    this.#reader?.timer?.refresh()
    const rest = this.#reader ? this.#feed(this.#reader.step, bytes) : bytes
    if (!rest || this.#ended) return
    this.#backlog.push(Buffer.from(rest))
    this.pause()
  }

  /** No more will come. What has come can still be read, and after it comes `cause`, if that is an error. */
  readonly end = (cause?: unknown): void => {
    if (!this.#ended) {
      if (cause instanceof Error) this.#failure = cause
      this.#ended = true
      this.tap.destroy()
    }
    this.#settle(this.#failure ?? false)
  }

  readonly close = (): void => {
    this.#watch.signal?.removeEventListener('abort', this.close)
    this.#backlog.length = 0
    this.#failure = new InterruptedError()
    this.end()
  }

  /** Returns what the reader left. */
  #feed(step: Step, bytes: Buffer): Buffer | undefined {
    try {
      const used = step(bytes)
      if (used === undefined) return undefined
      this.#settle(true)
      return used < bytes.length ? bytes.subarray(used) : undefined
    } catch (error) {
      this.#settle(error as Error)
      this.close()
      return undefined
    }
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
