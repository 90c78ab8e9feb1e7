import type { Connection } from '@libp2p/interface'
import { deferred, ignore, Notifier, sharedAbort, unlessAborted } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { lengthOf, piecesOf, RangeSet, type ByteRange } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import { sinkOf, SourceFault, type Sink } from '../source.js'
import { readAddress } from './discovery/addresses.js'
import { StreamChannel, type Channel } from './wire/channel.js'
import { openLane } from './wire/lane.js'
import { Request, type Referral, type Reply, type Status, type Welcome } from './wire/messages.generated.js'
import {
  checkedRange,
  DATA_PROTOCOL,
  HANDSHAKE_MS,
  keyOf,
  MAX_HELD_RANGES,
  MAX_TREE_READ,
  proofOf,
  proves,
  SESSION_PROTOCOL,
  STREAM_OPTIONS,
  violation,
  type Parties,
} from './wire/protocol.js'
import { Requester } from './wire/requester.js'

/** A smaller file has arrived before a lane would pay for its handshake. */
const LANE_FROM_BYTES = MiB
/** A lane needs two round trips. One that takes this much longer is probably behind a firewall. */
const LANE_GRACE_MS = 250

export interface SessionOptions {
  readonly urn: string
  readonly self: string
  /** Where this node serves the file in turn. */
  readonly addresses: string[]
  readonly useLane: boolean
  readonly onStatus: (session: Session, referrals: Referral[]) => void
}

async function openStream(connection: Connection, protocol: string, signal: AbortSignal): Promise<Channel> {
  const timeout = AbortSignal.timeout(HANDSHAKE_MS)
  try {
    const stream = await connection.newStream(protocol, { ...STREAM_OPTIONS, signal: timeout })
    if (signal.aborted) stream.abort(new Error('no longer wanted'))
    return new StreamChannel(stream)
  } catch (cause) {
    // The next attempt must not find this connection again.
    if (timeout.aborted) connection.abort(new Error('the peer stopped answering'))
    throw cause instanceof Error && cause.name === 'UnsupportedProtocolError'
      ? new SourceFault('refused', `it does not speak ${protocol}`, { cause })
      : new SourceFault('network', 'the connection was lost', { cause })
  }
}

/**
 * One file as fetched from one peer over one connection. Status and trees come by the control stream, which
 * is never paused; data comes by a channel of its own.
 */
export class Session {
  readonly connection: Connection
  readonly holds = new RangeSet()
  fetching = new RangeSet()
  size: number | undefined
  hasTree = false
  welcome: Welcome | undefined
  /** A lane was cut before it had carried anything: something on the way objects to it. */
  laneFailed = false
  readonly #ending = deferred<SourceFault>()
  /** Gives the reason. Never rejects. */
  readonly closed = this.#ending.promise
  readonly #options: SessionOptions
  readonly #parties: Parties
  readonly #stop = sharedAbort()
  readonly #changed = new Notifier()
  #control: Requester | undefined
  #stream: Promise<Requester> | undefined
  #lane: Requester | undefined
  #laneWait: Promise<unknown> | undefined
  #laneHasWorked = false
  #roundTripMs = 0

  constructor(connection: Connection, options: SessionOptions) {
    this.connection = connection
    this.#options = options
    this.#parties = { downloader: options.self, server: connection.remotePeer.toString() }
  }

  get isOpen(): boolean {
    return !this.#stop.signal.aborted
  }

  /** Resolves once the peer has said what it holds. */
  async open(): Promise<void> {
    const { urn, addresses } = this.#options
    const timer = setTimeout(
      () => this.close(new SourceFault('network', 'it did not answer')),
      2 * HANDSHAKE_MS,
    )
    try {
      const channel = await openStream(this.connection, SESSION_PROTOCOL, this.#stop.signal)
      this.#control = this.#adopt(channel, (reply) => this.#onNews(reply))
      const hello = { key: keyOf(urn), proof: proofOf(urn, 'downloader', this.#parties), addresses }
      const sentAt = performance.now()
      void channel.sendMessage(Request.encode({ hello }))
      await this.#changed.until(() => this.welcome !== undefined || !this.isOpen)
      this.#roundTripMs = performance.now() - sentAt
    } catch (error) {
      this.close(error as SourceFault)
    }
    clearTimeout(timer)
    if (!this.isOpen) throw await this.closed
    // The data channel opens while the caller reads the tree.
    if (this.holds.bytes > 0) this.#dataChannel().catch(swallow)
  }

  async fetch(range: ByteRange, sink: Sink, signal: AbortSignal): Promise<void> {
    const requester = await unlessAborted(this.#dataChannel(), signal)
    const { missing } = await this.#explained(requester.request(range, sink, signal))
    if (missing > 0) throw new SourceFault('bad-reply', `its reply was ${missing} bytes short`)
    this.#laneHasWorked ||= requester === this.#lane
  }

  async readTree(range: ByteRange, signal: AbortSignal): Promise<{ bytes: Uint8Array; total: number }> {
    const parts = await Promise.all(
      [...piecesOf(range, MAX_TREE_READ)].map(async (piece) => {
        const chunks: Uint8Array[] = []
        const sink = sinkOf((chunk) => chunks.push(Buffer.from(chunk)))
        const { missing, treeLength = 0 } = await this.#explained(this.#control!.request(piece, sink, signal))
        const expected = Math.max(0, Math.min(piece.end, treeLength) - piece.start)
        if (lengthOf(piece) - missing !== expected || !Number.isSafeInteger(treeLength)) {
          throw new SourceFault('bad-reply', 'it sent the wrong amount of its tree')
        }
        return { chunks, treeLength }
      }),
    )
    return { bytes: Buffer.concat(parts.flatMap(({ chunks }) => chunks)), total: parts[0]!.treeLength }
  }

  close(fault = new SourceFault('network', 'the session was closed')): void {
    if (!this.isOpen) return
    const isRelayCut = fault.kind === 'network' && this.connection.limits !== undefined
    this.#stop.abort()
    this.#ending.resolve(
      isRelayCut
        ? new SourceFault('network', 'relay-limited: the relay limits this connection, and it was cut')
        : fault,
    )
    this.#changed.notify()
  }

  /** A request that fails because the session has ended gives the session's reason. */
  async #explained<T>(request: Promise<T>): Promise<T> {
    try {
      return await request
    } catch (error) {
      throw error instanceof SourceFault && !this.isOpen ? await this.closed : error
    }
  }

  /** The session and its channels end together. */
  #adopt(channel: Channel, onNews?: (reply: Reply) => void): Requester {
    void channel.closed.then((fault) => this.close(fault))
    void this.closed.then((fault) => channel.close(fault))
    return new Requester(channel, onNews)
  }

  #adoptData(channel: Channel): Requester {
    void channel.sendMessage(Request.encode({ ticket: this.welcome!.ticket }))
    return this.#adopt(channel)
  }

  async #dataChannel(): Promise<Requester> {
    await (this.#laneWait ??= this.#tryLane())
    if (this.#lane) return this.#lane
    this.#stream ??= openStream(this.connection, DATA_PROTOCOL, this.#stop.signal).then(
      (channel) => this.#adoptData(channel),
      (fault: SourceFault) => {
        this.close(fault)
        throw fault
      },
    )
    return this.#explained(this.#stream)
  }

  /** Resolves when it is no use waiting longer. A lane that opens after that takes over. */
  async #tryLane(): Promise<void> {
    const { direct, direction, remoteAddr } = this.connection
    const { lanePort, ticket } = this.welcome!
    const address = readAddress(remoteAddr)
    const isWorthIt = this.#options.useLane && (this.size ?? Infinity) > LANE_FROM_BYTES
    if (!isWorthIt || !direct || !address || lanePort === 0) return
    // Only ever the host that is already connected, and the very port if we dialled it: it may be forwarded.
    const port = direction === 'outbound' ? address.port : lanePort
    const settled = new Notifier()
    void openLane({ host: address.host, port }, ticket, this.#stop.signal)
      .then((channel) => {
        void channel.closed.then(() => (this.laneFailed = this.isOpen && !this.#laneHasWorked))
        this.#lane = this.#adoptData(channel)
      }, ignore)
      .then(() => settled.notify())
    await settled.next(undefined, 3 * this.#roundTripMs + LANE_GRACE_MS)
  }

  #onNews({ welcome, status }: Reply): void {
    if (!this.welcome) {
      if (!welcome || !proves(welcome.proof, this.#options.urn, 'server', this.#parties)) {
        throw new SourceFault('refused', 'it does not know the root')
      }
      this.welcome = welcome
      this.#changed.notify()
    }
    if (!status) return
    this.#apply(status)
    this.#options.onStatus(this, status.peers)
  }

  #apply({ size, lost, gained, fetching, hasTree }: Status): void {
    if (size !== undefined && !Number.isSafeInteger(size)) throw violation('an impossible size')
    this.size = size
    this.hasTree = hasTree
    for (const range of lost) this.holds.delete(checkedRange(range))
    for (const range of gained) this.holds.add(checkedRange(range))
    // While a large change is told in parts, the count can pass what the server keeps to.
    if (this.holds.ranges.length > 2 * MAX_HELD_RANGES) throw violation('too many separate ranges')
    this.fetching = new RangeSet(fetching.map(checkedRange))
  }
}
