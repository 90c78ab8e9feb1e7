// The circuit relay transport, and DCUtR to leave it where a direct connection can be made.
import { circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { dcutr } from '@libp2p/dcutr'
import { identify } from '@libp2p/identify'
import { start, stop } from '@libp2p/interface'
import { multiaddr } from '@multiformats/multiaddr'
import { withId, type Address } from './addresses.js'

type Needs<Factory extends () => (components: never) => unknown> = Parameters<ReturnType<Factory>>[0]

export type Components = Needs<typeof circuitRelayTransport> & Needs<typeof dcutr> & Needs<typeof identify>

export interface Relaying {
  /** Makes this node reachable through a hub that it is connected to. */
  reserve(hub: Address, id: string): Promise<void>
  stop(): Promise<void>
}

export async function startRelaying(components: Components): Promise<Relaying> {
  const transport = circuitRelayTransport()(components)
  // A node with a DHT has identify from its start.
  const identifies = components.registrar.getProtocols().includes('/ipfs/id/1.0.0')
  const services = [...(identifies ? [] : [identify()(components)]), dcutr()(components), transport]
  components.transportManager.add(transport)
  await start(...services)
  return {
    reserve: (hub, id) => components.transportManager.listen([multiaddr(`${withId(hub, id)}/p2p-circuit`)]),
    stop: () => stop(...services),
  }
}
