import { setMaxListeners } from 'node:events'
import { InterruptedError } from './errors.js'

export interface Deferred<T> {
  promise: Promise<T>
  resolve: (value: T) => void
  reject: (reason: unknown) => void
}

export function deferred<T = void>(): Deferred<T> {
  const parts = {} as Deferred<T>
  parts.promise = new Promise<T>((resolve, reject) => Object.assign(parts, { resolve, reject }))
  return parts
}

/** Settles like `promise`, or rejects with an InterruptedError as soon as `signal` aborts. */
export async function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise
  const outcome = deferred<T>()
  const abort = (): void => outcome.reject(new InterruptedError('interrupted', { cause: signal.reason }))
  if (signal.aborted) abort()
  signal.addEventListener('abort', abort)
  promise.then(outcome.resolve, outcome.reject)
  try {
    return await outcome.promise
  } finally {
    signal.removeEventListener('abort', abort)
  }
}

/** Tells listeners and waiters that some state has changed. They read the state themselves. */
export class Notifier {
  readonly #listeners = new Set<() => void>()

  /** Returns the function that unsubscribes. */
  subscribe(listener: () => void): () => void {
    this.#listeners.add(listener)
    return () => void this.#listeners.delete(listener)
  }

  notify(): void {
    for (const listener of [...this.#listeners]) listener()
  }

  /** Resolves at the next change, or after `timeoutMs`. */
  async next(signal?: AbortSignal, timeoutMs?: number): Promise<void> {
    const changed = deferred()
    const unsubscribe = this.subscribe(changed.resolve)
    const timer = timeoutMs === undefined ? undefined : setTimeout(changed.resolve, timeoutMs)
    try {
      await unlessAborted(changed.promise, signal)
    } finally {
      clearTimeout(timer)
      unsubscribe()
    }
  }

  async until(condition: () => boolean, signal?: AbortSignal): Promise<void> {
    while (!condition()) await this.next(signal)
  }
}

/** Resolves after `ms`, or rejects with an InterruptedError as soon as `signal` aborts. */
export const pause = (signal: AbortSignal, ms: number): Promise<void> => new Notifier().next(signal, ms)

/** An AbortController that any number of tasks may listen to, without Node's warning of a leak. */
export function sharedAbort(): AbortController {
  const controller = new AbortController()
  setMaxListeners(0, controller.signal)
  return controller
}

export function ignore(): void {}
