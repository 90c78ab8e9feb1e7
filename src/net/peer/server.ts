import type { Connection } from '@libp2p/interface'
import type { ServedFiles } from '../../store/served/served-files.js'
import { log } from '../../util/debug-log.js'
import { isNearby, type Address } from './discovery/addresses.js'
import { StreamChannel, type Channel } from './wire/channel.js'
import type { LaneHost } from './wire/lane.js'
import { Outcome, Reply, Request, Welcome, type Hello, type Referral } from './wire/messages.generated.js'
import type { PeerNode } from './node.js'
import {
  DATA_PROTOCOL,
  HANDSHAKE_MS,
  keyOf,
  MAX_EXTRA_LANES,
  MAX_REQUEST_BYTES,
  proofOf,
  proves,
  SESSION_PROTOCOL,
  STREAM_OPTIONS,
  ticketName,
  violation,
} from './wire/protocol.js'
import { ServedSession } from './served-session.js'

const MAX_SESSIONS = 512
/** When all places are taken, a session that has been idle this long gives up its own. */
const IDLE_MS = 10_000
/** With more sessions than this, its link is kept full without extra lanes. */
const FEW_SESSIONS = 16
const MAX_NAME_LENGTH = 1024
/** Beside a refusal, it says that a swarm key is needed. */
const EMPTY_WELCOME = Welcome.decode(new Uint8Array())

export interface ServerEvents {
  /** A peer has asked for a file, and proven that it knows the root. */
  onVisitor(urn: string, id: string, addresses: Address[]): void
  /** The peers that this node is fetching a file from. */
  sourcesOf(urn: string): Referral[]
}

interface Visit {
  readonly session: ServedSession
  readonly urn: string
  readonly visitor: Referral
}

/** Serves files to peers. */
export class PeerServer implements LaneHost {
  readonly #node: PeerNode
  readonly #servedFiles: ServedFiles
  readonly #events: ServerEvents
  readonly #urnsByKey = new Map<string, string>()
  /** By the name of the session's ticket. */
  readonly #visits = new Map<string, Visit>()
  readonly #unsubscribe: () => void

  constructor(node: PeerNode, servedFiles: ServedFiles, events: ServerEvents) {
    this.#node = node
    this.#servedFiles = servedFiles
    this.#events = events
    for (const urn of servedFiles.urns()) this.#onFilesChange(urn)
    this.#unsubscribe = servedFiles.subscribe((urn) => this.#onFilesChange(urn))
  }

  async start(): Promise<void> {
    const { libp2p, lanes } = this.#node
    lanes.serve(this)
    await libp2p.handle(DATA_PROTOCOL, (stream) => this.acceptData(new StreamChannel(stream)), STREAM_OPTIONS)
    await libp2p.handle(
      SESSION_PROTOCOL,
      (stream, connection) => {
        const channel = new StreamChannel(stream)
        awaitOpening(channel, ({ hello }) => hello !== undefined && this.#greet(channel, connection, hello))
      },
      STREAM_OPTIONS,
    )
  }

  ticketNamed(name: string): Uint8Array | undefined {
    return this.#visits.get(name)?.session.ticket
  }

  acceptData(channel: Channel): void {
    awaitOpening(channel, ({ ticket }) => {
      const visit = ticket && this.#visits.get(ticketName(ticket))
      if (!visit) throw violation('an unknown ticket')
      visit.session.attach(channel)
      return true
    })
  }

  /** Tells a file's visitors of the sources that this node has found since they came. */
  shareSources(urn: string): void {
    for (const { session } of this.#visitsOf(urn)) session.refresh({ referrals: true })
  }

  stop(): void {
    this.#unsubscribe()
    for (const { session } of this.#visits.values()) session.close()
  }

  #onFilesChange(urn: string): void {
    const key = keyOf(urn).toString('hex')
    if (this.#servedFiles.get(urn)) this.#urnsByKey.set(key, urn)
    else this.#urnsByKey.delete(key)
    for (const { session } of this.#visitsOf(urn)) session.refresh()
  }

  #visitsOf(urn: string): Visit[] {
    return [...this.#visits.values()].filter((visit) => visit.urn === urn)
  }

  #greet(channel: Channel, connection: Connection, hello: Hello): boolean {
    const peer = connection.remotePeer.toString()
    const refuse = (outcome: Outcome, why: string, welcome?: Welcome): false => {
      log('info', 'peer', () => `refusing ${peer}: ${why}`)
      void channel.sendMessage(Reply.encode({ done: { id: 0, outcome }, welcome }))
      return false
    }
    if (!this.#node.admits(connection))
      return refuse(Outcome.NOT_FOUND, 'it has not proven the swarm key', EMPTY_WELCOME)
    const parties = { downloader: peer, server: this.#node.id }
    const urn = this.#urnsByKey.get(Buffer.from(hello.key).toString('hex'))
    const file = urn === undefined ? undefined : this.#servedFiles.get(urn)
    if (!urn || !file) return refuse(Outcome.NOT_FOUND, 'the file is not here')
    // A peer that has only seen the key does not even learn whether the file is here.
    if (!proves(hello.proof, urn, 'downloader', parties))
      return refuse(Outcome.NOT_FOUND, 'it does not know the root')
    if (!this.#makeRoom()) return refuse(Outcome.BUSY, 'all places are taken')
    log('info', 'peer', () => `serving ${file.name} to ${peer}`)

    const addresses = this.#node.policy.admit(hello.addresses, isNearby(connection))
    const members = (): Referral[] => this.#membersOf(urn)
    const session = new ServedSession(channel, { servedFiles: this.#servedFiles, urn, peer, members })
    const name = ticketName(session.ticket)
    this.#visits.set(name, {
      session,
      urn,
      visitor: { id: peer, addresses: addresses.map(({ text }) => text) },
    })
    void channel.closed.then(() => this.#visits.delete(name))
    session.start({
      proof: proofOf(urn, 'server', parties),
      name: file.name.slice(0, MAX_NAME_LENGTH),
      lanePort: this.#node.lanes.port,
      extraLanes: this.#visits.size <= FEW_SESSIONS ? MAX_EXTRA_LANES : 0,
      addresses: this.#node.announced(),
    })
    this.#events.onVisitor(urn, peer, addresses)
    return true
  }

  #makeRoom(): boolean {
    if (this.#visits.size < MAX_SESSIONS) return true
    const [name, { session }] = [...this.#visits].reduce((a, b) =>
      b[1].session.idleMs > a[1].session.idleMs ? b : a,
    )
    if (session.idleMs < IDLE_MS) return false
    this.#visits.delete(name)
    session.close()
    return true
  }

  /** Shuffled, so that a large swarm does not gather round its first members. */
  #membersOf(urn: string): Referral[] {
    return [...this.#events.sourcesOf(urn), ...this.#visitsOf(urn).map(({ visitor }) => visitor)]
      .filter(({ addresses }) => addresses.length > 0)
      .map((member) => ({ member, place: Math.random() }))
      .sort((a, b) => a.place - b.place)
      .map(({ member }) => member)
  }
}

/** Gives a new channel one message, and a short time, to be accepted. */
function awaitOpening(channel: Channel, accept: (request: Request) => boolean): void {
  const timer = setTimeout(() => channel.close(), HANDSHAKE_MS)
  void channel.closed.then(() => clearTimeout(timer))
  let heard = false
  channel.listen({
    maxMessageBytes: MAX_REQUEST_BYTES,
    message(bytes) {
      if (heard) throw violation('a request before a welcome')
      heard = true
      if (accept(Request.decode(bytes))) clearTimeout(timer)
    },
  })
}
