import { Notifier, sharedAbort, unlessAborted } from '../../util/async.js'
import { RangeSet, type ByteRange, type ReadonlyRangeSet } from '../../util/ranges.js'
import type { Root, TreeFile } from '../../verify/types.js'
import { SourceFault, type Description, type FetchRequest, type Source, type SourceState } from '../source.js'
import { tapped } from './data-path.js'
import { isNearby, labelOf, type Address, type Contact } from './discovery/addresses.js'
import type { Referral, Welcome } from './wire/messages.generated.js'
import type { PeerNode } from './node.js'
import { MAX_ADDRESSES } from './wire/protocol.js'
import { Session } from './session.js'

/** Fetches at once. They are pipelined, so that the link stays full across round trips. */
const SLOTS = 8
/** This many peers fill a lossy link with one lane each. */
const FEW_PEERS = 4

/** A peer always says what it holds. */
type PeerState = SourceState & { readonly holds: ReadonlyRangeSet }

export interface SourceHost {
  readonly node: PeerNode
  readonly urn: string
  /** Whether this node serves the file too. */
  isServed(): boolean
  readonly connectedCount: number
  onConnected(source: PeerSource): void
  /** A session has ended, or could not be opened. */
  onDisconnected(source: PeerSource, fault: SourceFault): void
  onReferrals(referrer: string, referrals: Referral[], fromNearby: boolean): void
}

/** One peer as a source of one file, across as many sessions as it takes. */
export class PeerSource implements Source {
  readonly kind = 'peer'
  label: string
  state: PeerState
  /** When it last sent data, or connected. */
  usefulAt = 0
  /** Known once it has connected, if not before. */
  id: string | undefined
  #contact: Contact
  readonly #host: SourceHost
  readonly #isNamed: boolean
  readonly #changed = new Notifier()
  readonly #stop = sharedAbort()
  #session: Session | undefined
  #opening: Promise<Session> | undefined
  #useLane = true
  /** What it calls the file. */
  #name: string | undefined
  #acceptedMark: string | undefined

  constructor(host: SourceHost, contact: Contact, isNamed: boolean) {
    this.#host = host
    this.#contact = contact
    this.#isNamed = isNamed
    this.id = contact.id
    const [first] = contact.addresses
    this.label = labelOf(contact)
    const transport = first?.relay ? 'relayed' : 'direct'
    this.state = {
      slots: SLOTS,
      sequential: false,
      pipelined: true,
      live: true,
      holds: new RangeSet(),
      transport,
    }
  }

  get isConnected(): boolean {
    return this.#session?.isOpen === true && !this.#opening
  }

  get isConnecting(): boolean {
    return this.#opening !== undefined
  }

  get isClosed(): boolean {
    return this.#stop.signal.aborted
  }

  get addresses(): readonly Address[] {
    return this.#contact.addresses
  }

  /** Adds ways to reach it, and says whether any was new. Strangers cannot push out what the user gave. */
  learn(addresses: readonly Address[]): boolean {
    const known = this.#contact.addresses
    const fresh = addresses.filter(({ text }) => !known.some((other) => other.text === text))
    const all = this.#isNamed || this.usefulAt > 0 ? [...known, ...fresh] : [...fresh, ...known]
    this.#contact = { id: this.#contact.id, addresses: all.slice(0, Math.max(MAX_ADDRESSES, known.length)) }
    return fresh.length > 0
  }

  subscribe(listener: () => void): () => void {
    return this.#changed.subscribe(listener)
  }

  acceptUnproven(mark: string | undefined): void {
    if (mark === this.#acceptedMark) return
    this.#acceptedMark = mark
    if (this.#session?.mark !== undefined) this.#update(this.#offerOf(this.#session))
  }

  async describe(signal: AbortSignal): Promise<Description> {
    const { size } = await this.connect(signal)
    return { size, name: this.#name }
  }

  /** A peer that is still downloading may get the tree later. */
  async *trees(_root: Root, _maxBytes: number, signal: AbortSignal): AsyncIterable<TreeFile> {
    await this.connect(signal)
    await this.#changed.until(() => this.isClosed || this.#session?.hasTree === true, signal)
    yield { read: (range, stop) => this.#withSession((session) => session.readTree(range, stop), stop) }
  }

  async fetch({ range, size, sink, signal }: FetchRequest): Promise<void> {
    let { start } = range
    const counting = tapped(sink, (chunk) => {
      start += chunk.length
    })
    await this.#withSession(async (session) => {
      if (size !== undefined && session.size !== undefined && session.size !== size) {
        throw new SourceFault('wrong-size', `its file has ${session.size} bytes, not ${size}`)
      }
      const rest: ByteRange = { start, end: range.end === Infinity ? (session.size ?? NaN) : range.end }
      if (Number.isNaN(rest.end)) throw new SourceFault('not-held', 'it does not know the size yet')
      if (rest.start < rest.end) await session.fetch(rest, counting, signal)
    }, signal)
    this.usefulAt = performance.now()
  }

  /** Opens a session unless one is open. Callers share one attempt, which outlives their signals. */
  connect(signal?: AbortSignal): Promise<Session> {
    if (this.#session && this.isConnected) return Promise.resolve(this.#session)
    this.#opening ??= this.#open()
    return unlessAborted(this.#opening, signal)
  }

  /** Gives up its place to another peer. */
  rest(): void {
    this.#session?.close()
    this.#update({ holds: new RangeSet() })
  }

  close(): void {
    this.#stop.abort()
    this.#session?.close()
    this.#changed.notify()
  }

  /** A relayed connection is closed when a direct one opens, and that is no fault of the peer's. */
  async #withSession<T>(use: (session: Session) => Promise<T>, signal: AbortSignal): Promise<T> {
    const session = await this.connect(signal)
    try {
      return await use(session)
    } catch (error) {
      const isCut = error instanceof SourceFault && error.kind === 'network' && !session.isOpen
      if (!isCut || !this.#wentDirect(session)) throw error
      return use(await this.connect(signal))
    }
  }

  #wentDirect({ connection }: Session): boolean {
    return !connection.direct && this.#host.node.dialer.existing(this.id)?.direct === true
  }

  async #open(): Promise<Session> {
    const { session, welcome } = await this.#greet().catch((error: unknown) => {
      this.#opening = undefined
      const fault = error instanceof SourceFault ? error : new SourceFault('network', 'the source was closed')
      this.#host.onDisconnected(this, fault)
      throw fault
    })
    const { connection } = session
    this.#name = welcome.name || undefined
    this.#opening = undefined
    this.learn(this.#host.node.policy.admit(welcome.addresses, isNearby(connection)))
    if (!this.#isNamed && this.usefulAt === 0) this.label = connection.remoteAddr.toString()
    this.usefulAt = performance.now()
    void session.closed.then((fault) => {
      this.#useLane &&= !session.laneFailed
      // What it held stands, so that it is asked again and the failure is reported. Its claims lapse.
      this.#update({ fetching: undefined, refusal: fault.kind === 'refused' ? fault : undefined })
      this.#host.onDisconnected(this, fault)
    })
    this.#host.onConnected(this)
    return session
  }

  async #greet(): Promise<{ session: Session; welcome: Welcome }> {
    const { node, urn } = this.#host
    const connection = await node.dialer.connect(this.#contact, this.#stop.signal)
    const id = connection.remotePeer.toString()
    this.id = id
    const fromNearby = isNearby(connection)
    const session = new Session(connection, {
      urn,
      self: node.id,
      addresses: this.#host.isServed() ? node.announced() : [],
      useLane: this.#useLane,
      isOneOfFew: this.#host.connectedCount < FEW_PEERS,
      onStatus: (told, referrals) => {
        this.#update({
          ...this.#offerOf(told),
          ...{ fetching: told.fetching, lots: told.lots, report: told.report },
          transport: connection.direct ? 'direct' : 'relayed',
        })
        if (referrals.length > 0) this.#host.onReferrals(id, referrals, fromNearby)
      },
    })
    this.#session = session
    try {
      return { session, welcome: await session.open() }
    } catch (error) {
      if (this.#wentDirect(session)) return this.#greet()
      throw error
    }
  }

  #offerOf({ holds, mark, unproven }: Session): Pick<PeerState, 'holds' | 'mark' | 'unproven'> {
    if (mark === undefined || mark !== this.#acceptedMark) return { holds, mark, unproven: undefined }
    return { holds: new RangeSet([...holds.ranges, ...unproven.ranges]), mark, unproven }
  }

  #update(change: Partial<PeerState>): void {
    this.state = { ...this.state, ...change }
    this.#changed.notify()
  }
}
