// The three messages by which peers trade parts of v2 trees (BEP 52).
import type { HashRequest } from '../../../torrent/types.js'
import { deferred, type Deferred } from '../../../util/async.js'
import { swallow } from '../../../util/debug-log.js'
import { MiB } from '../../../util/units.js'
import type { TorrentData } from '../types.js'
import type { Link } from './link.js'
import { HASH_REQUEST_BYTES, Id, messageWith, readHashRequest, writeHashRequest } from './messages.js'

const ANSWER_MS = 10_000
/** A peer's requests that wait for their answers. */
const MAX_WAITING = 256
const MOST_BACKLOG = 4 * MiB

export class HashExchange {
  /** What is served. */
  data: TorrentData | undefined
  readonly #link: Link
  readonly #signal: AbortSignal
  readonly #asked = new Map<string, Deferred<Uint8Array | undefined>>()
  #waiting = 0
  #serving = Promise.resolve()

  constructor(link: Link, signal: AbortSignal) {
    this.#link = link
    this.#signal = signal
  }

  /** Nothing if the peer refuses, stays silent or leaves. */
  ask(request: HashRequest): Promise<Uint8Array | undefined> {
    const bytes = writeHashRequest(request)
    const key = bytes.toString('hex')
    const earlier = this.#asked.get(key)
    if (earlier || this.#link.fault) return earlier?.promise ?? Promise.resolve(undefined)
    const answer = deferred<Uint8Array | undefined>()
    const timer = setTimeout(() => this.#settle(key, undefined), ANSWER_MS)
    this.#asked.set(key, answer)
    this.#link.send(messageWith(Id.hashRequest, bytes))
    return answer.promise.finally(() => clearTimeout(timer))
  }

  onMessage(id: number, body: Buffer): void {
    const request = readHashRequest(body)
    if (id === Id.hashRequest) return this.#onRequest(request)
    const hashes = id === Id.hashes ? Buffer.from(body.subarray(HASH_REQUEST_BYTES)) : undefined
    this.#settle(body.toString('hex', 0, HASH_REQUEST_BYTES), hashes)
  }

  onClosed(): void {
    for (const key of this.#asked.keys()) this.#settle(key, undefined)
  }

  #settle(key: string, hashes: Uint8Array | undefined): void {
    this.#asked.get(key)?.resolve(hashes)
    this.#asked.delete(key)
  }

  #onRequest(request: HashRequest): void {
    const { data } = this
    const link = this.#link
    const head = writeHashRequest(request)
    const reply = (hashes: Uint8Array | undefined): void =>
      link.send(hashes ? messageWith(Id.hashes, head, hashes) : messageWith(Id.hashReject, head))
    if (!data || this.#waiting >= MAX_WAITING) return reply(undefined)
    this.#waiting++
    this.#serving = this.#serving.then(async () => {
      if (link.backlog > MOST_BACKLOG) await link.drained()
      if (!link.fault) reply(await data.hashes(request, this.#signal).catch(swallow))
      this.#waiting--
    })
  }
}
