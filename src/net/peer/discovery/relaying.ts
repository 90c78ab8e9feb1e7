// The circuit relay transport, and DCUtR to leave it where a direct connection can be made.
import { circuitRelayTransport, RELAY_V2_HOP_CODEC } from '@libp2p/circuit-relay-v2'
import { dcutr } from '@libp2p/dcutr'
import { identify } from '@libp2p/identify'
import { start, stop, type Listener } from '@libp2p/interface'
import { multiaddr } from '@multiformats/multiaddr'
import { ignore } from '../../../util/async.js'
import { itemAt } from '../../../util/lists.js'
import { withId, type Address } from './addresses.js'
import { MAX_CIRCUITS } from '../wire/protocol.js'

type Needs<Factory extends () => (components: never) => unknown> = Parameters<ReturnType<Factory>>[0]

export type Components = Needs<typeof circuitRelayTransport> & Needs<typeof dcutr> & Needs<typeof identify>

export interface Relaying {
  /** Makes this node reachable through a hub that it is connected to. */
  reserve(hub: Address, id: string): Promise<void>
  isReserved(id: string): boolean
  stop(): Promise<void>
}

export async function startRelaying(components: Components): Promise<Relaying> {
  const transport = circuitRelayTransport({
    // Only hubs are asked. A relay that libp2p discovers gets a request that must fail, which a hub's would join.
    discoveryFilter: { has: () => true, add: ignore, remove: ignore },
    // A reservation that succeeds discards those that wait behind it.
    reservationConcurrency: Infinity,
  })(components)
  // A node with a DHT has identify from its start.
  const identifies = components.registrar.getProtocols().includes('/ipfs/id/1.0.0')
  const services = [...(identifies ? [] : [identify()(components)]), dcutr()(components), transport]
  const { registrar, transportManager } = components
  transportManager.add(transport)
  await start(...services)
  // libp2p takes the limit on the streams that a node opens from its handler for them, so a node that is no relay needs one.
  if (!registrar.getProtocols().includes(RELAY_V2_HOP_CODEC)) {
    await registrar.handle(RELAY_V2_HOP_CODEC, (stream) => stream.abort(new Error('not a relay')), {
      maxOutboundStreams: MAX_CIRCUITS,
    })
  }
  // One for each hub, used again: a listener stays after it has failed, and closing one cancels every reservation.
  const listeners = new Map<string, Listener>()
  return {
    reserve(hub, id) {
      const address = multiaddr(`${withId(hub, id)}/p2p-circuit`)
      const listener = listeners.get(id)
      if (listener) return listener.listen(address)
      const listening = transportManager.listen([address])
      listeners.set(id, itemAt(transportManager.getListeners(), -1))
      return listening
    },
    isReserved: (id) => Boolean(listeners.get(id)?.getAddrs().length),
    stop: () => stop(...services),
  }
}
