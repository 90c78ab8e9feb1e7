// A meeting point: it keeps the DHT's provider records, and relays for nodes that cannot be dialled.
import type { Libp2pOptions } from 'libp2p'
import { ignore, sharedAbort } from '../../../util/async.js'
import { dhtServices } from '../discovery/dht.js'
import { keepHubLink } from '../discovery/hub-link.js'
import { hubRelay, type RelayLimits } from './relay.js'
import { HubStore } from './store.js'
import { HubTable } from './table.js'
import { parseContacts } from '../network.js'
import { startNode } from '../node.js'

export const DEFAULT_MAX_RESERVATIONS = 1024
const MAX_CONNECTIONS = 4096

export interface HubOptions extends Partial<RelayLimits> {
  readonly listen?: readonly string[]
  /** Other hubs, with which this one shares a DHT. */
  readonly bootstrap?: readonly string[]
  readonly identityPath?: string
  readonly onNote?: (text: string) => void
}

export async function startHub(
  options: HubOptions,
): Promise<{ addresses(): string[]; stop(): Promise<void> }> {
  const { listen, identityPath, onNote = ignore } = options
  const others = parseContacts(options.bootstrap ?? [], 'bootstrap')
  const datastore = new HubStore()
  const relay = hubRelay({ ...options, maxReservations: options.maxReservations ?? DEFAULT_MAX_RESERVATIONS })
  const services = { ...dhtServices('server'), relay } as unknown as Libp2pOptions['services']
  // A record may arrive after its peer has left, and one of a forgotten peer fails every lookup of its file.
  const onForget = (id: string): void => datastore.forget(id)
  const node = await startNode({
    listen,
    identityPath,
    services,
    datastore,
    onForget,
    maxConnections: MAX_CONNECTIONS,
  })
  node.libp2p.addEventListener('peer:disconnect', ({ detail }) => onForget(detail.toString()))
  const stop = sharedAbort()
  const table = new HubTable(node)
  const link = { reserve: false, signal: stop.signal, onNote, onConnected: table.enter.bind(table) }
  for (const hub of others) void keepHubLink(node, hub, link)
  return {
    addresses: () => node.announced().map((address) => `${address}/p2p/${node.id}`),
    stop() {
      stop.abort()
      return node.stop()
    },
  }
}
