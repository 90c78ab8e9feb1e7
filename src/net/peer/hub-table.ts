// Keeps the DHT's routing table to the hubs that are connected. Left alone, kad-dht enters every provider that answers
// a ping, until no hub is among the 20 entries at which a query starts. It also leaves out a hub whose one ping fails.
import type { Libp2p, PeerId } from '@libp2p/interface'
import { ignore } from '../../util/async.js'
import { DHT_PROTOCOL } from './protocol.js'

interface RoutingTable {
  readonly kb: { verify(contact: { peerId: PeerId }): Promise<boolean> }
  add(peer: PeerId): Promise<void>
  remove(peer: PeerId): Promise<void>
}

/** Returns the function that enters a hub which the user has named. Others enter when they identify as servers. */
export function keepHubTable(libp2p: Libp2p): (hub: PeerId) => Promise<void> {
  const { routingTable } = libp2p.services.dht as { routingTable: RoutingTable }
  const named = new Set<string>()
  routingTable.kb.verify = async ({ peerId }) => {
    if (named.has(peerId.toString())) return true
    if (libp2p.getConnections(peerId).length === 0) return false
    return (await libp2p.peerStore.get(peerId)).protocols.includes(DHT_PROTOCOL)
  }
  libp2p.addEventListener('peer:disconnect', ({ detail }) => void routingTable.remove(detail).catch(ignore))
  return (hub) => {
    named.add(hub.toString())
    return routingTable.add(hub)
  }
}
