import { X509Certificate } from 'node:crypto'
import { lookup as systemLookup, type LookupAddress } from 'node:dns'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { connect, isIP, type LookupFunction, type OnReadOpts, type Socket } from 'node:net'
import { unescape } from 'node:querystring'
import type { ConnectionOptions, SecureContext } from 'node:tls'
import { deferred, ignore, unlessAborted } from '../../util/async.js'
import { codeOf, ExitCode, fileError, throwIfInterrupted, UsageError } from '../../util/errors.js'
import { printable } from '../../util/text.js'
import { silenceFault, SourceFault } from '../source.js'
import { Connection, type Watch } from './connection.js'
import { networkFault, statusFault } from './faults.js'
import { formatRequest, readHead, type Headers } from './head.js'
import { basicAuth, endpointOf, proxyChooser } from './proxy.js'

// Node gives up on an address when it moves to the next, so a far host needs a second, slower round.
const ATTEMPT_MS = 300
const SLOW_ATTEMPT_MS = 4000

export interface DialerOptions {
  /** A proxy URL; empty for none. Default: the usual variables. */
  proxy?: string
  /** A PEM file of certificates to trust beside the usual ones. */
  caFile?: string
  /** For tests: the resolver, and which addresses count as private. */
  lookup?: LookupFunction
  isPrivate?: (host: string) => boolean
}

/** One try at connecting. Its sockets are destroyed if it fails or is cancelled. */
interface Attempt {
  readonly sockets: Socket[]
  readonly signal: AbortSignal
}

function readCertificates(path: string): string[] {
  let text: string
  try {
    text = readFileSync(path, 'latin1')
  } catch (error) {
    throw new UsageError(fileError(error, `read the CA file ${printable(path)}`).message, { cause: error })
  }
  try {
    return text
      .match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g)!
      .map((pem) => new X509Certificate(pem).toString())
  } catch (cause) {
    throw new UsageError(`the CA file ${printable(path)} is not a list of PEM certificates`, { cause })
  }
}

const privateFault = (host: string): SourceFault =>
  new SourceFault('refused', `a public source referred to ${host}, which is a private address`)

export function proxyHeaders(proxy: URL): Headers {
  const authorization = basicAuth(proxy)
  return authorization ? [['Proxy-Authorization', authorization]] : []
}

/** Opens connections: direct or through a proxy, plain or TLS. */
export class Dialer {
  readonly #options: DialerOptions
  readonly #proxyFor: (url: URL) => URL | undefined
  readonly #certificates: string[] | undefined
  readonly #attempts = new Set<AbortController>()
  #context: SecureContext | undefined

  constructor(options: DialerOptions) {
    this.#options = options
    this.#proxyFor = proxyChooser(options.proxy)
    this.#certificates = options.caFile === undefined ? undefined : readCertificates(options.caFile)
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

  async dial(url: URL, publicOnly: boolean, { signal, patienceMs }: Watch): Promise<Connection> {
    const stop = new AbortController()
    const attempt: Attempt = { sockets: [], signal: stop.signal }
    const outcome = deferred<Connection>()
    const timer = patienceMs && setTimeout(() => outcome.reject(silenceFault(patienceMs)), patienceMs)
    this.#attempts.add(stop)
    this.#dial(url, publicOnly, attempt).then(outcome.resolve, outcome.reject)
    try {
      return await unlessAborted(unlessAborted(outcome.promise, signal), stop.signal)
    } catch (error) {
      stop.abort()
      for (const socket of attempt.sockets) socket.destroy()
      throw networkFault(error)
    } finally {
      clearTimeout(timer)
      this.#attempts.delete(stop)
    }
  }

  close(): void {
    for (const attempt of this.#attempts) attempt.abort()
  }

  async #dial(url: URL, publicOnly: boolean, attempt: Attempt): Promise<Connection> {
    const { host } = endpointOf(url)
    if (publicOnly) await this.requirePublic(host)
    const connection = new Connection()
    const proxy = this.#proxyFor(url)
    if (!proxy) {
      const socket = await this.#connect(url, publicOnly, attempt, connection.onread)
      return connection.attach(socket, socket.remoteAddress ?? host)
    }
    const forwards = this.forwarderOf(url) !== undefined
    const resolvesHere = /^socks\d:/.test(proxy.protocol) && !isIP(host)
    const address = resolvesHere ? await this.#resolveForSocks(host, publicOnly) : host
    let socket: Socket
    try {
      socket = await this.#connect(proxy, false, attempt, forwards ? connection.onread : undefined)
      if (proxy.protocol.startsWith('socks')) await socksTunnel(socket, proxy, address, endpointOf(url).port)
      else if (!forwards) await httpTunnel(socket, proxy, `${url.hostname}:${endpointOf(url).port}`)
    } catch (error) {
      const fault = networkFault(error)
      if (!(fault instanceof SourceFault)) throw fault
      throw new SourceFault(fault.kind, `proxy ${proxy.host}: ${fault.message}`, { exitCode: fault.exitCode })
    }
    if (url.protocol === 'https:') socket = await this.#open(url, { socket }, attempt)
    return connection.attach(socket, address)
  }

  async #connect(url: URL, publicOnly: boolean, attempt: Attempt, onread?: OnReadOpts): Promise<Socket> {
    // The socket connects to the very addresses that were checked, so a second answer cannot differ.
    const lookup: LookupFunction = (host, _options, callback) =>
      void this.#resolve(host, publicOnly).then(
        (addresses) => callback(null, addresses),
        (error: Error) => callback(error, []),
      )
    const open = (autoSelectFamilyAttemptTimeout: number): Promise<Socket> =>
      this.#open(url, { lookup, onread, autoSelectFamily: true, autoSelectFamilyAttemptTimeout }, attempt)
    try {
      return await open(ATTEMPT_MS)
    } catch (error) {
      const hasty = error instanceof AggregateError && error.errors.some((one) => codeOf(one) === 'ETIMEDOUT')
      if (!hasty) throw error
      return open(SLOW_ATTEMPT_MS)
    }
  }

  async #open(url: URL, options: object, attempt: Attempt): Promise<Socket> {
    const endpoint = endpointOf(url)
    const tls = url.protocol === 'https:' ? await import('node:tls') : undefined
    throwIfInterrupted(attempt.signal)
    const secure = (): ConnectionOptions => ({
      servername: isIP(endpoint.host) ? undefined : endpoint.host,
      ALPNProtocols: ['http/1.1'],
      secureContext: (this.#context ??= tls!.createSecureContext({
        ca: this.#certificates && [...tls!.rootCertificates, ...this.#certificates],
      })),
    })
    const socket = tls
      ? tls.connect({ ...endpoint, ...options, ...secure() })
      : connect({ ...endpoint, ...options })
    attempt.sockets.push(socket.on('error', ignore))
    await once(socket, tls ? 'secureConnect' : 'connect', { signal: attempt.signal })
    return socket.setNoDelay(true)
  }

  async #resolve(host: string, publicOnly: boolean): Promise<LookupAddress[]> {
    const found = await new Promise<LookupAddress[]>((resolve, reject) => {
      const lookup = this.#options.lookup ?? systemLookup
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
    return (found.find(({ family }) => family === 4) ?? found[0]!).address
  }
}

async function httpTunnel(socket: Socket, proxy: URL, authority: string): Promise<void> {
  const connection = new Connection().attach(socket, proxy.hostname)
  connection.write(formatRequest('CONNECT', authority, [['Host', authority], ...proxyHeaders(proxy)]))
  const { status } = await readHead(connection)
  if (status >= 300) throw statusFault(status)
  connection.detach()
}

async function socksTunnel(socket: Socket, proxy: URL, host: string, port: number): Promise<void> {
  const { SocksClient } = await import('socks')
  try {
    await SocksClient.createConnection({
      command: 'connect',
      existing_socket: socket,
      destination: { host, port },
      proxy: {
        ...endpointOf(proxy),
        type: proxy.protocol.startsWith('socks4') ? 4 : 5,
        userId: unescape(proxy.username),
        password: unescape(proxy.password),
      },
    })
  } catch (error) {
    // The library's error carries its options, password and all, so only the message goes on.
    const { message } = networkFault(error)
    throw /authentication/i.test(message)
      ? new SourceFault('refused', message, { exitCode: ExitCode.unauthorized })
      : new SourceFault('network', message)
  }
}
