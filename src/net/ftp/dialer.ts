// Opens the connections of FTP sessions: direct or through a proxy, and never to an address that is ruled out.
import { lookup as systemLookup, type LookupAddress } from 'node:dns'
import { once } from 'node:events'
import { request, type IncomingMessage } from 'node:http'
import { connect, isIP, type LookupFunction, type Socket } from 'node:net'
import { connect as connectTls, type TLSSocket } from 'node:tls'
import { isPrivateHost } from '../../util/address.js'
import { ignore, unlessAborted } from '../../util/async.js'
import { ExitCode, messageOf, throwIfInterrupted, UsageError } from '../../util/errors.js'
import { CONNECT_TIMEOUT_MS } from '../access.js'
import { networkFault, statusFault } from '../http/faults.js'
import { basicAuth, endpointOf, proxyChooser, type ProxyOptions } from '../http/proxy.js'
import { socksTunnel } from '../http/tunnel.js'
import { SourceFault } from '../source.js'
import { TlsSettings, type TlsOptions } from '../tls.js'
import type { Server } from './address.js'

/** A connection that a router has forgotten is found out after this silence. */
const KEEP_ALIVE_MS = 60_000

/** As for HTTP. These come before `proxy`, and both before `ftp_proxy` and `all_proxy`. */
export interface FtpProxyOptions {
  ftpProxy?: string
  ftpProxyUser?: string
  ftpProxyPassword?: string
}

export interface FtpOptions extends FtpProxyOptions, ProxyOptions, TlsOptions {
  /** For tests: the resolver, and which addresses count as private. */
  lookup?: LookupFunction
  isPrivate?: (host: string) => boolean
}

/** How a server is reached. Its data connections go the same way, to the same address, whatever it says. */
export interface Route {
  readonly address: string
  readonly proxy?: URL
  readonly connectTimeoutMs?: number
}

const bracketed = (host: string): string => (isIP(host) === 6 ? `[${host}]` : host)

const privateFault = (host: string): SourceFault =>
  new SourceFault('refused', `a public source referred to ${host}, which is a private address`)

/** Unlike HTTP's, it keeps what comes right behind the proxy's answer: an FTP server speaks first. */
async function httpTunnel(socket: Socket, proxy: URL, authority: string): Promise<void> {
  const authorization = basicAuth(proxy)
  const headers = { Host: authority, ...(authorization && { 'Proxy-Authorization': authorization }) }
  const asked = request({ method: 'CONNECT', path: authority, headers, createConnection: () => socket }).end()
  const [{ statusCode = 0 }, , early] = (await once(asked, 'connect')) as [IncomingMessage, Socket, Buffer]
  if (statusCode >= 300) throw statusFault(statusCode)
  socket.unshift(early)
}

export class FtpDialer {
  readonly #options: FtpOptions
  readonly #proxyFor: (url: URL) => URL | undefined
  readonly tls: TlsSettings

  /** Throws a UsageError for a proxy or a certificate that cannot be used. */
  constructor(options: FtpOptions, env = process.env) {
    this.#options = options
    this.tls = new TlsSettings(options)
    // The rules are those of plain HTTP, with FTP's settings in the place of HTTP's.
    const { ftpProxy: httpProxy, ftpProxyUser: httpProxyUser, ftpProxyPassword: httpProxyPassword } = options
    const variables = { ...env, http_proxy: env.ftp_proxy, HTTP_PROXY: env.FTP_PROXY }
    try {
      this.#proxyFor = proxyChooser(
        { ...options, httpProxy, httpProxyUser, httpProxyPassword, httpsProxy: '' },
        variables,
      )
    } catch (cause) {
      throw new UsageError(messageOf(cause).replace(/^\S+/, 'the proxy for FTP'), { cause })
    }
  }

  isPrivate(host: string): boolean {
    return (this.#options.isPrivate ?? isPrivateHost)(host)
  }

  /** Opens a control connection. */
  async reach(
    { host, port, publicOnly, connectTimeoutMs }: Server,
    signal: AbortSignal,
  ): Promise<[Socket, Route]> {
    if (publicOnly && this.isPrivate(host)) throw privateFault(host)
    const proxy = this.#proxyFor(new URL(`http://${bracketed(host)}:${port}`))
    const resolvesHere = proxy !== undefined && /^socks\d:/.test(proxy.protocol) && !isIP(host)
    const found = resolvesHere ? await unlessAborted(this.#resolve(host, publicOnly), signal) : []
    // Many SOCKS proxies have no IPv6.
    const address = (found.find(({ family }) => family === 4) ?? found[0])?.address ?? host
    const socket = await this.open({ address, proxy, connectTimeoutMs }, port, signal, publicOnly)
    return [socket, { address: proxy ? address : (socket.remoteAddress ?? host), proxy, connectTimeoutMs }]
  }

  async open(route: Route, port: number, signal: AbortSignal, publicOnly = false): Promise<Socket> {
    throwIfInterrupted(signal)
    const { address, proxy, connectTimeoutMs = CONNECT_TIMEOUT_MS } = route
    const lookup: LookupFunction = (host, _options, callback) =>
      void this.#resolve(host, publicOnly && !proxy).then(
        (addresses) => callback(null, addresses),
        (error: Error) => callback(error, []),
      )
    const first = proxy ? endpointOf(proxy) : { host: address, port }
    const plain = connect({
      ...first,
      lookup,
      autoSelectFamily: true,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: KEEP_ALIVE_MS,
    }).on('error', ignore)
    const late = new SourceFault('network', 'the connection timed out', { exitCode: ExitCode.timeout })
    const timer = setTimeout(() => plain.destroy(late), connectTimeoutMs)
    try {
      await unlessAborted(once(plain, 'connect'), signal)
      clearTimeout(timer)
      return proxy ? await unlessAborted(this.#tunnel(plain, proxy, address, port), signal) : plain
    } catch (error) {
      clearTimeout(timer)
      plain.destroy()
      const fault = networkFault(error)
      if (!proxy || !(fault instanceof SourceFault)) throw fault
      throw new SourceFault(fault.kind, `proxy ${proxy.host}: ${fault.message}`, { exitCode: fault.exitCode })
    }
  }

  /** Starts TLS on a connection to `host`. Most servers want a data connection to resume the control's `session`. */
  secure(socket: Socket, server: Pick<Server, 'host' | 'checkCertificate'>, session?: Buffer): TLSSocket {
    const { host, checkCertificate } = server
    const servername = isIP(host) ? undefined : host
    const trust = { rejectUnauthorized: true, ...this.tls.options(checkCertificate) }
    return connectTls({ socket, host, servername, session, ...trust }).on('error', ignore)
  }

  async #tunnel(plain: Socket, proxy: URL, host: string, port: number): Promise<Socket> {
    const socket = proxy.protocol === 'https:' ? this.secure(plain, endpointOf(proxy)) : plain
    if (proxy.protocol.startsWith('socks')) await socksTunnel(socket, proxy, host, port)
    else await httpTunnel(socket, proxy, `${bracketed(host)}:${port}`)
    return socket
  }

  /** The socket connects to the very addresses that were checked, so a second answer cannot differ. */
  async #resolve(host: string, publicOnly: boolean): Promise<LookupAddress[]> {
    const found = await new Promise<LookupAddress[]>((resolve, reject) => {
      const lookup = this.#options.lookup ?? systemLookup
      lookup(host, { all: true }, (error, addresses) =>
        error ? reject(error) : resolve(addresses as LookupAddress[]),
      )
    })
    const allowed = found.filter(({ address }) => !publicOnly || !this.isPrivate(address))
    if (allowed.length === 0) throw privateFault(host)
    return allowed
  }
}
