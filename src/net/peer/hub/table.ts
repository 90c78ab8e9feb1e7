import type { Libp2p, PeerId } from '@libp2p/interface'
import { ignore } from '../../../util/async.js'
import { swallow } from '../../../util/debug-log.js'
import type { Address } from '../discovery/addresses.js'
import type { PeerNode } from '../node.js'
import { DHT_PROTOCOL } from '../wire/protocol.js'

/** A query starts at this many entries. */
const MAX_HUBS = 20

interface RoutingTable extends EventTarget {
  readonly size: number
  readonly kb: { verify: (contact: { peerId: PeerId }) => Promise<boolean> }
  add(peer: PeerId): Promise<void>
  remove(peer: PeerId): Promise<void>
}

/**
 * Keeps the DHT's routing table to the hubs that are connected. Left alone, kad-dht enters every provider that answers
 * a ping, until no hub is among the entries at which a query starts. It also leaves out a hub whose one ping fails.
 */
export class HubTable {
  readonly #node: PeerNode
  readonly #table: RoutingTable
  readonly #named = new Set<string>()
  readonly #dialling = new Set<string>()

  constructor(node: PeerNode, onEntered: () => void = ignore) {
    const { libp2p } = node
    const dht = libp2p.services.dht as { routingTable: RoutingTable; getMode(): string }
    const table = dht.routingTable
    const ping = table.kb.verify
    this.#node = node
    this.#table = table
    // A hub looks for no providers, so what it hears of are hubs, and the ping connects it to them.
    table.kb.verify = async (contact) =>
      this.#named.has(contact.peerId.toString()) ||
      (await isConnectedHub(libp2p, contact.peerId)) ||
      (dht.getMode() === 'server' && ping(contact))
    table.addEventListener('peer:add', onEntered)
    libp2p.addEventListener('peer:disconnect', ({ detail }) => void table.remove(detail).catch(swallow))
  }

  /** For a hub that the user has named, once it is connected. */
  enter(hub: PeerId): Promise<void> {
    this.#named.add(hub.toString())
    return this.#table.add(hub)
  }

  /** For a hub that another one tells of. It enters when it has identified itself as a server. */
  approach(id: string, addresses: Address[], signal: AbortSignal): void {
    const { dialer } = this.#node
    if (this.#table.size + this.#dialling.size >= MAX_HUBS || this.#dialling.has(id) || dialer.existing(id))
      return
    this.#dialling.add(id)
    void dialer
      .connectToAnyone({ id, addresses }, signal)
      .catch(swallow)
      .finally(() => this.#dialling.delete(id))
  }
}

async function isConnectedHub(libp2p: Libp2p, peer: PeerId): Promise<boolean> {
  if (libp2p.getConnections(peer).length === 0) return false
  return (await libp2p.peerStore.get(peer).catch(swallow))?.protocols.includes(DHT_PROTOCOL) ?? false
}
