import { deferred, unlessAborted } from '../../util/async.js'
import { ExitCode, NetworkError, NotFoundError, RootgetError } from '../../util/errors.js'
import { redactUrl } from '../../util/text.js'
import type { TreeFile } from '../../verify/types.js'
import { accessOver, type Access } from '../access.js'
import { SourceFault, type Source, type TreeSource } from '../source.js'
import type { TlsSettings } from '../tls.js'
import { Agent, type AgentOptions } from './agent.js'
import { ArrivedSource } from './arrived.js'
import { PATIENCE_MS, statusFault } from './faults.js'
import { FirstReply, WaitingReplies } from './first-reply.js'
import type { Head, Headers } from './head.js'
import { MirrorSource } from './mirror.js'
import type { Reply } from './reply.js'
import { Resource, type Location } from './resource.js'
import { HttpTreeFile } from './tree-file.js'

export type { Headers }

const DEFAULT_CONNECTIONS = 4
const WANT_DIGEST: Headers = [
  ['Want-Digest', 'SHA-256, SHA-512;q=0.9, SHA;q=0.1'],
  ['Want-Repr-Digest', 'sha-256=10, sha-512=9'],
]

export interface DocumentHead {
  readonly url: string
  readonly headers: Head['headers']
  /** Whether it came from the public internet. */
  isPublic(): Promise<boolean>
}

export interface Document extends DocumentHead {
  readonly body: Uint8Array
}

/** What a URL answers. */
export interface Look extends DocumentHead {
  /** The replies that led to it, in order. */
  readonly redirects: readonly DocumentHead[]
  /** Reads the body, which then is no download's. */
  read(limits: Limits): Promise<Document>
}

interface Limits {
  readonly maxBytes: number
  readonly signal?: AbortSignal
}

/** What the user has said about a download's requests. */
export interface Asking {
  readonly headers?: Headers
  readonly access?: Access
}

function worded(error: unknown, url: string): unknown {
  if (!(error instanceof SourceFault)) return error
  const message = `${redactUrl(url)}: ${error.message}`
  const options = { cause: error }
  return error.kind === 'not-found'
    ? new NotFoundError(message, options)
    : new NetworkError(message, error.exitCode, options)
}

/** All of a node's HTTP requests, so that each host has one budget of connections across downloads. */
export class HttpClient {
  readonly #agent: Agent
  readonly #access: Access | undefined
  readonly #waiting = new WaitingReplies()
  readonly #unseen = new WaitingReplies()

  /** Throws a UsageError for a proxy, a certificate or a cookie file that cannot be used. */
  constructor(options: AgentOptions & { access?: Access } = {}) {
    this.#agent = new Agent(options)
    this.#access = options.access
  }

  /** For the node's other uses of TLS. */
  get tls(): TlsSettings {
    return this.#agent.dialer.tls
  }

  /** `fromStart`: the file is wanted from its first byte, so the first request may as well ask for all of it. */
  mirror(
    location: Location,
    options: Asking & { connections?: number; fromStart?: boolean; hasRoot?: boolean } = {},
  ): Source {
    const connections = Math.min(
      options.connections ?? DEFAULT_CONNECTIONS,
      location.maxConnections ?? Infinity,
    )
    const first = location.typed ? this.#waiting.take(this.#keyOf(location, options)) : undefined
    const resource = first?.resource ?? this.#resourceAt(location, options)
    resource.handTo(accessOver(this.#access, options.access))
    if (first?.arrived && !options.hasRoot) return new ArrivedSource(resource.url, first.arrived)
    resource.limitConnections(connections)
    const opening = first ?? (options.fromStart ? 'whole' : 'probe')
    return new MirrorSource(resource, connections, opening, location.noTree)
  }

  treeAt(location: Location, options: Asking = {}): TreeSource {
    const resource = this.#resourceAt(location, options)
    return {
      label: redactUrl(location.url),
      trees: (_root, maxBytes, signal): TreeFile[] => [new HttpTreeFile(resource, maxBytes, signal)],
    }
  }

  async document(location: Location, options: Limits & Asking): Promise<Document> {
    const { reply } = await this.#resourceAt(location, options)
      .get({ signal: options.signal, patienceMs: PATIENCE_MS })
      .catch((error: unknown) => Promise.reject(worded(error, location.url) as Error))
    return this.#read(reply, location.url, options)
  }

  /** Makes the first request for a URL. The caller takes its file, or hands it on with `keepForLook`. */
  ask(location: Location, asking: Asking): FirstReply {
    return new FirstReply(this.#resourceAt(location, asking), WANT_DIGEST)
  }

  /** The next `look` at that URL goes on with this request, and makes none of its own. */
  keepForLook(location: Location, asking: Asking, first: FirstReply): void {
    this.#unseen.put(this.#keyOf(location, asking), first)
  }

  /**
   * Asks for a URL, and keeps the reply for the `mirror` that is made of it next. Nothing if it fails, or has not
   * answered after `patienceMs`: the download has its own patience, and reports what is wrong. A failure is the first
   * try of a download that comes at once.
   */
  async look(
    location: Location,
    { signal, patienceMs, ...asking }: Asking & { signal?: AbortSignal; patienceMs: number },
  ): Promise<Look | undefined> {
    const key = this.#keyOf(location, asking)
    const first = this.#unseen.take(key) ?? this.ask(location, asking)
    const outcome = deferred<'kept' | 'failed'>()
    const timer = setTimeout(outcome.resolve, patienceMs, 'kept')
    first.onWait = () => timer.refresh()
    first.answer.then(
      ({ reply }) => outcome.resolve(reply.status < 300 ? 'kept' : 'failed'),
      () => outcome.resolve('failed'),
    )
    let end: 'kept' | 'failed' | undefined
    try {
      end = await unlessAborted(outcome.promise, signal)
    } finally {
      clearTimeout(timer)
      if (end !== 'kept') first.close()
      if (end) this.#waiting.put(key, first, end === 'failed')
    }
    const { reply, redirects } = first
    if (!reply || reply.status >= 300) return undefined
    const read = async (limits: Limits): Promise<Document> => {
      this.#waiting.take(key)
      await first
        .take(limits.signal)
        .catch((error: unknown) => Promise.reject(worded(error, location.url) as Error))
      return this.#read(reply, location.url, limits)
    }
    return { ...this.#headOf(reply), redirects: redirects.map((each) => this.#headOf(each)), read }
  }

  /** Lets go of the reply that `look` kept, since no download will come for it. */
  forget(location: Location, asking: Asking = {}): void {
    this.#waiting.take(this.#keyOf(location, asking))?.close()
  }

  close(): void {
    this.#waiting.close()
    this.#unseen.close()
    this.#agent.close()
  }

  /** Writes the cookie file, if one was asked for. */
  saveCookies(): Promise<void> {
    return this.#agent.logins.saveCookies()
  }

  #resourceAt(location: Location, { headers, access }: Asking): Resource {
    return Resource.at(this.#agent, location, headers, accessOver(this.#access, access))
  }

  /** A reply goes only to a download that would have asked in the same way. */
  #keyOf({ url, typed }: Location, { headers = [], access }: Asking): string {
    const { checkCertificate = true, netrc = true } = accessOver(this.#access, access)
    return JSON.stringify([url, typed ? headers : [], checkCertificate, netrc])
  }

  #headOf({ url, headers, address }: Reply): DocumentHead {
    return { url: url.href, headers, isPublic: async () => !(await this.#agent.dialer.isPrivate(address)) }
  }

  async #read(reply: Reply, url: string, { maxBytes, signal }: Limits): Promise<Document> {
    try {
      if (reply.status >= 300) throw statusFault(reply.status)
      reply.watch({ signal, patienceMs: PATIENCE_MS })
      const body = await reply.bytes((reply.length ?? 0) > maxBytes ? 0 : maxBytes + 1)
      if ((reply.length ?? body.length) > maxBytes)
        throw new RootgetError(`${redactUrl(url)} is larger than ${maxBytes} bytes`, ExitCode.badReply)
      return { ...this.#headOf(reply), body }
    } catch (error) {
      throw worded(error, url)
    } finally {
      reply.finish()
    }
  }
}
