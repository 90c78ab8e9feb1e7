import type { Connection } from '@libp2p/interface'
import { FLEET_STAGES, type FleetReport } from '../../store/served/served-files.js'
import { deferred, sharedAbort, unlessAborted } from '../../util/async.js'
import { log, swallow } from '../../util/debug-log.js'
import { lengthOf, piecesOf, RangeSet, type ByteRange } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import { sinkOf, SourceFault, type Sink } from '../source.js'
import { DataPath } from './data-path.js'
import {
  Request,
  type Referral,
  type Reply,
  type Report,
  type Status,
  type Welcome,
} from './wire/messages.generated.js'
import { openStream } from './wire/open-stream.js'
import {
  checkedRange,
  HANDSHAKE_MS,
  keyOf,
  MAX_TREE_READ,
  proofOf,
  proves,
  SESSION_PROTOCOL,
  violation,
  type Parties,
} from './wire/protocol.js'
import { Requester } from './wire/requester.js'
import { ToldRanges } from './wire/told-ranges.js'

/** A smaller file has arrived before a lane would pay for its handshake. */
const LANE_FROM_BYTES = MiB

export interface SessionOptions {
  readonly urn: string
  readonly self: string
  /** Where this node serves the file in turn. */
  readonly addresses: string[]
  readonly useLane: boolean
  /** The download has few other peers. */
  readonly isOneOfFew: boolean
  readonly onStatus: (session: Session, referrals: Referral[]) => void
}

/** What a session has once the peer has welcomed it. */
interface Channels {
  readonly control: Requester
  readonly data: DataPath
}

/**
 * One file as fetched from one peer over one connection. Status and trees come by the control stream, which
 * is never paused; data comes by a channel of its own.
 */
export class Session {
  readonly connection: Connection
  readonly #held = new ToldRanges()
  readonly #unproven = new ToldRanges()
  readonly holds = this.#held.ranges
  /** What it offers under `mark`. */
  readonly unproven = this.#unproven.ranges
  mark: string | undefined
  lots: readonly number[] = []
  report: FleetReport | undefined
  fetching = new RangeSet()
  size: number | undefined
  hasTree = false
  readonly #ending = deferred<SourceFault>()
  /** Gives the reason. Never rejects. */
  readonly closed = this.#ending.promise
  readonly #options: SessionOptions
  readonly #parties: Parties
  readonly #stop = sharedAbort()
  readonly #welcomed = deferred<Welcome>()
  #isWelcomed = false
  #channels: Channels | undefined

  constructor(connection: Connection, options: SessionOptions) {
    this.connection = connection
    this.#options = options
    this.#parties = { downloader: options.self, server: connection.remotePeer.toString() }
  }

  get isOpen(): boolean {
    return !this.#stop.signal.aborted
  }

  get laneFailed(): boolean {
    return this.#channels?.data.laneFailed ?? false
  }

  /** Resolves once the peer has said what it holds. */
  async open(): Promise<Welcome> {
    const timer = setTimeout(
      () => this.close(new SourceFault('network', 'it did not answer')),
      2 * HANDSHAKE_MS,
    )
    try {
      return await this.#greet()
    } catch (error) {
      this.close(error instanceof SourceFault ? error : undefined)
      throw await this.closed
    } finally {
      clearTimeout(timer)
    }
  }

  fetch(range: ByteRange, sink: Sink, signal: AbortSignal): Promise<void> {
    return this.#use(({ data }) => data.fetch(range, sink, signal))
  }

  async readTree(range: ByteRange, signal: AbortSignal): Promise<{ bytes: Uint8Array; total: number }> {
    const [first, ...rest] = await Promise.all(
      [...piecesOf(range, MAX_TREE_READ)].map(async (piece) => {
        const chunks: Uint8Array[] = []
        const sink = sinkOf((chunk) => chunks.push(Buffer.from(chunk)))
        const { missing, treeLength = 0 } = await this.#use(({ control }) =>
          control.request(piece, sink, signal),
        )
        const expected = Math.max(0, Math.min(piece.end, treeLength) - piece.start)
        if (lengthOf(piece) - missing !== expected || !Number.isSafeInteger(treeLength)) {
          throw new SourceFault('bad-reply', 'it sent the wrong amount of its tree')
        }
        return { chunks, treeLength }
      }),
    )
    if (!first) throw new RangeError('a read of a tree cannot be empty')
    return { bytes: Buffer.concat([first, ...rest].flatMap(({ chunks }) => chunks)), total: first.treeLength }
  }

  close(fault = new SourceFault('network', 'the session was closed')): void {
    if (!this.isOpen) return
    const isRelayCut = fault.kind === 'network' && this.connection.limits !== undefined
    log('info', 'peer', () => `${this.#parties.server}: the session ends: ${fault.message}`)
    this.#stop.abort()
    this.#ending.resolve(
      isRelayCut
        ? new SourceFault('network', 'relay-limited: the relay limits this connection, and it was cut')
        : fault,
    )
  }

  async #greet(): Promise<Welcome> {
    const { urn, addresses, useLane, isOneOfFew } = this.#options
    const { connection } = this
    const { signal } = this.#stop
    const channel = await openStream(connection, SESSION_PROTOCOL, signal)
    // The session and its control stream end together.
    void channel.closed.then((fault) => this.close(fault))
    void this.closed.then((fault) => channel.close(fault))
    const control = new Requester(channel, `${this.#parties.server} tree`, (reply) => this.#onNews(reply))
    const hello = { key: keyOf(urn), proof: proofOf(urn, 'downloader', this.#parties), addresses }
    const sentAt = performance.now()
    void channel.sendMessage(Request.encode({ hello }))
    const welcome = await unlessAborted(this.#welcomed.promise, signal)
    if (!this.isOpen) throw await this.closed
    const data = new DataPath({
      ...{ connection, welcome, signal, roundTripMs: performance.now() - sentAt },
      isMainSupplier: isOneOfFew && this.holds.bytes === this.size,
      wantsLane: () => useLane && (this.size ?? Infinity) > LANE_FROM_BYTES,
      close: (fault) => this.close(fault),
    })
    this.#channels = { control, data }
    log('info', 'peer', () => `${this.#parties.server}: welcomed, and it holds ${this.holds.bytes} bytes`)
    // The data channel opens while the caller reads the tree.
    if (this.holds.bytes > 0) data.open().catch(swallow)
    return welcome
  }

  /** A request that fails because the session has ended gives the session's reason. */
  async #use<T>(request: (channels: Channels) => Promise<T>): Promise<T> {
    if (!this.#channels) throw new Error('the session was never opened')
    try {
      return await request(this.#channels)
    } catch (error) {
      throw error instanceof SourceFault && !this.isOpen ? await this.closed : error
    }
  }

  #onNews({ welcome, status }: Reply): void {
    if (!this.#isWelcomed) {
      if (!welcome || !proves(welcome.proof, this.#options.urn, 'server', this.#parties)) {
        throw new SourceFault('refused', 'it does not know the root')
      }
      this.#isWelcomed = true
      this.#welcomed.resolve(welcome)
    }
    if (!status) return
    this.#apply(status)
    this.#options.onStatus(this, status.peers)
  }

  #apply(status: Status): void {
    const { size, fetching, hasTree, mark } = status
    if (size !== undefined && !Number.isSafeInteger(size)) throw violation('an impossible size')
    this.size = size
    this.hasTree = hasTree
    this.mark = mark || undefined
    this.#held.apply(status)
    this.#unproven.apply({ lost: status.unprovenLost, gained: status.unprovenGained })
    this.fetching = new RangeSet(fetching.map(checkedRange))
    this.lots = status.lots
    this.report = status.report && reportOf(status.report)
  }
}

/** Nothing for a stage that this version does not know. */
function reportOf(report: Report): FleetReport | undefined {
  const stage = FLEET_STAGES.find((each) => each === report.stage)
  const [firstHand, spoilt] = [report.firstHand.map(checkedRange), report.spoilt.map(checkedRange)]
  return stage && { ...report, stage, firstHand, spoilt }
}
