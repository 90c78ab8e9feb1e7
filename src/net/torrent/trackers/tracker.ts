// One tracker: what it has been told of one torrent, and what it is owed.
import { randomBytes } from 'node:crypto'
import { log, swallow } from '../../../util/debug-log.js'
import { codeOf, messageOf } from '../../../util/errors.js'
import { printable, quoted } from '../../../util/text.js'
import type { Announcing } from '../types.js'
import { Refusal, swarmNames, type Announce, type Heard } from './announce.js'

/** Under the minute that a UDP connection id lasts. */
const PATIENCE_MS = 15_000
const WANTED_PEERS = 200
/** Until the size is known. A client that says 0 is taken for a seed, and is given no seeds. */
const UNKNOWN_LEFT = 16_384
/** A shorter part of a URL is no passkey. */
const MIN_SECRET_LENGTH = 9

export type Send = (url: URL, announce: Announce, signal: AbortSignal) => Promise<Heard>

export interface Shared {
  readonly announcing: Announcing
  readonly send: Send
  readonly onNote: (note: string) => void
  /** Ends every request. */
  readonly signal: AbortSignal
}

export class Tracker {
  /** Without the path and the query, since each can hold a passkey. */
  readonly label: string
  /** Why the last announce failed. Printable. */
  failure: string | undefined
  readonly #url: URL
  readonly #shared: Shared
  readonly #key = randomBytes(4).readUInt32BE()
  /** The swarms in which the tracker lists us, and whether as complete. */
  readonly #listed = new Map<string, boolean>()
  #isComplete = false
  #warning: string | undefined
  #last: Promise<unknown> = Promise.resolve()

  constructor(url: URL, shared: Shared) {
    this.#url = url
    this.#shared = shared
    this.label = printable(`${url.protocol}//${url.host}`)
  }

  get listsUs(): boolean {
    return this.#listed.size > 0
  }

  /** The next announce says so. */
  complete(): void {
    this.#isComplete = true
  }

  /** Under each of the torrent's hashes. Nothing if all fail. */
  announce(): Promise<Heard | undefined> {
    return this.#inTurn(async () => {
      const names = swarmNames(this.#shared.announcing.hashes())
      const results = await Promise.allSettled(names.map((name) => this.#announceAs(name)))
      const heard = results.find((result) => result.status === 'fulfilled')?.value
      this.failure = heard
        ? undefined
        : this.#worded(results.find((one) => one.status === 'rejected')?.reason)
      log('info', 'tracker', () => `${this.label}: ${this.failure ?? `${heard?.peers.length} peers`}`)
      if (heard?.warning && this.#warning === undefined) {
        this.#warning = heard.warning
        this.#shared.onNote(`tracker ${this.label} warns: ${this.#said(heard.warning)}`)
      }
      return heard
    })
  }

  /** Has the tracker forget us, once it has heard of a completion. */
  leave(): Promise<unknown> {
    const leaveAs = async (name: string): Promise<void> => {
      if (this.#eventFor(name) === 'completed') await this.#send(name, 'completed').catch(swallow)
      this.#listed.delete(name)
      await this.#send(name, 'stopped').catch(swallow)
    }
    return this.#inTurn(() => Promise.all([...this.#listed.keys()].map(leaveAs)))
  }

  #inTurn<T>(task: () => Promise<T>): Promise<T> {
    const done = this.#last.then(task)
    this.#last = done.catch(swallow)
    return done
  }

  #eventFor(name: string): Announce['event'] {
    if (!this.#listed.has(name)) return 'started'
    return this.#isComplete && !this.#listed.get(name) ? 'completed' : undefined
  }

  async #announceAs(name: string): Promise<Heard> {
    const { announcing, signal } = this.#shared
    const event = this.#eventFor(name)
    const isComplete = event === 'started' ? announcing.totals().left === 0 : this.#isComplete
    const heard = await this.#send(name, event)
    if (event) this.#listed.set(name, isComplete)
    if (signal.aborted) return heard
    for (const peer of heard.peers) announcing.onPeer(peer, { kind: 'tracker', isPrivate: heard.isPrivate })
    return heard
  }

  async #send(name: string, event: Announce['event']): Promise<Heard> {
    const { announcing, send, signal } = this.#shared
    signal.throwIfAborted()
    const { uploaded, downloaded, left = UNKNOWN_LEFT } = announcing.totals()
    const announce: Announce = {
      infoHash: Buffer.from(name, 'hex'),
      peerId: announcing.peerId,
      port: announcing.port,
      uploaded,
      downloaded,
      left,
      event,
      key: this.#key,
      wantedPeers: event === 'stopped' ? 0 : WANTED_PEERS,
    }
    const late = new AbortController()
    const timer = setTimeout(() => late.abort(), PATIENCE_MS)
    const end = (): void => late.abort()
    signal.addEventListener('abort', end)
    try {
      return await send(this.#url, announce, late.signal)
    } catch (error) {
      throw late.signal.aborted ? new Error(`no answer after ${PATIENCE_MS / 1000} s`) : error
    } finally {
      clearTimeout(timer)
      signal.removeEventListener('abort', end)
    }
  }

  #worded(error: unknown): string {
    if (error instanceof Refusal) return `refused: ${this.#said(error.message)}`
    if (codeOf(error) === 'ECONNREFUSED') return 'nothing listens there'
    return printable(this.#masked(messageOf(error)))
  }

  #said(text: string): string {
    return quoted(this.#masked(text), 200)
  }

  /** A tracker may repeat the passkey that it refuses. */
  #masked(text: string): string {
    const { pathname, searchParams, password } = this.#url
    return [...pathname.split('/'), ...searchParams.values(), password]
      .filter((part) => part.length >= MIN_SECRET_LENGTH)
      .reduce((masked, secret) => masked.replaceAll(secret, '***'), text)
  }
}
