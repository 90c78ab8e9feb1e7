// One libp2p node. Only what every peer needs is loaded here: the rest costs start-up time, and comes on demand.
import { setMaxListeners } from 'node:events'
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import type { Connection, Libp2p, PrivateKey, ServiceMap, Transport } from '@libp2p/interface'
import { tcp } from '@libp2p/tcp'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { createLibp2p, type Libp2pOptions } from 'libp2p'
import { deferred, ignore } from '../../util/async.js'
import { messageOf, NetworkError } from '../../util/errors.js'
import { MiB } from '../../util/units.js'
import { AddressPolicy, isLoopback, readAddress } from './discovery/addresses.js'
import { Dialer } from './discovery/dialer.js'
import { keepForgetting, PEER_STORE } from './forgetting.js'
import { loadIdentity } from './identity.js'
import { planPorts, type PortPlan } from './kept-ports.js'
import { KeyCheck } from './key/key-check.js'
import type { SwarmKey } from './key/swarm-key.js'
import { listenAddresses, outsideAddresses } from './own-addresses.js'
import { LaneListener } from './wire/lane.js'
import { MAX_ADDRESSES } from './wire/protocol.js'
import type { Components, Relaying } from './discovery/relaying.js'

// libp2p needs it, and Node 20 lacks it.
;(Promise as { withResolvers?: unknown }).withResolvers ??= deferred

/** A stream's window, which has to cover a long link. A paused stream may still be sent that much. */
const WINDOW_BYTES = 4 * MiB

export interface NodeOptions {
  listen?: readonly string[]
  /** Outside addresses that lead to it. */
  announce?: readonly string[]
  /** Opens no port. */
  dialOnly?: boolean
  identityPath?: string
  /** The record of its ports, beside its identity. */
  portsPath?: string
  onNote?: (text: string) => void
  swarmKey?: SwarmKey
  maxConnections: number
  services?: Libp2pOptions['services']
  datastore?: Libp2pOptions['datastore']
  /** Called before a peer is taken out of the peer store. */
  onForget?: (id: string) => void
}

export interface PeerNode {
  readonly libp2p: Libp2p
  readonly privateKey: PrivateKey
  readonly id: string
  readonly policy: AddressPolicy
  readonly dialer: Dialer
  readonly lanes: LaneListener
  /** Whether the other end may ask for anything: it has proven this node's swarm key, or there is none. */
  admits(connection: Connection): boolean
  /** Where others can reach it, without its id. Outside addresses come first, loopback and relays last. */
  announced(): string[]
  /** Starts what it takes to use relays, once. */
  relaying(): Promise<Relaying>
  stop(): Promise<void>
}

/** libp2p's TCP transport, with the lanes let in at its ports. */
const tcpWith =
  (lanes: LaneListener) =>
  (components: Parameters<ReturnType<typeof tcp>>[0]): Transport => {
    const transport = tcp()(components)
    const createListener = transport.createListener.bind(transport)
    transport.createListener = (options) => {
      const listener = createListener(options)
      lanes.share(listener)
      return listener
    }
    return transport
  }

/** libp2p stops by closing all of a connection's streams under one signal, which Node reports as a leak past ten. */
function closeQuietly(connection: Connection): void {
  const close = connection.close.bind(connection)
  connection.close = (options) => {
    if (options?.signal) setMaxListeners(0, options.signal)
    return close(options)
  }
}

export async function startNode(options: NodeOptions): Promise<PeerNode> {
  const { dialOnly, portsPath, onNote = ignore } = options
  const wanted = listenAddresses(options.listen)
  const privateKey = await loadIdentity(options.identityPath)
  const start = async (): Promise<PeerNode> =>
    startAt(await planPorts(dialOnly ? [] : wanted, portsPath, onNote), privateKey, options)
  // A remembered port may be taken between the look at it and its use.
  const isWorthRetrying = portsPath !== undefined && wanted.every(({ port }) => port === 0)
  return start().catch((error: unknown) => {
    if (isWorthRetrying && error instanceof NetworkError) return start()
    throw error
  })
}

async function startAt(ports: PortPlan, privateKey: PrivateKey, options: NodeOptions): Promise<PeerNode> {
  const { listen } = ports
  const given = outsideAddresses(options.announce ?? [], peerIdFromPrivateKey(privateKey).toString())
  const outside = options.dialOnly ? [] : given
  const policy = new AddressPolicy()
  const lanes = new LaneListener()
  const handedOver = deferred<Components>()
  const libp2p = await createLibp2p<ServiceMap>({
    start: false,
    privateKey,
    datastore: options.datastore,
    peerStore: PEER_STORE,
    addresses: { listen, appendAnnounce: outside },
    transports: [tcpWith(lanes)],
    connectionEncrypters: [noise()],
    streamMuxers: [
      yamux({
        streamOptions: {
          initialStreamWindowSize: WINDOW_BYTES / 4,
          maxStreamWindowSize: WINDOW_BYTES,
          maxReadBufferLength: 2 * WINDOW_BYTES,
        },
      }),
    ],
    connectionGater: {
      denyDialMultiaddr(target) {
        const address = readAddress(target)
        return !address || !policy.allows(address)
      },
    },
    // A fleet starts together, often behind one address.
    connectionManager: {
      maxConnections: options.maxConnections,
      maxIncomingPendingConnections: 128,
      inboundConnectionThreshold: 128,
    },
    // A ping queues behind data, which on a slow link takes a while.
    connectionMonitor: { pingInterval: 30_000, pingTimeout: { minTimeout: 20_000 } },
    services: {
      ...options.services,
      components: (given: Components) => {
        handedOver.resolve(given)
        return {}
      },
    },
  })
  // Before the port opens, or an early caller would take this node for one with no key.
  const keyCheck = options.swarmKey && new KeyCheck(libp2p, options.swarmKey)
  await keyCheck?.start()
  try {
    await libp2p.start()
  } catch (error) {
    const why = /\b(EADDRINUSE|EADDRNOTAVAIL|EACCES)\b/.exec(messageOf(error))?.[1]
    const reasons = {
      EADDRINUSE: 'the port is in use',
      EADDRNOTAVAIL: 'no such address here',
      EACCES: 'permission denied',
    }
    const reason = why ? reasons[why as keyof typeof reasons] : messageOf(error)
    throw new NetworkError(`cannot listen on ${listen.join(', ')}: ${reason}`, undefined, { cause: error })
  }
  await ports.keep(lanes.ports)
  // libp2p keeps a public address to itself until AutoNAT has proven it. One that we listen on needs no proof.
  const components = await handedOver.promise
  const { addressManager, transportManager } = components
  for (const address of transportManager.getAddrs())
    addressManager.confirmObservedAddr(address, { type: 'transport' })
  const stopForgetting = keepForgetting(libp2p, options.onForget)
  let relaying: Promise<Relaying> | undefined
  const node: PeerNode = {
    libp2p,
    privateKey,
    policy,
    lanes,
    id: libp2p.peerId.toString(),
    dialer: new Dialer(libp2p, policy, async () => void (await node.relaying()), keyCheck),
    admits: (connection) => keyCheck?.admits(connection) ?? true,
    announced() {
      const addresses = libp2p.getMultiaddrs().flatMap((each) => readAddress(each) ?? [])
      const direct = addresses
        .filter(({ relay, port }) => !relay && !ports.spare.includes(port))
        .sort((a, b) => Number(isLoopback(a)) - Number(isLoopback(b)))
      const kept = [...direct.slice(0, MAX_ADDRESSES / 2), ...addresses.filter(({ relay }) => relay)]
      return [...new Set([...outside, ...kept.map(({ text }) => text)])].slice(0, MAX_ADDRESSES)
    },
    relaying() {
      relaying ??= import('./discovery/relaying.js').then(({ startRelaying }) => startRelaying(components))
      return relaying
    },
    async stop() {
      stopForgetting()
      lanes.close()
      await (await relaying)?.stop()
      libp2p.getConnections().forEach(closeQuietly)
      await libp2p.stop()
    },
  }
  return node
}
