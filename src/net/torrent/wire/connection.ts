// One peer after the handshake: what it has said of itself, and which part deals with each of its messages.
import { sharedAbort } from '../../../util/async.js'
import { overlap, RangeSet, type ReadonlyRangeSet } from '../../../util/ranges.js'
import type { Flow } from '../../../util/rate.js'
import { MiB } from '../../../util/units.js'
import { asFault, SourceFault } from '../../source.js'
import type { PeerAddress, PeerFacts } from '../types.js'
import { Extension, readHello, type Hello } from './extensions.js'
import { Framer, type Listener } from './framer.js'
import type { Greeting } from './handshake.js'
import { HashExchange } from './hash-exchange.js'
import type { Link } from './link.js'
import {
  broken,
  Id,
  KEEP_ALIVE,
  message,
  messageWith,
  readBlockPlace,
  readPiece,
  type BlockPlace,
} from './messages.js'
import { PeerPieces } from './pieces.js'
import { Requester } from './requester.js'
import { Uploader, type Stock } from './uploader.js'

const KEEP_ALIVE_MS = 60_000
const SILENCE_MS = 240_000
/** A peer that leaves this much unread, and goes on asking, is dropped. */
const MOST_BACKLOG = 8 * MiB
const HAVE_BYTES = 9

export const labelOf = ({ host, port }: PeerAddress): string =>
  `${host.includes(':') ? `[${host}]` : host}:${port}`

/** What a connection tells its swarm. What these throw closes the connection. */
export interface Events {
  /** What it would serve has changed. */
  onOffer(connection: Connection): void
  onInterest(connection: Connection): void
  onHello(connection: Connection): void
  onMetadata(connection: Connection, body: Buffer): void
  onPex(connection: Connection, body: Buffer): void
}

export interface ConnectionOptions {
  readonly link: Link
  readonly remote: PeerAddress
  readonly greeting: Greeting
  readonly isDialled: boolean
  readonly upload: Flow
  readonly events: Events
}

export class Connection implements Listener {
  readonly link: Link
  readonly remote: PeerAddress
  readonly greeting: Greeting
  readonly isDialled: boolean
  readonly pieces = new PeerPieces()
  readonly requester: Requester
  readonly uploader: Uploader
  readonly hashes: HashExchange
  hello: Hello = {}
  /** It wants something of ours. */
  isInterested = false
  /** When either side last wanted something of the other, or a block last went between them. */
  usefulAt = performance.now()
  readonly #events: Events
  #stock: Stock | undefined
  #amInterested = false
  #isOfferNew = false
  #heardAt = performance.now()
  #keptAliveAt = performance.now()

  constructor({ link, remote, greeting, isDialled, upload, events }: ConnectionOptions) {
    const ending = sharedAbort()
    const { signal } = ending
    const { isFast } = greeting
    this.link = link
    this.remote = remote
    this.greeting = greeting
    this.isDialled = isDialled
    this.#events = events
    this.requester = new Requester(link, isFast)
    this.uploader = new Uploader({ link, isFast, flow: upload, receiver: labelOf(remote), signal })
    this.hashes = new HashExchange(link, signal)
    void link.closed.then((fault) => {
      ending.abort()
      this.requester.onClosed(fault)
      this.hashes.onClosed()
    })
  }

  /** Where it listens, if that is known. */
  get address(): PeerAddress | undefined {
    const port = this.isDialled ? this.remote.port : this.hello.port
    return port === undefined ? undefined : { host: this.remote.host, port }
  }

  /** What it would serve now. */
  get offer(): ReadonlyRangeSet {
    const { isChoked, allowedFast, withheld, layout } = this.requester
    const { ranges } = this.pieces
    if (!layout) return ranges
    const rangesOf = (pieces: Set<number>): RangeSet =>
      new RangeSet([...pieces].map((piece) => layout.rangeOf(piece)))
    if (isChoked) return ranges.intersect(rangesOf(allowedFast))
    return withheld.size > 0 ? ranges.subtract(rangesOf(withheld)) : ranges
  }

  get facts(): PeerFacts {
    return {
      ...(this.address ?? this.remote),
      id: this.greeting.id,
      client: this.hello.client,
      bitfield: this.pieces.bitfield,
      isSeed: this.pieces.isSeed,
      amChoking: this.uploader.isChoking,
      isChoking: this.requester.isChoked,
      speed: this.requester.meter.speed,
      uploadSpeed: this.uploader.meter.speed,
    }
  }

  /** Says what we hold, which must be the first message. */
  sendHoldings(bitfield: Uint8Array | 'all' | 'none'): void {
    if (bitfield instanceof Uint8Array) this.link.send(messageWith(Id.bitfield, bitfield))
    else if (this.greeting.isFast) this.link.send(message(bitfield === 'all' ? Id.haveAll : Id.haveNone))
  }

  /** Does nothing if the peer lacks the extension. */
  sendExtended(name: keyof typeof Extension, body: Uint8Array): void {
    const id = { hello: 0, metadata: this.hello.metadataId, pex: this.hello.pexId }[name]
    if (this.greeting.hasExtensions && (id || name === 'hello'))
      this.link.send(messageWith(Id.extended, Buffer.of(id ?? 0), body))
  }

  listen(): void {
    const framer = new Framer(this)
    this.link.stream((chunk) => {
      this.#heardAt = performance.now()
      const wasInterested = this.isInterested
      framer.push(chunk)
      if (this.isInterested !== wasInterested) this.#events.onInterest(this)
      this.requester.advance()
      if (this.link.backlog > MOST_BACKLOG + HAVE_BYTES * (this.#stock?.layout.count ?? 0))
        throw broken('it asks and does not read')
      if (this.#isOfferNew) this.#events.onOffer(this)
      this.#isOfferNew = false
    })
  }

  /** The metadata is known. */
  start(stock: Stock, uploads: boolean): void {
    this.#stock = stock
    this.requester.layout = stock.layout
    if (uploads) {
      this.uploader.stock = stock
      this.hashes.data = stock.data
    }
    try {
      this.pieces.setLayout(stock.layout)
      this.reviewInterest()
    } catch (error) {
      this.link.close(asFault(error))
    }
  }

  reviewInterest(): void {
    const mine = this.#stock?.data.wanted() ?? new RangeSet()
    const theirs = this.pieces.ranges
    const [few, many] = mine.ranges.length <= theirs.ranges.length ? [mine, theirs] : [theirs, mine]
    this.#setInterested(
      few.ranges.some((range) => {
        const next = many.nextFrom(range.start)
        return next && overlap(next, range)
      }),
    )
  }

  /** Call it every second or so. */
  tick(now: number): void {
    const { requester, uploader } = this
    const isAwaited = (this.#amInterested && requester.isChoked) || (this.isInterested && uploader.isChoking)
    if (isAwaited || requester.meter.speed + uploader.meter.speed > 0) this.usefulAt = now
    if (requester.isPaused) this.#heardAt = now
    if (now - this.#heardAt > SILENCE_MS)
      this.link.close(new SourceFault('network', `no data for ${SILENCE_MS / 1000} s`))
    if (now - this.#keptAliveAt < KEEP_ALIVE_MS) return
    this.#keptAliveAt = now
    this.link.send(KEEP_ALIVE)
    if (requester.withheld.size === 0) return
    // It may only have been overloaded.
    requester.withheld.clear()
    this.#events.onOffer(this)
  }

  onBlock(place: BlockPlace, at: number, bytes: Buffer): void {
    this.requester.onBlock(place, at, bytes)
  }

  /** A message of an unknown kind is ignored. */
  onMessage(id: number, body: Buffer): void {
    if (this.link.fault) return
    switch (id) {
      case Id.request:
        return this.uploader.onRequest(readBlockPlace(body))
      case Id.cancel:
        return this.uploader.onCancel(readBlockPlace(body))
      case Id.interested:
      case Id.notInterested:
        this.isInterested = id === Id.interested
        return
      case Id.extended:
        return this.#onExtended(body[0], body.subarray(1))
      case Id.hashRequest:
      case Id.hashes:
      case Id.hashReject:
        return this.hashes.onMessage(id, body)
      default:
        return this.#onOffer(id, body)
    }
  }

  #onOffer(id: number, body: Buffer): void {
    if (id === Id.choke) this.requester.onChoke()
    else if (id === Id.unchoke) this.requester.onUnchoke()
    else if (id === Id.reject) this.requester.onReject(readBlockPlace(body))
    else if (id === Id.allowedFast) this.requester.onAllowedFast(readPiece(body))
    else if (id === Id.have) this.#onHave(readPiece(body))
    else if (id === Id.bitfield || id === Id.haveAll || id === Id.haveNone) {
      // These may come at any time: aria2 sends one in place of many haves.
      this.pieces.replace(id === Id.haveAll ? 'all' : body)
      this.reviewInterest()
    } else return
    this.#isOfferNew = true
  }

  #onHave(piece: number): void {
    const stock = this.#stock
    this.pieces.add(piece)
    this.requester.withheld.delete(piece)
    if (stock && !this.#amInterested)
      this.#setInterested(stock.data.wanted().within(stock.layout.rangeOf(piece)).length > 0)
  }

  #onExtended(id: number | undefined, body: Buffer): void {
    if (id === Extension.metadata) this.#events.onMetadata(this, body)
    else if (id === Extension.pex) this.#events.onPex(this, body)
    else if (id === Extension.hello) {
      this.hello = { ...this.hello, ...readHello(body) }
      this.requester.queueLength = this.hello.queueLength ?? this.requester.queueLength
      this.#events.onHello(this)
    }
  }

  #setInterested(amInterested: boolean): void {
    if (amInterested !== this.#amInterested)
      this.link.send(message(amInterested ? Id.interested : Id.notInterested))
    this.#amInterested = amInterested
  }
}
