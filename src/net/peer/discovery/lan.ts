// Finds the nodes on the local network by multicast DNS. They say who they are, and nothing about their files.
import type { PeerInfo } from '@libp2p/interface'
import { mdns } from '@libp2p/mdns'
import type { Libp2pOptions } from 'libp2p'
import type { Address } from './addresses.js'
import type { PeerNode } from '../node.js'

const SERVICE_TAG = '_rootget._udp.local'
/** Nodes that are looking for a file ask sooner. */
const QUERY_MS = 600_000

type Service = ReturnType<ReturnType<typeof mdns>> & { mdns?: { query(name: string, type: 'PTR'): void } }

export const lanServices = (): Libp2pOptions['services'] => ({
  lan: mdns({ serviceTag: SERVICE_TAG, interval: QUERY_MS }),
})

/** Returns the function that asks the network again. */
export function watchLan(node: PeerNode, onFound: (id: string, addresses: Address[]) => void): () => void {
  const service = node.libp2p.services.lan as Service
  service.addEventListener('peer', ({ detail }: CustomEvent<PeerInfo>) =>
    onFound(detail.id.toString(), node.policy.admit(detail.multiaddrs, true)),
  )
  return () => service.mdns?.query(SERVICE_TAG, 'PTR')
}
