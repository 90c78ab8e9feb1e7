// All of a node's FTP, so that each server has one budget of sessions across downloads.
import { unescape } from 'node:querystring'
import { ExitCode, NetworkError, NotFoundError, RootgetError } from '../../util/errors.js'
import { redactUrl } from '../../util/text.js'
import { accessOver, type Access } from '../access.js'
import { netrcLogin, type Login } from '../netrc.js'
import { SourceFault, type Source } from '../source.js'
import { isAnonymous, pathOf, serverOf } from './address.js'
import { FtpDialer, type FtpOptions } from './dialer.js'
import { FtpFile } from './file.js'
import { Sessions } from './sessions.js'
import { FtpSource, readRange } from './source.js'

const DEFAULT_CONNECTIONS = 4
const MAX_KNOWN_SERVERS = 1024

/** A URL and how far it is trusted. It has the shape of a target's mirror. */
interface Location {
  readonly url: string
  readonly maxConnections?: number
  /** The user typed it, so its server gets the user's login. */
  readonly typed?: boolean
  readonly publicOnly?: boolean
}

/** What the user has said about a download's requests. */
interface Asking {
  readonly login?: Partial<Login>
  readonly access?: Access
}

export class FtpClient {
  readonly #dialer: FtpDialer
  readonly #servers = new Map<string, Sessions>()

  /** Throws a UsageError for a proxy or a certificate that cannot be used. */
  constructor(private readonly options: FtpOptions & { access?: Access; netrcFile?: string } = {}) {
    this.#dialer = new FtpDialer(options)
  }

  mirror(location: Location, options: Asking & { connections?: number } = {}): Source {
    const connections = Math.min(
      options.connections ?? DEFAULT_CONNECTIONS,
      location.maxConnections ?? Infinity,
    )
    return new FtpSource(new URL(location.url), connections, (suffix) =>
      this.#file(location, options, suffix),
    )
  }

  /** A Metalink or a checksum list. `isPublic`: it came from the public internet. */
  async document(
    location: Location,
    { maxBytes, signal, ...asking }: Asking & { maxBytes: number; signal?: AbortSignal },
  ): Promise<{ body: Uint8Array; isPublic: boolean }> {
    const shown = redactUrl(location.url)
    let file: FtpFile | undefined
    try {
      file = await this.#file(location, asking, '')
      const { bytes } = await readRange(file, { start: 0, end: maxBytes + 1 }, signal)
      if (bytes.length > maxBytes)
        throw new RootgetError(`${shown} is larger than ${maxBytes} bytes`, ExitCode.badReply)
      return { body: bytes, isPublic: !this.#dialer.isPrivate(file.address ?? '') }
    } catch (error) {
      if (!(error instanceof SourceFault)) throw error
      const message = `${shown}: ${error.message}`
      throw error.kind === 'not-found'
        ? new NotFoundError(message)
        : new NetworkError(message, error.exitCode)
    } finally {
      file?.close()
    }
  }

  close(): void {
    for (const sessions of this.#servers.values()) sessions.close()
  }

  /** Without a password from the URL or the user, `.netrc` is asked. */
  async #loginFor(
    url: URL,
    typed: boolean,
    given: Partial<Login>,
    { netrc }: Access,
  ): Promise<Partial<Login>> {
    if (url.password || given.password !== undefined) return given
    const user = unescape(url.username) || given.user
    const wanted = { netrc, netrcPath: this.options.netrcFile, user, namedOnly: !typed }
    const found = await netrcLogin(url.hostname, wanted).catch((error: unknown) => {
      throw error instanceof RootgetError
        ? new SourceFault('refused', error.message, { exitCode: error.exitCode })
        : error
    })
    return found ?? given
  }

  async #file(
    { url, typed = false, publicOnly = false }: Location,
    asking: Asking,
    suffix: string,
  ): Promise<FtpFile> {
    const parsed = new URL(url)
    const path = pathOf(parsed) + suffix
    const access = accessOver(this.options.access, asking.access)
    const { checkCertificate, connectTimeoutMs } = access
    const login = await this.#loginFor(parsed, typed, (typed && asking.login) || {}, access)
    const server = { ...serverOf(parsed, publicOnly, login), checkCertificate, connectTimeoutMs }
    if (!isAnonymous(server.login) || this.#dialer.tls.hasIdentity) access.onLogin?.()
    const key = JSON.stringify(server)
    if (this.#servers.size >= MAX_KNOWN_SERVERS) {
      for (const [other, sessions] of this.#servers) if (sessions.isUnused) this.#servers.delete(other)
    }
    const sessions = this.#servers.get(key) ?? new Sessions(server, this.#dialer)
    this.#servers.set(key, sessions)
    return new FtpFile(sessions, path)
  }
}
