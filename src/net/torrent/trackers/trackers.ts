// A torrent's trackers. Each tier is asked on its own, except that a private torrent has one tracker at a time (BEP 27).
import { randomInt } from 'node:crypto'
import { pause, sharedAbort } from '../../../util/async.js'
import { swallow } from '../../../util/debug-log.js'
import { NetworkError } from '../../../util/errors.js'
import { httpUrl, MAX_URL_LENGTH } from '../../../util/url.js'
import type { HttpClient } from '../../http/client.js'
import { proxyChooser, type ProxyOptions } from '../../http/proxy.js'
import type { Announcing } from '../types.js'
import { announceByHttp } from './http.js'
import { Tier } from './tier.js'
import { Tracker, type Send } from './tracker.js'
import { announceByUdp } from './udp.js'

export const MAX_TRACKERS = 200
const FAREWELL_MS = 1000

export interface TrackersOptions {
  /** URLs. One that is not HTTP, HTTPS or UDP is skipped. */
  readonly tiers: readonly (readonly string[])[]
  readonly isPrivate: () => boolean
  /** A public source named them, so none may be at a private address. */
  readonly publicOnly?: boolean
  readonly http: () => Promise<HttpClient>
  /** The client's own. UDP would go round a proxy, so it is not used where there is one. */
  readonly proxies: ProxyOptions
  readonly onNote: (note: string) => void
}

function trackerUrl(text: string): URL | undefined {
  const url = text.length <= MAX_URL_LENGTH ? URL.parse(text) : null
  if (url?.protocol !== 'udp:') return httpUrl(text)
  return Number(url.port) > 0 && URL.canParse(`http://${url.host}`) ? url : undefined
}

function shuffled<T>(items: readonly T[]): T[] {
  const mixed: T[] = []
  for (const item of items) mixed.splice(randomInt(mixed.length + 1), 0, item)
  return mixed
}

/** Each URL once, in the order in which they are to be tried. */
function usableTiers({ tiers, onNote }: TrackersOptions): URL[][] {
  const seen = new Set<string>()
  const isNew = (url: URL | undefined): url is URL =>
    url !== undefined && !seen.has(url.href) && seen.add(url.href).size <= MAX_TRACKERS
  const usable = tiers.map((tier) => shuffled(tier.map(trackerUrl).filter(isNew)))
  if (seen.size > MAX_TRACKERS) onNote(`only the first ${MAX_TRACKERS} of ${seen.size} trackers are used`)
  return usable.filter((tier) => tier.length > 0)
}

function sender({ http, proxies, publicOnly = false }: TrackersOptions): Send {
  return async (url, announce, signal) => {
    if (url.protocol !== 'udp:')
      return announceByHttp(url, announce, { http: await http(), publicOnly, signal })
    const proxyFor = proxyChooser(proxies)
    if (['http', 'https'].some((scheme) => proxyFor(new URL(`${scheme}://${url.host}`))))
      throw new NetworkError('UDP is not used behind a proxy')
    return announceByUdp(url, announce, { publicOnly, signal })
  }
}

export class Trackers {
  readonly #announcing: Announcing
  readonly #isPrivate: () => boolean
  readonly #end = sharedAbort()
  readonly #all: readonly Tracker[]
  #tiers: Tier[] = []
  #isOneAtATime = false
  #stopping: Promise<void> | undefined

  /** Starts at once. */
  constructor(announcing: Announcing, options: TrackersOptions) {
    this.#announcing = announcing
    this.#isPrivate = options.isPrivate
    const shared = { announcing, send: sender(options), onNote: options.onNote, signal: this.#end.signal }
    const tiers = usableTiers(options).map((tier) => tier.map((url) => new Tracker(url, shared)))
    this.#all = tiers.flat()
    if (options.isPrivate()) this.#keepToOne()
    else this.#tiers = tiers.map((tier) => this.#tierOf(tier))
  }

  /** The last piece has come. */
  completed(): void {
    for (const tracker of this.#all) tracker.complete()
    for (const tier of this.#tiers) tier.announceNow()
  }

  /** The metadata has come, and with it the size, perhaps a second hash, and whether the torrent is private. */
  refresh(): void {
    if (this.#stopping) return
    if (this.#isPrivate() && !this.#isOneAtATime) this.#keepToOne()
    else for (const tier of this.#tiers) tier.announceNow()
  }

  /** A printable line for each tracker whose last announce failed. */
  failures(): string[] {
    return this.#all.flatMap(({ label, failure }) => (failure ? [`tracker ${label}: ${failure}`] : []))
  }

  /** Tells the trackers that list us that we have stopped, and waits a second at most. */
  stop(): Promise<void> {
    this.#stopping ??= this.#leave()
    return this.#stopping
  }

  async #leave(): Promise<void> {
    for (const tier of this.#tiers) tier.stop()
    const leaving = this.#all.filter(({ listsUs }) => listsUs).map((tracker) => tracker.leave())
    await Promise.race([Promise.all(leaving), pause(this.#end.signal, FAREWELL_MS).catch(swallow)])
    this.#end.abort()
  }

  #keepToOne(): void {
    this.#isOneAtATime = true
    for (const tier of this.#tiers) tier.stop()
    const kept = this.#all.find(({ listsUs }) => listsUs)
    const others = this.#all.filter((tracker) => tracker !== kept)
    for (const tracker of others) void tracker.leave()
    this.#tiers = [this.#tierOf(kept ? [kept, ...others] : others)]
  }

  #tierOf(trackers: readonly Tracker[]): Tier {
    return new Tier(trackers, { isHungry: this.#announcing.isHungry, oneAtATime: this.#isOneAtATime })
  }
}
