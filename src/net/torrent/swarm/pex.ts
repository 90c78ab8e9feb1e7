// Peer exchange: who is told of whom, and how often a peer is listened to.
import { isPrivateHost } from '../../../util/address.js'
import type { PeerAddress, Referrer } from '../types.js'
import { labelOf, type Connection } from '../wire/connection.js'
import { PexFlag, readPex, writePex, type PexPeer } from '../wire/extensions.js'

const TELLING_MS = 60_000
const HEARING_MS = 20_000
const MOST_TOLD = 50

export class Pex {
  readonly #told = new WeakMap<Connection, { at: number; peers: Map<string, PeerAddress> }>()
  readonly #heardAt = new WeakMap<Connection, number>()

  constructor(private readonly onPeer: (address: PeerAddress, referrer: Referrer) => void) {}

  hear(connection: Connection, body: Buffer): void {
    const now = performance.now()
    if (now - (this.#heardAt.get(connection) ?? -Infinity) < HEARING_MS) return
    const peers = readPex(body)
    if (peers.length > 0) this.#heardAt.set(connection, now)
    const isPrivate = isPrivateHost(connection.remote.host)
    for (const address of peers) this.onPeer(address, { kind: 'pex', isPrivate })
  }

  /** Tells each peer whose turn it is of those that have come and gone. */
  tell(connections: readonly Connection[], now: number): void {
    const due = connections.filter(
      (each) => each.hello.pexId && now - (this.#told.get(each)?.at ?? -Infinity) >= TELLING_MS,
    )
    if (due.length === 0) return
    const present = connections.flatMap((connection) => {
      const { address, isDialled, pieces } = connection
      const flags = (isDialled ? PexFlag.reachable : 0) | (pieces.isSeed ? PexFlag.seed : 0)
      return address
        ? [{ connection, peer: { ...address, flags }, isPrivate: isPrivateHost(address.host) }]
        : []
    })
    for (const connection of due) {
      const isNear = isPrivateHost(connection.remote.host)
      const others = present.filter(
        (other) => other.connection !== connection && (isNear || !other.isPrivate),
      )
      this.#tellOne(connection, new Map(others.map(({ peer }) => [labelOf(peer), peer])), now)
    }
  }

  #tellOne(connection: Connection, present: Map<string, PexPeer>, now: number): void {
    const peers = this.#told.get(connection)?.peers ?? new Map<string, PeerAddress>()
    const added = [...present.values()].filter((peer) => !peers.has(labelOf(peer))).slice(0, MOST_TOLD)
    const dropped = [...peers.values()].filter((peer) => !present.has(labelOf(peer))).slice(0, MOST_TOLD)
    if (added.length + dropped.length === 0) return
    for (const peer of added) peers.set(labelOf(peer), peer)
    for (const peer of dropped) peers.delete(labelOf(peer))
    this.#told.set(connection, { at: now, peers })
    connection.sendExtended('pex', writePex(added, dropped))
  }
}
