// All of a node's FTP, so that each server has one budget of sessions across downloads.
import { ExitCode, NetworkError, NotFoundError, RootgetError } from '../../util/errors.js'
import { redactUrl } from '../../util/text.js'
import { SourceFault, type Source } from '../source.js'
import { pathOf, serverOf, type Login } from './address.js'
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

export class FtpClient {
  readonly #dialer: FtpDialer
  readonly #servers = new Map<string, Sessions>()

  /** Throws a UsageError for a bad proxy. */
  constructor(options: FtpOptions = {}) {
    this.#dialer = new FtpDialer(options)
  }

  mirror(location: Location, options: { login?: Partial<Login>; connections?: number } = {}): Source {
    const connections = Math.min(
      options.connections ?? DEFAULT_CONNECTIONS,
      location.maxConnections ?? Infinity,
    )
    return new FtpSource(new URL(location.url), connections, (suffix) =>
      this.#file(location, options.login, suffix),
    )
  }

  /** A Metalink or a checksum list. `isPublic`: it came from the public internet. */
  async document(
    location: Location,
    { login, maxBytes, signal }: { login?: Partial<Login>; maxBytes: number; signal?: AbortSignal },
  ): Promise<{ body: Uint8Array; isPublic: boolean }> {
    const shown = redactUrl(location.url)
    let file: FtpFile | undefined
    try {
      file = this.#file(location, login, '')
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

  #file(
    { url, typed, publicOnly = false }: Location,
    login: Partial<Login> | undefined,
    suffix: string,
  ): FtpFile {
    const parsed = new URL(url)
    const path = pathOf(parsed) + suffix
    const server = serverOf(parsed, publicOnly, typed ? login : undefined)
    const key = JSON.stringify(server)
    if (this.#servers.size >= MAX_KNOWN_SERVERS) {
      for (const [other, sessions] of this.#servers) if (sessions.isUnused) this.#servers.delete(other)
    }
    const sessions = this.#servers.get(key) ?? new Sessions(server, this.#dialer)
    this.#servers.set(key, sessions)
    return new FtpFile(sessions, path)
  }
}
