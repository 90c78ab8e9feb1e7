import { log } from '../../util/debug-log.js'
import { InterruptedError, messageOf, throwIfInterrupted } from '../../util/errors.js'
import { VERSION } from '../../util/package.js'
import { isFault } from '../source.js'
import type { Watch } from './connection.js'
import { Dialer, proxyHeaders, type DialerOptions } from './dialer.js'
import { restFault } from './faults.js'
import { formatRequest, readHead, type Headers } from './head.js'
import { checkHeaders, retryAfterMs, shownHeaders } from './headers.js'
import { Host, MAX_HOST_CONNECTIONS, type Claim, type Lease } from './host.js'
import { Reply } from './reply.js'

const MAX_KNOWN_HOSTS = 1024
// A new connection that is silent this long, beside others, is taken to be queued behind them.
const UNANSWERED_MS = 3000

export interface AgentOptions extends DialerOptions {
  userAgent?: string
}

export interface Request extends Claim, Watch {
  readonly url: URL
  readonly headers: Headers
  readonly publicOnly: boolean
}

/** Sends single GET requests, within what each host allows. */
export class Agent {
  readonly dialer: Dialer
  readonly #userAgent: string
  readonly #hosts = new Map<string, Host>()
  #closed = false

  constructor(options: AgentOptions) {
    this.dialer = new Dialer(options)
    this.#userAgent = options.userAgent ?? `rootget/${VERSION}`
    checkHeaders([['User-Agent', this.#userAgent]])
  }

  hostOf({ origin }: URL): Host {
    let host = this.#hosts.get(origin)
    if (!host) {
      if (this.#hosts.size >= MAX_KNOWN_HOSTS) {
        for (const [key, other] of this.#hosts) if (other.unused) this.#hosts.delete(key)
      }
      this.#hosts.set(origin, (host = new Host()))
    }
    return host
  }

  /** Sends again by itself only what failed through our own doing: a stale connection, or one too many. */
  async send(request: Request): Promise<Reply> {
    for (let spare = MAX_HOST_CONNECTIONS; ; spare--) {
      if (this.#closed) throw new InterruptedError()
      throwIfInterrupted(request.signal)
      const host = this.hostOf(request.url)
      const lease = await host.acquire(request)
      const reply = await this.#exchange(request, lease, spare > 0)
      if (!reply) continue
      const { status, headers } = reply
      // A partial gateway's 503 is about one file, not about the host.
      if (status < 400 || status === 404 || status === 416 || 'x-available-ranges' in headers) return reply
      const restMs = retryAfterMs(headers)
      const tooMany = (status === 429 || status === 503) && lease.crowded
      if (!restMs && !(tooMany && spare > 0)) return reply
      if (tooMany) lease.refused()
      if (restMs) host.rest(status, restMs)
      reply.close()
      if (restMs) throw restFault(status, restMs)
    }
  }

  close(): void {
    this.#closed = true
    this.dialer.close()
    for (const host of this.#hosts.values()) host.close()
  }

  /** Gives nothing if the request should be sent again. */
  async #exchange(request: Request, lease: Lease, mayRepeat: boolean): Promise<Reply | undefined> {
    const { url, publicOnly } = request
    const received = lease.connection?.received ?? 0
    const started = Date.now()
    try {
      if (lease.connection && publicOnly) await this.dialer.requirePublic(lease.connection.address)
      const connection = (lease.connection ??= await this.dialer.dial(url, publicOnly, request))
      connection.watch(request)
      connection.write(this.#format(request))
      log('info', 'request', () => `GET ${url.href} ${shownHeaders(request.headers)}`)
      const head = await readHead(connection)
      log('info', 'reply', () => `${head.status} ${url.href} ${shownHeaders(Object.entries(head.headers))}`)
      return new Reply(head, url, lease, connection)
    } catch (error) {
      log('info', 'reply', () => `none from ${url.href} ${messageOf(error)}`)
      const unanswered = (lease.connection?.received ?? 0) === received
      const dropped = unanswered && isFault(error, 'network')
      const slow = Date.now() - started > UNANSWERED_MS
      const tooMany = received === 0 && unanswered && lease.crowded && (dropped || slow)
      if (tooMany) lease.refused()
      lease.connection?.close()
      lease.release()
      if (mayRepeat && dropped && !slow && (received > 0 || tooMany)) return undefined
      throw error
    }
  }

  #format({ url, headers }: Request): string {
    const proxy = this.dialer.forwarderOf(url)
    const given = new Set(headers.map(([name]) => name.toLowerCase()))
    const defaults: Headers = [
      ['Host', url.host],
      ['User-Agent', this.#userAgent],
      ['Accept', '*/*'],
      ['Accept-Encoding', 'identity'],
      ...(proxy ? proxyHeaders(proxy) : []),
    ]
    return formatRequest('GET', (proxy ? url.origin : '') + url.pathname + url.search, [
      ...defaults.filter(([name]) => !given.has(name.toLowerCase())),
      ...headers,
    ])
  }
}
