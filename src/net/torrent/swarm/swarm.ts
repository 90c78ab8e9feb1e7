// The peers of one torrent: who is let in, and what they are all told.
import type { HashRequest, InfoHashes } from '../../../torrent/types.js'
import { Notifier, sharedAbort } from '../../../util/async.js'
import { log } from '../../../util/debug-log.js'
import { throwIfInterrupted } from '../../../util/errors.js'
import { RangeSet } from '../../../util/ranges.js'
import { SourceFault } from '../../source.js'
import type { PeerAddress, PeerFacts, Referrer, SwarmOptions, TorrentData, TorrentSwarm } from '../types.js'
import { Connection, labelOf, type Events } from '../wire/connection.js'
import { readMetadataMessage, writeHello } from '../wire/extensions.js'
import type { Greeter, Greeting } from '../wire/handshake.js'
import type { Link } from '../wire/link.js'
import { Id, message } from '../wire/messages.js'
import { Layout } from '../wire/pieces.js'
import type { Stock } from '../wire/uploader.js'
import { Choker, ROUND_MS } from './choker.js'
import { Dialer } from './dialer.js'
import { fetchHashes } from './hash-fetch.js'
import { lackOf, MetadataFetch, saysPrivate, serveMetadata } from './metadata.js'
import { Pex } from './pex.js'
import { Sources } from './sources.js'

/** As in aria2. */
const MAX_PEERS = 55
const TICK_MS = 1000
/** New pieces are told of together, this long after the first. */
const NEWS_MS = 20
/** In a full swarm, a connection that has been of no use for this long makes room. */
const IDLE_MS = 60_000

export interface Home {
  readonly peerId: Uint8Array
  readonly port: number
  onLeave(): void
}

const unwanted = (why: string): SourceFault => new SourceFault('network', why)

export class Swarm implements TorrentSwarm, Greeter {
  hashes: InfoHashes
  readonly peerId: Uint8Array
  readonly requiresEncryption: boolean
  readonly #options: SwarmOptions
  readonly #home: Home
  readonly #connections = new Set<Connection>()
  readonly #changed = new Notifier()
  /** Also tells when a peer says what it has. */
  readonly #offered = new Notifier()
  readonly #leaving = sharedAbort()
  readonly #choker = new Choker()
  readonly #sources: Sources
  readonly #dialer: Dialer
  readonly #timers: NodeJS.Timeout[]
  #pex: Pex | undefined
  #metadata: MetadataFetch | undefined
  #info: Uint8Array | undefined
  #stock: Stock | undefined
  /** What every peer has been told that we hold. */
  #told = new RangeSet()
  #newsTimer: NodeJS.Timeout | undefined
  #unsubscribe: (() => void) | undefined

  constructor(options: SwarmOptions, home: Home) {
    this.#options = options
    this.#home = home
    this.hashes = options.hashes
    this.peerId = home.peerId
    this.requiresEncryption = options.encryption === 'required'
    this.#sources = new Sources(() => this.#stock?.layout.size, options.onSource)
    this.#dialer = new Dialer({
      us: this,
      room: () => this.#room,
      connections: () => this.#connections,
      wantsSeeds: () => !this.#stock || this.#stock.data.wanted().bytes > 0,
      admit: (link, greeting) => this.admit(link, greeting, true),
    })
    if (options.usesPex) this.#pex = new Pex((address, referrer) => this.add(address, referrer))
    this.#timers = [
      setInterval(() => this.#tick(), TICK_MS),
      setInterval(() => this.#choker.nextRound(), ROUND_MS),
    ]
  }

  add(address: PeerAddress, referrer: Referrer): void {
    this.#dialer.add(address, referrer)
  }

  async fetchInfo(signal: AbortSignal): Promise<Uint8Array> {
    if (!this.#info) {
      this.#metadata ??= new MetadataFetch({
        hashes: this.hashes,
        connections: () => this.#connections,
        onPart: () => this.#changed.notify(),
        onInfo: (info) => this.#learn(info, saysPrivate(info)),
      })
      this.#metadata.review()
    }
    while (!this.#info) {
      throwIfInterrupted(this.#leaving.signal)
      await this.#changed.next(signal)
    }
    return this.#info
  }

  start(data: TorrentData): void {
    if (this.#leaving.signal.aborted) return
    const { metainfo } = data
    const stock = { data, layout: new Layout(metainfo) }
    this.#stock = stock
    this.hashes = { v1: metainfo.v1, v2: metainfo.v2 }
    this.#learn(metainfo.info, metainfo.isPrivate)
    this.#unsubscribe?.()
    this.#unsubscribe = data.subscribe(() => {
      this.#newsTimer ??= setTimeout(() => this.#tellNews(), NEWS_MS)
    })
    for (const connection of this.#connections) {
      connection.start(stock, this.#options.uploads)
      this.#sources.refresh(connection)
    }
    this.#tellNews()
    this.#offered.notify()
  }

  fetchHashes(
    request: HashRequest,
    accept: (hashes: Uint8Array) => boolean,
    signal: AbortSignal,
  ): Promise<void> {
    return fetchHashes({
      request,
      accept,
      connections: () => {
        throwIfInterrupted(this.#leaving.signal)
        return this.#connections
      },
      changed: this.#offered,
      signal,
    })
  }

  peers(): PeerFacts[] {
    return [...this.#connections].map(({ facts }) => facts)
  }

  failures(): string[] {
    const present = [...this.#connections].flatMap((connection) => {
      const reason = this.#uselessness(connection)
      return reason ? [`${labelOf(connection.address ?? connection.remote)}: ${reason}`] : []
    })
    return [...present, ...this.#dialer.failures()]
  }

  subscribe(listener: () => void): () => void {
    return this.#changed.subscribe(listener)
  }

  leave(): void {
    this.#leaving.abort()
    this.#home.onLeave()
    this.#unsubscribe?.()
    this.#dialer.stop()
    for (const timer of [...this.#timers, this.#newsTimer]) clearTimeout(timer)
    for (const { link } of this.#connections) link.close(unwanted('the torrent was stopped'))
    this.#changed.notify()
    this.#offered.notify()
  }

  /** Takes a link whose handshake is done, or throws a SourceFault that says why not. */
  admit(link: Link, greeting: Greeting, isDialled: boolean): Connection {
    const { remote } = link
    if (!remote || this.#leaving.signal.aborted) throw unwanted('the torrent was stopped')
    if (greeting.id.equals(this.peerId)) throw new SourceFault('refused', 'it is this node itself')
    if (!this.#replacesTwin(remote, greeting, isDialled) && this.#room <= 0)
      throw unwanted('there are enough peers')
    const { upload, uploads } = this.#options
    if (this.#newsTimer) this.#tellNews()
    const connection = new Connection({ link, remote, greeting, isDialled, upload, events: this.#events })
    log('info', 'torrent', () => `${isDialled ? 'reached' : 'called by'} ${labelOf(remote)}`)
    this.#connections.add(connection)
    void link.closed.then((fault) => this.#onClosed(connection, fault))
    connection.sendHoldings(this.#holdings(greeting))
    this.#sendHello(connection)
    if (this.#stock) connection.start(this.#stock, uploads)
    if (uploads) this.#choker.add(connection)
    this.#sources.attach(connection)
    connection.listen()
    this.#changed.notify()
    return connection
  }

  readonly #events: Events = {
    onOffer: (connection) => {
      this.#sources.refresh(connection)
      this.#partIfSeeds(connection)
      this.#offered.notify()
    },
    onInterest: () => this.#choker.fill(),
    onHello: (connection) => {
      this.#sources.refresh(connection)
      this.#metadata?.review()
      this.#offered.notify()
    },
    onMetadata: (connection, body) => {
      const message = readMetadataMessage(body)
      if (message?.type === 'request') serveMetadata(connection, message.part, this.#servedInfo)
      else if (message) this.#metadata?.onAnswer(connection, message)
    },
    onPex: (connection, body) => this.#pex?.hear(connection, body),
  }

  get #room(): number {
    const { maxPeers = MAX_PEERS } = this.#options
    return (maxPeers || Infinity) - this.#connections.size
  }

  get #servedInfo(): Uint8Array | undefined {
    return this.#options.uploads ? this.#info : undefined
  }

  /** Two peers that have dialled each other keep the call that the greater id made, as libtorrent does. */
  #replacesTwin(remote: PeerAddress, { id }: Greeting, isDialled: boolean): boolean {
    const twin = [...this.#connections].find(({ greeting, link }) => greeting.id.equals(id) && !link.fault)
    if (!twin) return false
    const isKept = Buffer.compare(this.peerId, id) > 0 === isDialled
    const fault = unwanted('it is connected already')
    if (!isKept || twin.isDialled === isDialled || twin.remote.host !== remote.host) throw fault
    twin.link.close(fault)
    return true
  }

  #holdings({ isFast }: Greeting): Uint8Array | 'all' | 'none' {
    const layout = this.#stock?.layout
    if (!layout || this.#told.bytes === 0) return 'none'
    return isFast && this.#told.bytes >= layout.size ? 'all' : layout.bitfieldOf(this.#told)
  }

  #sendHello(connection: Connection): void {
    const hello = writeHello(this.#home.port, this.#pex !== undefined, this.#servedInfo?.length)
    connection.sendExtended('hello', hello)
  }

  #learn(info: Uint8Array, isPrivate: boolean): void {
    const isNews = !this.#info
    this.#info = info
    this.#metadata = undefined
    if (isPrivate) {
      this.#pex = undefined
      this.#dialer.keepToTrackers()
    }
    if (isNews) for (const connection of this.#connections) this.#sendHello(connection)
    this.#changed.notify()
  }

  #tellNews(): void {
    clearTimeout(this.#newsTimer)
    this.#newsTimer = undefined
    if (!this.#stock) return
    const { data, layout } = this.#stock
    const held = this.#options.uploads ? data.held().clone() : new RangeSet()
    const gained = this.#connections.size > 0 ? [...layout.piecesIn(held.subtract(this.#told))] : []
    const haves = Buffer.concat(gained.map((piece) => message(Id.have, [piece])))
    this.#told = held
    for (const connection of this.#connections) {
      if (haves.length > 0) connection.link.send(haves)
      connection.reviewInterest()
      this.#partIfSeeds(connection)
    }
  }

  #partIfSeeds({ pieces, link }: Connection): void {
    const stock = this.#stock
    if (stock && pieces.isSeed && stock.data.held().bytes >= stock.layout.size)
      link.close(unwanted('it is a seed, as this node is'))
  }

  #uselessness(connection: Connection): string | undefined {
    const wanted = this.#stock?.data.wanted()
    if (!wanted) return this.#info ? undefined : lackOf(connection)
    if (wanted.intersect(connection.pieces.ranges).bytes === 0) return 'it has nothing that is missing'
    return connection.requester.isChoked ? 'it has choked us' : undefined
  }

  #onClosed(connection: Connection, fault: SourceFault): void {
    log('info', 'torrent', () => `parted from ${labelOf(connection.remote)}: ${fault.message}`)
    this.#connections.delete(connection)
    this.#choker.remove(connection)
    this.#metadata?.review()
    this.#dialer.wake()
    this.#changed.notify()
  }

  #tick(): void {
    const now = performance.now()
    const all = [...this.#connections]
    for (const connection of all) connection.tick(now)
    if (this.#room <= 0)
      all.find(({ usefulAt }) => now - usefulAt > IDLE_MS)?.link.close(unwanted('it made room for another'))
    this.#metadata?.tick(now)
    if (this.#info) this.#pex?.tell(all, now)
    this.#dialer.wake()
  }
}
