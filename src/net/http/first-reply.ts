// The request that finds out what a URL is stays open, and becomes the download. Some links are good for only one.
import { ignore, unlessAborted } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import type { Arrived } from '../source.js'
import { descriptionOf } from './description.js'
import type { Headers } from './head.js'
import { codingOf } from './headers.js'
import { isPage } from './pages.js'
import type { Reply } from './reply.js'
import type { Answer, Resource } from './resource.js'

const CHECK_MS = 500
/** A reply that nobody has come for by then is closed. */
const MAX_WAIT_MS = 30_000
/** An older failure says too little of the server as it is now. */
const MAX_FAILURE_AGE_MS = 1000

/** The file, if the reply has all of it and nothing about it is odd. */
async function arrivedIn({ reply, isPage }: Answer, url: URL): Promise<Arrived | undefined> {
  const { status, headers, isFramingInDoubt } = reply
  const isOdd =
    'content-range' in headers || 'x-available-ranges' in headers || codingOf(reply) !== 'identity'
  const bytes = status === 200 && !isPage && !isFramingInDoubt && !isOdd ? await reply.gather() : undefined
  if (!bytes || reply.runsPastLength || Number(headers['content-length'] ?? bytes.length) !== bytes.length)
    return undefined
  return { bytes, description: await descriptionOf({ reply, position: 0, total: bytes.length }, url) }
}

export class FirstReply {
  readonly resource: Resource
  /** If the body is short and quick, this waits for it too. */
  readonly answer: Promise<Answer>
  readonly redirects: Reply[] = []
  /** Called often while the request waits behind others of ours. */
  onWait: () => void = ignore
  /** Once its head has come. */
  reply: Reply | undefined
  /** Once all of a small file has. */
  arrived: Arrived | undefined
  readonly #stop = new AbortController()
  #isAnswered = false

  constructor(resource: Resource, headers: Headers) {
    this.resource = resource
    this.answer = this.#ask(headers)
    this.answer.catch(swallow)
  }

  /** Another request waits for its connection. */
  get isInTheWay(): boolean {
    return !this.arrived && (this.reply?.lease.contended ?? false)
  }

  /** Resolves once it has been answered or has failed, or after `ms`. */
  settled(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer)
        resolve()
      }
      const timer = setTimeout(end, ms)
      this.answer.then(end, end)
    })
  }

  /** The reply is the caller's from then on. */
  async take(signal: AbortSignal | undefined, onWait: () => void = ignore): Promise<Answer> {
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
    if (this.#isAnswered) return this.reply?.finish()
    this.#stop.abort()
    this.answer.then(({ reply }) => reply.close(), ignore)
  }

  async #ask(headers: Headers): Promise<Answer> {
    const { resource } = this
    const answer = await resource.get({
      headers,
      signal: this.#stop.signal,
      onWait: () => this.onWait(),
      onRedirect: (reply) => this.redirects.push(reply),
      isPage: (reply) => isPage(reply, resource.url),
    })
    const { reply } = answer
    this.reply = reply
    try {
      this.arrived = await arrivedIn(answer, resource.url)
    } catch (error) {
      reply.close()
      throw error
    }
    if (this.arrived) reply.freeConnection()
    this.#isAnswered = true
    return answer
  }
}

/** First replies between the resolving of a URL and its download. */
export class WaitingReplies {
  readonly #byKey = new Map<string, { first: FirstReply; since: number; hasFailed: boolean }>()
  #timer: NodeJS.Timeout | undefined

  put(key: string, first: FirstReply, hasFailed = false): void {
    this.take(key)?.close()
    this.#byKey.set(key, { first, since: performance.now(), hasFailed })
    this.#timer ??= setInterval(() => this.#review(), CHECK_MS).unref()
  }

  take(key: string): FirstReply | undefined {
    const waiting = this.#byKey.get(key)
    this.#byKey.delete(key)
    const isStale = waiting?.hasFailed && performance.now() - waiting.since > MAX_FAILURE_AGE_MS
    return isStale ? undefined : waiting?.first
  }

  close(): void {
    for (const key of this.#byKey.keys()) this.take(key)?.close()
    this.#review()
  }

  #review(): void {
    for (const [key, { first, since, hasFailed }] of this.#byKey) {
      const waited = performance.now() - since
      const isOver = hasFailed
        ? waited > MAX_FAILURE_AGE_MS
        : waited > MAX_WAIT_MS || (waited > CHECK_MS && first.isInTheWay)
      if (isOver) this.take(key)?.close()
    }
    if (this.#byKey.size > 0) return
    clearInterval(this.#timer)
    this.#timer = undefined
  }
}
