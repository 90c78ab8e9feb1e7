// The request that finds out what a URL is stays open, and becomes the download. Some links are good for only one.
import { ignore, unlessAborted } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import type { Headers } from './head.js'
import { isPage } from './pages.js'
import type { Reply } from './reply.js'
import type { Answer, Resource } from './resource.js'

const CHECK_MS = 500
/** A reply that nobody has come for by then is closed. */
const MAX_WAIT_MS = 30_000

export class FirstReply {
  readonly resource: Resource
  readonly answer: Promise<Answer>
  readonly redirects: Reply[] = []
  /** Called often while the request waits behind others of ours. */
  onWait: () => void = ignore
  readonly #stop = new AbortController()
  #reply: Reply | undefined

  constructor(resource: Resource, headers: Headers) {
    this.resource = resource
    this.answer = resource.get({
      headers,
      signal: this.#stop.signal,
      onWait: () => this.onWait(),
      onRedirect: (reply) => this.redirects.push(reply),
      isPage: (reply) => isPage(reply, resource.url),
    })
    this.answer.then(({ reply }) => (this.#reply = reply), swallow)
  }

  /** Another request waits for its connection. */
  get isInTheWay(): boolean {
    return this.#reply?.lease.contended ?? false
  }

  /** The reply is the caller's from then on. */
  async take(signal: AbortSignal, onWait: () => void = ignore): Promise<Answer> {
    this.onWait = onWait
    try {
      const answer = await unlessAborted(this.answer, signal)
      answer.reply.watch({ signal })
      return answer
    } catch (error) {
      this.close()
      throw error
    }
  }

  close(): void {
    if (this.#reply) return this.#reply.finish()
    this.#stop.abort()
    this.answer.then(({ reply }) => reply.close(), ignore)
  }
}

/** First replies between the resolving of a URL and its download. */
export class WaitingReplies {
  readonly #byKey = new Map<string, { first: FirstReply; since: number }>()
  #timer: NodeJS.Timeout | undefined

  put(key: string, first: FirstReply): void {
    this.take(key)?.close()
    this.#byKey.set(key, { first, since: performance.now() })
    this.#timer ??= setInterval(() => this.#review(), CHECK_MS).unref()
  }

  take(key: string): FirstReply | undefined {
    const waiting = this.#byKey.get(key)
    this.#byKey.delete(key)
    return waiting?.first
  }

  close(): void {
    for (const key of this.#byKey.keys()) this.take(key)?.close()
    this.#review()
  }

  #review(): void {
    for (const [key, { first, since }] of this.#byKey) {
      const waited = performance.now() - since
      if (waited > MAX_WAIT_MS || (waited > CHECK_MS && first.isInTheWay)) this.take(key)?.close()
    }
    if (this.#byKey.size > 0) return
    clearInterval(this.#timer)
    this.#timer = undefined
  }
}
