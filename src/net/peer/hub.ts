// A meeting point: it keeps the DHT's provider records, and relays for nodes that cannot be dialled.
import { circuitRelayServer } from '@libp2p/circuit-relay-v2'
import type { Libp2pOptions } from 'libp2p'
import { ignore, sharedAbort } from '../../util/async.js'
import { dhtServices } from './dht.js'
import { keepHubLink } from './hub-link.js'
import { HubStore } from './hub-store.js'
import { parseContacts } from './network.js'
import { startNode } from './node.js'

export const DEFAULT_MAX_RESERVATIONS = 1024
const MAX_CONNECTIONS = 4096
/** The longest that a timer can wait. */
const NO_TIME_LIMIT = 2 ** 31 - 1

export interface HubOptions {
  readonly listen?: readonly string[]
  /** Other hubs, with which this one shares a DHT. */
  readonly bootstrap?: readonly string[]
  readonly identityPath?: string
  /** For one relayed connection. Default: no limit, since libp2p's own 128 KiB and 2 minutes let no download finish. */
  readonly relayBytes?: number
  readonly relayMs?: number
  readonly maxReservations?: number
  readonly onNote?: (text: string) => void
}

export async function startHub(
  options: HubOptions,
): Promise<{ addresses(): string[]; stop(): Promise<void> }> {
  const { listen, identityPath, relayBytes, relayMs, onNote = ignore } = options
  const others = parseContacts(options.bootstrap ?? [], 'bootstrap')
  const datastore = new HubStore()
  const relay = circuitRelayServer({
    reservations: {
      maxReservations: options.maxReservations ?? DEFAULT_MAX_RESERVATIONS,
      applyDefaultLimit: Boolean(relayBytes || relayMs),
      defaultDataLimit: BigInt(relayBytes || Number.MAX_SAFE_INTEGER),
      defaultDurationLimit: Math.min(relayMs || Infinity, NO_TIME_LIMIT),
    },
  })
  const services = { ...dhtServices('server'), relay } as unknown as Libp2pOptions['services']
  const node = await startNode({ listen, identityPath, services, datastore, maxConnections: MAX_CONNECTIONS })
  node.libp2p.addEventListener('peer:disconnect', ({ detail }) => datastore.forget(detail.toString()))
  const stop = sharedAbort()
  for (const hub of others) void keepHubLink(node, hub, { reserve: false, signal: stop.signal, onNote })
  return {
    addresses: () => node.announced().map((address) => `${address}/p2p/${node.id}`),
    stop() {
      stop.abort()
      return node.stop()
    },
  }
}
