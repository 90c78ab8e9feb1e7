import type { LookupAddress } from 'node:dns'
import { isIP, type LookupFunction, type OnReadOpts, type Socket } from 'node:net'
import type { ConnectionOptions, TLSSocket } from 'node:tls'
import buildConnector from 'undici/lib/core/connect.js'
import { deferred, ignore, unlessAborted } from '../../util/async.js'
import { codeOf, ExitCode, messageOf, throwIfInterrupted } from '../../util/errors.js'
import { first } from '../../util/lists.js'
import { CONNECT_TIMEOUT_MS } from '../access.js'
import { SourceFault } from '../source.js'
import { TlsSettings, type TlsOptions } from '../tls.js'
import type { Connection, Watch } from './connection.js'
import { isDistrust, networkFault } from './faults.js'
import { Http1Connection } from './http1.js'
import { Http2Connection } from './http2.js'
import { endpointOf, proxyChooser, type ProxyOptions } from './proxy.js'
import { httpTunnel, socksTunnel } from './tunnel.js'
import { Wire } from './wire.js'

// Node gives up on an address when it moves to the next, so a far host needs a second, slower round.
const ATTEMPT_MS = 300
const SLOW_ATTEMPT_MS = 4000
const WAITING_TICK_MS = 100

export interface DialerOptions extends ProxyOptions, TlsOptions {
  /** For tests: the resolver, and which addresses count as private. */
  lookup?: LookupFunction
  isPrivate?: (host: string) => boolean
}

/** What a connection is wanted for. */
export interface Call extends Watch {
  readonly url: URL
  readonly publicOnly: boolean
  readonly checkCertificate?: boolean
  /** For the name, the proxy and TLS together, in place of any other limit on silence. */
  readonly connectTimeoutMs?: number
  /** Called often until `connectTimeoutMs` is over. */
  readonly onWait?: () => void
}

/** One try at connecting. Its sockets are destroyed if it fails or is cancelled. */
interface Attempt extends Call {
  readonly offersHttp2: boolean
  readonly sockets: Socket[]
  /** For the server, and for a proxy that speaks TLS. */
  readonly tlsOptions: (checkCertificate?: boolean) => ConnectionOptions
}

const privateFault = (host: string): SourceFault =>
  new SourceFault('refused', `a public source referred to ${host}, which is a private address`)

const connectFault = (ms: number): SourceFault =>
  new SourceFault('network', `no connection after ${ms / 1000} s`, { exitCode: ExitCode.timeout })

/** The server has said in the TLS handshake that it speaks none of the versions of HTTP that were offered. */
export const isVersionRefusal = (error: unknown): boolean =>
  error instanceof SourceFault && /no application protocol/.test(messageOf(error.cause))

/** Opens connections: direct or through a proxy, plain or TLS. */
export class Dialer {
  readonly tls: TlsSettings
  readonly #options: DialerOptions
  readonly #proxyFor: (url: URL) => URL | undefined
  readonly #attempts = new Set<AbortController>()

  constructor(options: DialerOptions) {
    this.#options = options
    this.#proxyFor = proxyChooser(options)
    this.tls = new TlsSettings(options)
  }

  /** The proxy that takes requests for this URL as they are, with no tunnel. */
  forwarderOf(url: URL): URL | undefined {
    const proxy = this.#proxyFor(url)
    return url.protocol === 'http:' && proxy?.protocol.startsWith('http') ? proxy : undefined
  }

  async isPrivate(host: string): Promise<boolean> {
    // Loaded late: most downloads follow no referral.
    return (this.#options.isPrivate ?? (await import('../../util/address.js')).isPrivateHost)(host)
  }

  async requirePublic(host: string): Promise<void> {
    if (await this.isPrivate(host)) throw privateFault(host)
  }

  async dial(call: Call, offersHttp2: boolean): Promise<Connection> {
    const { signal, connectTimeoutMs, onWait } = call
    const stop = new AbortController()
    const sockets: Socket[] = []
    const outcome = deferred<Connection>()
    const limitMs = connectTimeoutMs ?? CONNECT_TIMEOUT_MS
    const timer = limitMs && setTimeout(() => outcome.reject(connectFault(limitMs)), limitMs)
    const ticker = connectTimeoutMs && onWait && setInterval(onWait, WAITING_TICK_MS)
    this.#attempts.add(stop)
    this.#dialTrusting({ ...call, offersHttp2, sockets, signal: stop.signal }).then(
      outcome.resolve,
      outcome.reject,
    )
    try {
      return await unlessAborted(unlessAborted(outcome.promise, signal), stop.signal)
    } catch (error) {
      stop.abort()
      for (const socket of sockets) socket.destroy()
      throw networkFault(error)
    } finally {
      clearTimeout(timer)
      clearInterval(ticker)
      this.#attempts.delete(stop)
    }
  }

  close(): void {
    for (const attempt of this.#attempts) attempt.abort()
  }

  /** The machine's stores are read only for a certificate that the quick one does not know. */
  async #dialTrusting(attempt: Omit<Attempt, 'tlsOptions'>): Promise<Connection> {
    const { tls } = this
    const wasQuick = !tls.hasReadStores
    try {
      return await this.#dial({ ...attempt, tlsOptions: (check) => tls.quickOptions(check) })
    } catch (error) {
      if (!wasQuick || !isDistrust(error instanceof SourceFault ? error.cause : error)) throw error
      for (const socket of attempt.sockets) socket.destroy()
      return this.#dial({ ...attempt, tlsOptions: (check) => tls.options(check) })
    }
  }

  async #dial(attempt: Attempt): Promise<Connection> {
    const { url, publicOnly, offersHttp2 } = attempt
    const isSecure = url.protocol === 'https:'
    if (publicOnly) await this.requirePublic(endpointOf(url).host)
    const wire = new Wire()
    const options = {
      ...(isSecure && attempt.tlsOptions(attempt.checkCertificate)),
      allowH2: offersHttp2,
      // Node's HTTP/2 would miss what had been read before it took the socket.
      onread: isSecure && offersHttp2 ? undefined : wire.onread,
    }
    const proxy = this.#proxyFor(url)
    const reached = proxy && (await this.#reachByProxy(proxy, attempt, wire.onread))
    let socket = reached?.socket ?? (await this.#connect(url, options, attempt))
    if (reached && isSecure)
      socket = await this.#open(url, { ...options, onread: undefined }, attempt, socket)
    const { alpnProtocol } = socket as Partial<TLSSocket>
    const endpoint = {
      address: reached?.address ?? socket.remoteAddress ?? endpointOf(url).host,
      isUnchecked: isSecure && attempt.checkCertificate === false,
      mayNeedHttp2: isSecure && !offersHttp2 && !alpnProtocol,
    }
    return alpnProtocol === 'h2'
      ? new Http2Connection(socket, url.origin, endpoint)
      : new Http1Connection(socket, wire, endpoint)
  }

  /** A socket that leads to the server, or to the proxy that forwards its requests. */
  async #reachByProxy(
    proxy: URL,
    attempt: Attempt,
    onread: OnReadOpts,
  ): Promise<{ socket: Socket; address: string }> {
    const { url, publicOnly } = attempt
    const { host, port } = endpointOf(url)
    const forwards = this.forwarderOf(url) !== undefined
    const resolvesHere = /^socks\d:/.test(proxy.protocol) && !isIP(host)
    const address = resolvesHere ? await this.#resolveForSocks(host, publicOnly) : host
    try {
      // The proxy gets its own password, so its certificate is checked whatever a download allows.
      const options = {
        ...(proxy.protocol === 'https:' && attempt.tlsOptions()),
        ...(forwards && { onread }),
      }
      const socket = await this.#connect(proxy, options, { ...attempt, publicOnly: false })
      if (proxy.protocol.startsWith('socks')) await socksTunnel(socket, proxy, address, port)
      else if (!forwards) await httpTunnel(socket, proxy, `${url.hostname}:${port}`)
      return { socket, address }
    } catch (error) {
      const fault = networkFault(error)
      if (!(fault instanceof SourceFault)) throw fault
      const { kind, message, exitCode, cause } = fault
      throw new SourceFault(kind, `proxy ${proxy.host}: ${message}`, { exitCode, cause })
    }
  }

  async #connect(url: URL, options: object, attempt: Attempt): Promise<Socket> {
    // The socket connects to the very addresses that were checked, so a second answer cannot differ.
    const lookup: LookupFunction = (host, _options, callback) =>
      void this.#resolve(host, attempt.publicOnly).then(
        (addresses) => callback(null, addresses),
        (error: Error) => callback(error, []),
      )
    const open = (autoSelectFamilyAttemptTimeout: number): Promise<Socket> =>
      this.#open(url, { ...options, lookup, autoSelectFamily: true, autoSelectFamilyAttemptTimeout }, attempt)
    try {
      return await open(ATTEMPT_MS)
    } catch (error) {
      const hasty = error instanceof AggregateError && error.errors.some((one) => codeOf(one) === 'ETIMEDOUT')
      if (!hasty) throw error
      return open(SLOW_ATTEMPT_MS)
    }
  }

  /** Each socket has a connector of its own, since it has its own `onread`. */
  async #open(url: URL, options: object, attempt: Attempt, httpSocket?: Socket): Promise<Socket> {
    throwIfInterrupted(attempt.signal)
    const { host, port } = endpointOf(url)
    const opened = deferred()
    const socket = buildConnector({ ...options, timeout: 0, maxCachedSessions: 0 })(
      { hostname: host, host: url.host, port: String(port), protocol: url.protocol, httpSocket },
      (error) => (error ? opened.reject(error) : opened.resolve()),
    )
    attempt.sockets.push(socket.on('error', ignore))
    await unlessAborted(opened.promise, attempt.signal)
    return socket
  }

  async #resolve(host: string, publicOnly: boolean): Promise<LookupAddress[]> {
    const found = await new Promise<LookupAddress[]>((resolve, reject) => {
      const lookup = this.#options.lookup ?? process.getBuiltinModule('node:dns').lookup
      lookup(host, { all: true }, (error, addresses) =>
        error ? reject(error) : resolve(addresses as LookupAddress[]),
      )
    })
    if (!publicOnly) return found
    const allowed: LookupAddress[] = []
    for (const one of found) if (!(await this.isPrivate(one.address))) allowed.push(one)
    if (allowed.length === 0) throw privateFault(host)
    return allowed
  }

  /** Many SOCKS proxies have no IPv6. */
  async #resolveForSocks(host: string, publicOnly: boolean): Promise<string> {
    const found = await this.#resolve(host, publicOnly)
    return (found.find(({ family }) => family === 4) ?? first(found)).address
  }
}
