// JSON-RPC as aria2 speaks it, apart from the transport.
import * as v from 'valibot'
import { messageOf, RootgetError, UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import { MiB } from '../../util/units.js'
import type { Log } from '../log.js'
import { struct, type Method, type Methods } from './method.js'

export const MAX_REQUEST_BYTES = 8 * MiB
/** In one request, counting those in batches and multicalls. */
export const MAX_CALLS = 2000

export const NOTIFICATIONS = {
  start: 'aria2.onDownloadStart',
  pause: 'aria2.onDownloadPause',
  stop: 'aria2.onDownloadStop',
  complete: 'aria2.onDownloadComplete',
  error: 'aria2.onDownloadError',
  torrentComplete: 'aria2.onBtDownloadComplete',
} as const

export interface Reply {
  /** For HTTP. Clients take any 2xx as success. */
  readonly status: number
  readonly body: unknown
}

interface Fault {
  code: number
  message: string
  /** What a command would exit with. aria2's `code` is 1 for every failed method. */
  data?: { exitCode: number }
}

type Outcome = { result: unknown } | { error: Fault }

const isStruct = (value: unknown): value is Record<string, unknown> => v.is(struct, value)

export function faultReply(status: number, code: number, message: string, id: unknown = null): Reply {
  return { status, body: { id, jsonrpc: '2.0', error: { code, message } } }
}

function callsIn(request: unknown): number {
  const inner: unknown = isStruct(request) && request.method === 'system.multicall' && request.params
  const list: unknown = Array.isArray(inner) && inner.at(-1)
  return Array.isArray(list) ? Math.max(list.length, 1) : 1
}

/**
 * Each call sees what those before it did. Only a run of `addUri` overlaps, since it keeps its own order:
 * that way a thousand downloads share a few syncs.
 */
async function inOrder<T>(calls: unknown[], run: (call: unknown) => Promise<T>): Promise<T[]> {
  const results: T[] = []
  const adding: Promise<T>[] = []
  for (const call of calls) {
    if (isStruct(call) && (call.method ?? call.methodName) === 'aria2.addUri') adding.push(run(call))
    else results.push(...(await Promise.all(adding.splice(0))), await run(call))
  }
  return [...results, ...(await Promise.all(adding))]
}

export class Dispatcher {
  readonly #methods: Map<string, Method>
  readonly #admits: (token: string | undefined) => boolean
  readonly #log: Log

  constructor(methods: Methods, admits: (token: string | undefined) => boolean, log: Log) {
    this.#methods = new Map(Object.entries(methods))
    this.#admits = admits
    this.#log = log
  }

  get needsSecret(): boolean {
    return !this.#admits(undefined)
  }

  /** Answers a request or a batch, and never rejects. `onLogin` is called before each call that has the secret. */
  async answer(text: string, onLogin?: () => void): Promise<Reply> {
    let message: unknown
    try {
      message = JSON.parse(text)
    } catch {
      message = undefined
    }
    if (typeof message !== 'object' || message === null) return faultReply(500, -32700, 'Parse error.')
    const requests: unknown[] = Array.isArray(message) ? message : [message]
    if (requests.reduce<number>((sum, request) => sum + callsIn(request), 0) > MAX_CALLS) {
      return faultReply(400, -32600, `A request may hold at most ${MAX_CALLS} calls.`)
    }
    if (!Array.isArray(message)) return this.#answerOne(message, onLogin)
    const replies = await inOrder(requests, (request) => this.#answerOne(request, onLogin))
    return { status: 200, body: replies.map(({ body }) => body) }
  }

  // The `jsonrpc` member is not required: the npm client misspells it.
  async #answerOne(request: unknown, onLogin?: () => void): Promise<Reply> {
    const { id, method, params = [] } = isStruct(request) ? request : ({} as Record<string, unknown>)
    if (id !== null && typeof id !== 'string' && typeof id !== 'number') {
      return faultReply(400, -32600, 'Invalid Request.')
    }
    if (typeof method !== 'string') return faultReply(400, -32600, 'Invalid Request.', id)
    if (!Array.isArray(params)) return faultReply(500, -32602, 'Invalid params.', id)
    const outcome = await this.#attempt(() =>
      method === 'system.multicall' ? this.#multicall(params, onLogin) : this.#call(method, params, onLogin),
    )
    return { status: 'error' in outcome ? 400 : 200, body: { id, jsonrpc: '2.0', ...outcome } }
  }

  async #multicall(params: unknown[], onLogin?: () => void): Promise<unknown[]> {
    const calls = params.at(-1)
    if (!Array.isArray(calls)) throw new UsageError('The parameter at 0 has wrong type.')
    return inOrder(calls, async (call) => {
      const outcome = await this.#attempt(() => {
        const { methodName, params = [] } = isStruct(call) ? call : ({} as Record<string, unknown>)
        if (typeof methodName !== 'string' || !Array.isArray(params)) {
          throw new UsageError('system.multicall expected struct.')
        }
        if (methodName === 'system.multicall') throw new UsageError('Recursive system.multicall forbidden.')
        return this.#call(methodName, params, onLogin)
      })
      return 'error' in outcome ? outcome.error : [outcome.result]
    })
  }

  #call(name: string, given: unknown[], onLogin?: () => void): unknown {
    const [first, ...rest] = given
    const token = typeof first === 'string' && first.startsWith('token:') ? first.slice(6) : undefined
    const params = token === undefined ? given : rest
    const trusted = this.#admits(token)
    if (trusted) onLogin?.()
    if (name === 'system.listNotifications') return Object.values(NOTIFICATIONS)
    if (name === 'system.listMethods') {
      return [...this.#methods.keys(), 'system.multicall', 'system.listMethods', 'system.listNotifications']
    }
    if (!trusted) throw new Unauthorized()
    const method = this.#methods.get(name)
    if (method) return method(params)
    throw new UsageError(`No such method: ${quoted(name).slice(1, -1)}`)
  }

  async #attempt(work: () => unknown): Promise<Outcome> {
    try {
      return { result: await work() }
    } catch (error) {
      const fault = { code: 1, message: messageOf(error) }
      if (error instanceof RootgetError) return { error: { ...fault, data: { exitCode: error.exitCode } } }
      if (!(error instanceof Unauthorized)) this.#log.error({ err: error }, 'a call failed unexpectedly')
      return { error: fault }
    }
  }
}

/** Clients compare the message. */
class Unauthorized extends Error {
  override readonly message = 'Unauthorized'
}
