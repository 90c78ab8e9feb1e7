// A hub's circuit relay, at which a node keeps its place for as long as it stays connected.
import { setMaxListeners } from 'node:events'
import { circuitRelayServer, type CircuitRelayService } from '@libp2p/circuit-relay-v2'
import type { Libp2pEvents, TypedEventTarget } from '@libp2p/interface'
import { ignore } from '../../../util/async.js'
import { MAX_CIRCUITS } from '../wire/protocol.js'

/** The longest that a timer can wait. */
const NO_TIME_LIMIT = 2 ** 31 - 1

type Components = Parameters<ReturnType<typeof circuitRelayServer>>[0] & {
  events: TypedEventTarget<Libp2pEvents>
}

export interface RelayLimits {
  /** For one relayed connection. Default: no limit, since libp2p's own 128 KiB and 2 minutes let no download finish. */
  readonly relayBytes?: number
  readonly relayMs?: number
  readonly maxReservations: number
}

export const hubRelay =
  ({ relayBytes, relayMs, maxReservations }: RelayLimits) =>
  (components: Components): CircuitRelayService => {
    const relay = circuitRelayServer({
      maxInboundHopStreams: MAX_CIRCUITS,
      reservations: {
        maxReservations,
        applyDefaultLimit: Boolean(relayBytes || relayMs),
        defaultDataLimit: BigInt(relayBytes || Number.MAX_SAFE_INTEGER),
        defaultDurationLimit: Math.min(relayMs || Infinity, NO_TIME_LIMIT),
      },
    })(components)
    // libp2p's timer would keep the place of a node that has left for two hours. It would also drop a node that
    // stays, with its circuits, since a renewal does not cancel the timer of the renewal before.
    const { reservations } = relay
    const set = reservations.set.bind(reservations)
    reservations.set = (peer, reservation) => {
      reservation.signal.clear()
      reservation.signal.reset = ignore
      // Each circuit to the node listens.
      setMaxListeners(0, reservation.signal)
      set(peer, reservation)
    }
    components.events.addEventListener('peer:disconnect', ({ detail }) => void reservations.delete(detail))
    return relay
  }
