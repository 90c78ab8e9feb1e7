import { log } from '../../util/debug-log.js'
import { InterruptedError, messageOf, throwIfInterrupted } from '../../util/errors.js'
import { VERSION } from '../../util/package.js'
import { isFault } from '../source.js'
import { requireCertificateTaken } from './certificate-page.js'
import type { Connection, Message } from './connection.js'
import { Dialer, isVersionRefusal, type Call, type DialerOptions } from './dialer.js'
import { restFault } from './faults.js'
import type { Headers } from './head.js'
import { checkHeaders, encodeHeader, quotaResetMs, retryAfterMs, shownHeaders } from './headers.js'
import { Host, MAX_HOST_CONNECTIONS, type Claim, type Lease } from './host.js'
import { Logins, type LoginOptions } from './logins.js'
import type { ModelHub } from './model-hub/hub.js'
import { Reply } from './reply.js'
import { proxyHeaders } from './tunnel.js'

const MAX_KNOWN_HOSTS = 1024
// A new connection that is silent this long, beside others, is taken to be queued behind them.
const UNANSWERED_MS = 3000
/** Upgrade Required, and HTTP Version Not Supported. */
const VERSION_REFUSALS = [426, 505]

export interface AgentOptions extends DialerOptions, LoginOptions {
  userAgent?: string
  onNote?: (text: string) => void
}

export interface Request extends Claim, Call {
  readonly headers: Headers
  readonly http2?: boolean
}

const suits = ({ endpoint }: Connection, { checkCertificate }: Request): boolean =>
  !endpoint.isUnchecked || checkCertificate === false

/** Sends single GET requests, within what each host allows. */
export class Agent {
  readonly dialer: Dialer
  readonly logins: Logins
  readonly #userAgent: string
  readonly #hosts = new Map<string, Host>()
  readonly #onNote: AgentOptions['onNote']
  #modelHub: Promise<ModelHub> | undefined
  #closed = false

  constructor(options: AgentOptions) {
    this.dialer = new Dialer(options)
    this.logins = new Logins(options)
    this.#userAgent = options.userAgent ?? `rootget/${VERSION}`
    this.#onNote = options.onNote
    checkHeaders([['User-Agent', this.#userAgent]])
  }

  modelHub(): Promise<ModelHub> {
    this.#modelHub ??= import('./model-hub/hub.js').then(({ ModelHub }) => new ModelHub(this.#onNote))
    return this.#modelHub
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

  /** Sends again by itself only what failed through our own doing: a stale connection, one too many, or the wrong version of HTTP. */
  async send(request: Request): Promise<Reply> {
    for (let spare = MAX_HOST_CONNECTIONS; ; spare--) {
      if (this.#closed) throw new InterruptedError()
      throwIfInterrupted(request.signal)
      const host = this.hostOf(request.url)
      const lease = await host.acquire(request)
      const reply = await this.#exchange(request, host, lease, spare > 0)
      if (!reply) continue
      const { status, headers } = reply
      if (status === 400 && request.url.protocol === 'https:') await requireCertificateTaken(reply)
      // A partial gateway's 503 is about one file, not about the host.
      if (status < 400 || status === 404 || status === 416 || 'x-available-ranges' in headers) return reply
      const quotaMs = status === 429 ? quotaResetMs(headers) : 0
      const restMs = quotaMs || retryAfterMs(headers)
      const tooMany = (status === 429 || status === 503) && lease.crowded && !quotaMs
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
  async #exchange(
    request: Request,
    host: Host,
    lease: Lease,
    mayRepeat: boolean,
  ): Promise<Reply | undefined> {
    const { url, publicOnly } = request
    if (lease.connection && !suits(lease.connection, request)) {
      lease.connection.close()
      lease.connection = undefined
    }
    const received = lease.connection?.received ?? 0
    const started = performance.now()
    const offersHttp2 = request.http2 === true || host.needsHttp2
    const mayUpgrade = url.protocol === 'https:' && !offersHttp2
    try {
      if (lease.connection && publicOnly) await this.dialer.requirePublic(lease.connection.endpoint.address)
      lease.connection ??= await this.dialer.dial(request, offersHttp2)
      log('info', 'request', () => `GET ${url.href} ${shownHeaders(request.headers)}`)
      const sentAt = performance.now()
      const answer = await lease.connection.send(this.#messageOf(request), request)
      const reply = new Reply(answer, url, lease, performance.now() - sentAt)
      log('info', 'reply', () => `${reply.status} ${url.href} ${shownHeaders(Object.entries(reply.headers))}`)
      if (!mayUpgrade || !VERSION_REFUSALS.includes(reply.status)) return reply
      host.needsHttp2 = true
      reply.close()
      return undefined
    } catch (error) {
      log('info', 'reply', () => `none from ${url.href} ${messageOf(error)}`)
      const unanswered = (lease.connection?.received ?? 0) === received
      const isForeign = !unanswered && received === 0 && lease.connection?.endpoint.mayNeedHttp2
      if (mayUpgrade && (isVersionRefusal(error) || isForeign)) {
        host.needsHttp2 = true
        lease.connection?.close()
        lease.release()
        return undefined
      }
      const dropped = unanswered && isFault(error, 'network')
      const slow = performance.now() - started > UNANSWERED_MS
      const tooMany = received === 0 && unanswered && lease.crowded && (dropped || slow)
      if (tooMany) lease.refused()
      lease.connection?.close()
      lease.release()
      if (mayRepeat && dropped && !slow && (received > 0 || tooMany)) return undefined
      throw error
    }
  }

  #messageOf({ url, headers }: Request): Message {
    const proxy = this.dialer.forwarderOf(url)
    const given = new Set(headers.map(([name]) => name.toLowerCase()))
    const defaults: Headers = [
      ['Host', url.host],
      ['User-Agent', this.#userAgent],
      ['Accept', '*/*'],
      ['Accept-Encoding', 'identity'],
      ...(proxy ? proxyHeaders(proxy) : []),
    ]
    const all = [...defaults.filter(([name]) => !given.has(name.toLowerCase())), ...headers]
    return {
      method: 'GET',
      target: (proxy ? url.origin : '') + url.pathname + url.search,
      headers: all.map(([name, value]) => [name, encodeHeader(value)]),
    }
  }
}
