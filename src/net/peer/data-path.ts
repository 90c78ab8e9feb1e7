// How a session's data travels: by lanes where they work, and otherwise by a libp2p stream.
import type { Connection } from '@libp2p/interface'
import { Notifier, unlessAborted } from '../../util/async.js'
import { log } from '../../util/debug-log.js'
import { messageOf } from '../../util/errors.js'
import type { ByteRange } from '../../util/ranges.js'
import { SourceFault, type Sink } from '../source.js'
import { readAddress } from './discovery/addresses.js'
import type { Channel } from './wire/channel.js'
import { openLane } from './wire/lane.js'
import { Request, type Welcome } from './wire/messages.generated.js'
import { openStream } from './wire/open-stream.js'
import { DATA_PROTOCOL, MAX_EXTRA_LANES } from './wire/protocol.js'
import { Requester } from './wire/requester.js'

/** A lane needs two round trips. One that takes this much longer is probably behind a firewall. */
const LANE_GRACE_MS = 250
/** Well under the time after which a download gives up on a silent request. */
const LANE_SILENCE_MS = 3000
/** TCP slows down at each lost packet, and from this far it is long in picking up again. So it pays to have more lanes. */
const FAR_MS = 40

/** The session that the data belongs to. */
export interface DataOwner {
  readonly connection: Connection
  readonly welcome: Welcome
  readonly roundTripMs: number
  /** It has all of the file, and few others are asked. Nodes that trade parts would only lose time on more lanes. */
  readonly isMainSupplier: boolean
  /** Aborts when the session ends. */
  readonly signal: AbortSignal
  wantsLane(): boolean
  close(fault: SourceFault): void
}

export class DataPath {
  /** The stream has worked after the lanes were lost, so something on the way objects to lanes. */
  laneFailed = false
  readonly #owner: DataOwner
  readonly #peer: string
  #laneWait: Promise<void> | undefined
  /** Lost ones too. */
  readonly #lanes: Requester[] = []
  #stream: Promise<Requester> | undefined

  constructor(owner: DataOwner) {
    this.#owner = owner
    this.#peer = owner.connection.remotePeer.toString()
  }

  /** Opens the lanes, and gives the stream if none of them is open. */
  async open(): Promise<Requester | undefined> {
    this.#laneWait ??= this.#tryLanes()
    await this.#laneWait
    if (this.#freestLane()) return undefined
    this.#stream ??= this.#openStream()
    return this.#stream
  }

  /** What a lane leaves undone when it is cut or falls silent is asked for again, by another or by the stream. */
  async fetch(range: ByteRange, sink: Sink, signal: AbortSignal): Promise<void> {
    let { start } = range
    const counting = tapped(sink, (chunk) => {
      start += chunk.length
    })
    while (start < range.end) {
      const stream = await unlessAborted(this.open(), signal)
      // Chosen only now, so that the next fetch sees this one's request.
      const requester = stream ?? this.#freestLane()
      if (!requester) continue
      try {
        const { missing } = await requester.request({ start, end: range.end }, counting, signal)
        if (missing > 0) throw new SourceFault('bad-reply', `its reply was ${missing} bytes short`)
        this.laneFailed ||= requester === stream && this.#lanes.length > 0 && !this.#freestLane()
      } catch (error) {
        const isCut = error instanceof SourceFault && error.kind === 'network'
        if (!isCut || requester === stream || this.#owner.signal.aborted) throw error
        sink.alive()
      }
    }
  }

  #freestLane(): Requester | undefined {
    return this.#lanes.filter(({ channel }) => channel.isOpen).sort((a, b) => a.owedBytes - b.owedBytes)[0]
  }

  #adopt(channel: Channel, way: 'lane' | 'stream'): Requester {
    const { signal, welcome } = this.#owner
    log('info', 'peer', () => `${this.#peer}: data goes by the ${way}`)
    const requester = new Requester(channel, `${this.#peer} ${way}`)
    void channel.sendMessage(Request.encode({ ticket: welcome.ticket }))
    if (signal.aborted) channel.close()
    else signal.addEventListener('abort', () => channel.close())
    void channel.closed.then((fault) => {
      if (signal.aborted) return
      if (way === 'stream' || fault.kind !== 'network') return this.#owner.close(fault)
      log('notice', 'peer', () => `${this.#peer}: falling back from the lane: ${fault.message}`)
    })
    return requester
  }

  async #openStream(): Promise<Requester> {
    const { connection, signal } = this.#owner
    try {
      return this.#adopt(await openStream(connection, DATA_PROTOCOL, signal), 'stream')
    } catch (error) {
      if (error instanceof SourceFault) this.#owner.close(error)
      throw error
    }
  }

  /** Resolves when it is no use waiting longer. A lane that opens after that takes over. */
  async #tryLanes(): Promise<void> {
    const { connection, welcome, roundTripMs, isMainSupplier } = this.#owner
    const address = readAddress(connection.remoteAddr)
    if (!this.#owner.wantsLane() || !connection.direct || !address || welcome.lanePort === 0) return
    // Only ever the host that is already connected, and the very port if we dialled it: it may be forwarded.
    const port = connection.direction === 'outbound' ? address.port : welcome.lanePort
    const extra = isMainSupplier && roundTripMs >= FAR_MS ? Math.min(welcome.extraLanes, MAX_EXTRA_LANES) : 0
    const settled = new Notifier()
    const tries = Array.from({ length: 1 + extra }, () => this.#tryLane(address.host, port))
    void Promise.all(tries).then(() => settled.notify())
    await settled.next(undefined, 3 * roundTripMs + LANE_GRACE_MS)
  }

  async #tryLane(host: string, port: number): Promise<void> {
    const { welcome, roundTripMs, signal } = this.#owner
    try {
      const lane = this.#adopt(await openLane({ host, port }, welcome.ticket, signal), 'lane')
      lane.closeIfSilentFor(LANE_SILENCE_MS + 3 * roundTripMs)
      this.#lanes.push(lane)
    } catch (error) {
      log('info', 'peer', () => `${this.#peer}: no lane: ${messageOf(error)}`)
    }
  }
}

/** Passes all on to `sink`, and shows each chunk to `tap` first. */
export const tapped = (sink: Sink, tap: (chunk: Uint8Array) => void): Sink => ({
  write(chunk) {
    tap(chunk)
    return sink.write(chunk)
  },
  drained: () => sink.drained(),
  alive: () => sink.alive(),
})
