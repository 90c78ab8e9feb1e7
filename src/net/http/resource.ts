import { ignore } from '../../util/async.js'
import { ExitCode, InterruptedError, UsageError } from '../../util/errors.js'
import type { ByteRange } from '../../util/ranges.js'
import { quoted, redactUrl } from '../../util/text.js'
import { httpUrl, mayBeOneTime } from '../../util/url.js'
import type { Access } from '../access.js'
import { isFault, SourceFault } from '../source.js'
import type { Agent } from './agent.js'
import type { Watch } from './connection.js'
import type { Headers } from './head.js'
import { checkHeaders, decodeHeader, formatRange } from './headers.js'
import { awaitAlive, type Claim, type Share } from './host.js'
import { endpointOf } from './proxy.js'
import type { Reply } from './reply.js'
import { grantsAt, Visit, type Grants } from './visit.js'

export const MAX_REDIRECTS = 20
const REDIRECTS = new Set([301, 302, 303, 307, 308])

/** A URL and how far it is trusted. It has the shape of a target's mirror. */
export interface Location {
  readonly url: string
  readonly maxConnections?: number
  /** The user typed it, so its origin gets the user's headers. */
  readonly typed?: boolean
  /** A public source named it, so it may not lead to a private address. */
  readonly publicOnly?: boolean
  /** It is not asked for a tree beside the file. */
  readonly noTree?: boolean
  /** It is the model hub, which gets the user's token. */
  readonly modelHub?: boolean
}

/** One step of a chain of redirects. */
interface Hop {
  readonly url: URL
  readonly grants: Grants
  readonly publicOnly: boolean
}

export interface Ask extends Omit<Claim, 'share' | 'reuse'>, Watch {
  readonly range?: ByteRange
  readonly headers?: Headers
  readonly onRedirect?: (reply: Reply) => void
  /** Whether a 2xx reply is a web page in place of what was asked for. */
  readonly isPage?: (reply: Reply) => Promise<boolean>
}

export interface Answer {
  readonly reply: Reply
  readonly isPage: boolean
  /** What the reply refers to, with the trust that passes on to it. */
  refer(reference: string): Promise<Resource>
}

/** Something at a URL. It follows redirects, remembers where they led, and keeps credentials to their origin. */
export class Resource {
  readonly #agent: Agent
  readonly #visit: Visit
  readonly #first: Hop
  readonly #share: Share
  #last: Hop
  #hasServed = false
  /** A request to the model hub that started from the original URL, while it is under way. */
  #resolving: Promise<unknown> | undefined

  private constructor(agent: Agent, visit: Visit, first: Hop, share: Share) {
    this.#visit = visit
    this.#agent = agent
    this.#first = this.#last = first
    this.#share = share
  }

  static at(agent: Agent, location: Location, headers: Headers = [], access: Access = {}): Resource {
    const url = httpUrl(location.url)
    if (!url) throw new UsageError(`${quoted(redactUrl(location.url))} is not an http or https URL`)
    const { typed, publicOnly = false } = location
    const given = typed ? checkHeaders(headers) : []
    const visit = new Visit(agent, given, access, typed ? endpointOf(url).host : undefined)
    visit.isToModelHub = location.modelHub === true
    const grants = grantsAt(url, new Map([[url.origin, given]]))
    return new Resource(agent, visit, { url, grants, publicOnly }, { limit: Infinity, used: 0 })
  }

  get url(): URL {
    return this.#first.url
  }

  /** How many connections the host that serves it allows. */
  get hostLimit(): number {
    return this.#agent.hostOf(this.#last.url).limit
  }

  /** Holds it, with its siblings and what it refers to, to that many connections. */
  limitConnections(limit: number): void {
    this.#share.limit = limit
  }

  /** Later requests are made for a download with this access. */
  handTo(access: Access): void {
    this.#visit.handTo(access)
  }

  /** Says whether a first reply is open. That matters if the link looks as if it were good for one request. */
  setRidden(isRidden: boolean): void {
    this.#share.hasOnlyReply = isRidden && mayBeOneTime(this.url)
  }

  /** The resource whose path is this one's and then `suffix`. */
  sibling(suffix: string): Resource {
    const url = new URL(this.url)
    url.pathname += suffix
    return new Resource(this.#agent, this.#visit, { ...this.#first, url }, this.#share)
  }

  /** The next request starts from the original URL. */
  forgetRedirects(): void {
    this.#last = this.#first
  }

  async get(ask: Ask): Promise<Answer> {
    const answer = this.#last === this.#first ? undefined : await this.#getRemembered(ask)
    return answer ?? (this.#visit.isToModelHub ? this.#resolveOnce(ask) : this.#getAnew(ask))
  }

  /** Nothing if the address that the redirects led to no longer serves. */
  async #getRemembered(ask: Ask): Promise<Answer | undefined> {
    const remembered = this.#last
    // A signed address fails in many ways once it has expired, and none is the mirror's fault.
    try {
      const answer = await this.#follow(remembered, ask)
      const { status } = answer.reply
      if (!answer.isPage && (status < 300 || status === 416)) return answer
      answer.reply.finish()
    } catch (error) {
      if (this.#last === remembered && isFault(error, 'busy')) this.forgetRedirects()
      if (error instanceof InterruptedError || isFault(error, 'busy')) throw error
    }
    if (this.#last === remembered) this.forgetRedirects()
    return undefined
  }

  /** Ranges that need a new signed address at one time share the request for it. */
  async #resolveOnce(ask: Ask): Promise<Answer> {
    if (this.#resolving) await awaitAlive(this.#resolving, ask)
    const answer = this.#last === this.#first ? undefined : await this.#getRemembered(ask)
    if (answer) return answer
    const resolved = this.#getAnew(ask)
    this.#resolving = resolved.catch(ignore).then(() => (this.#resolving = undefined))
    return resolved
  }

  async #getAnew(ask: Ask): Promise<Answer> {
    // Some hosts answer one connection too many with a 403 or a web page. Others mean just that.
    for (let reuse = false; ; reuse = true) {
      const answer = await this.#follow(this.#first, ask, reuse)
      const { reply, isPage } = answer
      if (reuse || this.#share.hasOnlyReply || !(isPage || reply.status === 403) || !reply.lease.crowded)
        return answer
      if (this.#hasServed) reply.lease.refused()
      reply.close()
      // The user should hear of a page where data came before, so that one is not hidden by a second try.
      if (isPage && this.#hasServed) return answer
    }
  }

  async #follow(start: Hop, ask: Ask, reuse = false): Promise<Answer> {
    const { signal, patienceMs, urgent, isOptional, onWait } = ask
    const range: Headers = ask.range ? [['Range', `bytes=${formatRange(ask.range)}`]] : []
    for (let hop = start, count = 0; count <= MAX_REDIRECTS; count++) {
      const { url, publicOnly, grants } = hop
      const headers = [...range, ...(ask.headers ?? [])]
      const reply = await this.#visit.send(
        {
          url,
          publicOnly,
          headers,
          share: this.#share,
          signal,
          patienceMs,
          urgent,
          isOptional,
          onWait,
          reuse,
        },
        grants,
      )
      const { location } = reply.headers
      if (!REDIRECTS.has(reply.status) || location === undefined) return this.#answer(hop, reply, ask)
      reply.finish()
      ask.onRedirect?.(reply)
      hop = await this.#next(hop, reply, location)
    }
    throw new SourceFault('refused', `more than ${MAX_REDIRECTS} redirects`, {
      exitCode: ExitCode.tooManyRedirects,
    })
  }

  async #answer(hop: Hop, reply: Reply, ask: Ask): Promise<Answer> {
    let isPage: boolean
    try {
      isPage = reply.status < 300 && ((await ask.isPage?.(reply)) ?? false)
    } catch (error) {
      reply.close()
      throw error
    }
    if (reply.status < 300 && !isPage) {
      this.#last = hop
      this.#hasServed = true
    }
    const refer = async (reference: string): Promise<Resource> =>
      new Resource(this.#agent, this.#visit, await this.#next(hop, reply, reference), this.#share)
    return { reply, isPage, refer }
  }

  async #next(from: Hop, reply: Reply, reference: string): Promise<Hop> {
    const url = httpUrl(decodeHeader(reference), from.url.href)
    if (!url) {
      throw new SourceFault('refused', 'it refers to something other than an http or https URL', {
        exitCode: ExitCode.badReply,
      })
    }
    const publicOnly = from.publicOnly || !(await this.#agent.dialer.isPrivate(reply.address))
    return { url, publicOnly, grants: grantsAt(url, from.grants, from.url) }
  }
}
