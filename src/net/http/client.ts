import { ExitCode, NetworkError, NotFoundError, RootgetError } from '../../util/errors.js'
import { redactUrl } from '../../util/text.js'
import type { TreeFile } from '../../verify/types.js'
import { SourceFault, type Source, type TreeSource } from '../source.js'
import { Agent, type AgentOptions } from './agent.js'
import { PATIENCE_MS, statusFault } from './faults.js'
import type { Head, Headers } from './head.js'
import { MirrorSource } from './mirror.js'
import type { Reply } from './reply.js'
import { Resource, type Location } from './resource.js'
import { HttpTreeFile } from './tree-file.js'

export type { Headers }

const DEFAULT_CONNECTIONS = 4

export interface DocumentHead {
  readonly url: string
  readonly headers: Head['headers']
  /** It came from the public internet. */
  readonly isPublic: boolean
}

/** All of a node's HTTP requests, so that each host has one budget of connections across downloads. */
export class HttpClient {
  readonly #agent: Agent

  /** Throws a UsageError for a bad proxy or CA file. */
  constructor(options: AgentOptions = {}) {
    this.#agent = new Agent(options)
  }

  mirror(location: Location, options: { headers?: Headers; connections?: number } = {}): Source {
    const connections = Math.min(
      options.connections ?? DEFAULT_CONNECTIONS,
      location.maxConnections ?? Infinity,
    )
    return new MirrorSource(Resource.at(this.#agent, location, options.headers, connections), connections)
  }

  treeAt(location: Location, options: { headers?: Headers } = {}): TreeSource {
    const resource = Resource.at(this.#agent, location, options.headers)
    return {
      label: redactUrl(location.url),
      trees: (_root, maxBytes, signal): TreeFile[] => [new HttpTreeFile(resource, maxBytes, signal)],
    }
  }

  /** The head of a reply, after redirects, and its body if `wanted`. `first` is the head of the first reply. */
  async document(
    location: Location,
    options: {
      headers?: Headers
      maxBytes: number
      signal?: AbortSignal
      wanted: (head: DocumentHead) => boolean
    },
  ): Promise<DocumentHead & { first: DocumentHead; body?: Uint8Array }> {
    const { headers, maxBytes, signal, wanted } = options
    const replies: Reply[] = []
    const headOf = async ({ url, headers, address }: Reply): Promise<DocumentHead> => ({
      url: url.href,
      headers,
      isPublic: !(await this.#agent.dialer.isPrivate(address)),
    })
    try {
      const { reply } = await Resource.at(this.#agent, location, headers).get({
        signal,
        patienceMs: PATIENCE_MS,
        onRedirect: (redirect) => replies.push(redirect),
      })
      replies.push(reply)
      if (reply.status >= 300) throw statusFault(reply.status)
      const head = await headOf(reply)
      const body = wanted(head)
        ? await reply.bytes((reply.length ?? 0) > maxBytes ? 0 : maxBytes + 1)
        : undefined
      if (body && (reply.length ?? body.length) > maxBytes) {
        throw new RootgetError(
          `${redactUrl(location.url)} is larger than ${maxBytes} bytes`,
          ExitCode.badReply,
        )
      }
      return { ...head, first: await headOf(replies[0]!), body }
    } catch (error) {
      if (!(error instanceof SourceFault)) throw error
      const message = `${redactUrl(location.url)}: ${error.message}`
      throw error.kind === 'not-found'
        ? new NotFoundError(message)
        : new NetworkError(message, error.exitCode)
    } finally {
      replies.at(-1)?.finish()
    }
  }

  close(): void {
    this.#agent.close()
  }
}
