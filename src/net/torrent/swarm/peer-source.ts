import { Notifier, sharedAbort } from '../../../util/async.js'
import { throwIfInterrupted } from '../../../util/errors.js'
import { RangeSet } from '../../../util/ranges.js'
import type { TreeFile } from '../../../verify/types.js'
import {
  SourceFault,
  wrongSize,
  type Description,
  type FetchRequest,
  type Source,
  type SourceState,
} from '../../source.js'
import type { Connection } from '../wire/connection.js'

/** Fetches at once. They share one pipeline, which so stays full from each to the next. */
const SLOTS = 4
const WAITING_MS = 500
const NOTHING = new RangeSet()

/** One BitTorrent peer as a source of the byte space, across as many connections as it takes. */
export class TorrentPeerSource implements Source {
  readonly kind = 'peer'
  label: string
  state: SourceState = {
    slots: SLOTS,
    sequential: false,
    pipelined: true,
    live: true,
    holds: NOTHING,
    transport: 'direct',
  }
  readonly #size: () => number | undefined
  readonly #changed = new Notifier()
  readonly #closing = sharedAbort()
  #connection: Connection | undefined
  #fault = new SourceFault('network', 'it is not connected')

  /** `size` gives nothing until the metadata is known. */
  constructor(label: string, size: () => number | undefined) {
    this.label = label
    this.#size = size
  }

  get isConnected(): boolean {
    return this.#connection !== undefined && !this.#connection.link.fault
  }

  attach(connection: Connection): void {
    this.#connection = connection
    void connection.link.closed.then((fault) => {
      if (this.#connection !== connection) return
      this.#connection = undefined
      this.#fault = fault
      if (fault.kind === 'refused') this.state = { ...this.state, refusal: fault }
      this.refresh()
    })
  }

  /** A peer that chokes us, or is away, holds only what it would serve now. So it is neither asked nor given up. */
  refresh(): void {
    const offer = this.#connection?.offer
    this.state = { ...this.state, holds: offer && offer.bytes > 0 ? offer : NOTHING }
    this.#changed.notify()
  }

  subscribe(listener: () => void): () => void {
    return this.#changed.subscribe(listener)
  }

  trees(): Iterable<TreeFile> {
    return []
  }

  async describe(signal: AbortSignal, onWait?: () => void): Promise<Description> {
    while (this.#size() === undefined) {
      if (this.#closing.signal.aborted) throw new SourceFault('network', 'the source was closed')
      onWait?.()
      await this.#changed.next(signal, WAITING_MS)
    }
    return { size: this.#size() }
  }

  async fetch({ range, size: expected, sink, signal }: FetchRequest): Promise<void> {
    throwIfInterrupted(signal)
    const size = this.#size()
    const connection = this.#connection
    if (!connection) throw this.#fault
    if (size !== undefined && expected !== undefined && size !== expected) throw wrongSize(size, expected)
    const wanted = { start: range.start, end: range.end === Infinity ? (size ?? Infinity) : range.end }
    if (!connection.pieces.ranges.covers(wanted)) throw new SourceFault('not-held', 'it lacks that range')
    await connection.requester.fetch(wanted, sink, [signal, this.#closing.signal])
  }

  /** Ends its fetches. The connection stays, for uploads. */
  close(): void {
    this.#closing.abort()
    this.#changed.notify()
  }
}
