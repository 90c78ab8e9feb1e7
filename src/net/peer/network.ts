// The only door to libp2p. It is imported lazily, since loading libp2p takes longer than a small download.
import type { Connection, Libp2p, PeerId, PrivateKey } from '@libp2p/interface'
import type { ServedFiles } from '../../store/served/served-files.js'
import { ignore, Notifier, pause, sharedAbort } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { printable } from '../../util/text.js'
import type { Source, SourceFault } from '../source.js'
import { BatchServer } from './batch/server.js'
import { contactsOf, parseAddress, readAddress, type Address, type Contact } from './discovery/addresses.js'
import type { Directory } from './discovery/dht.js'
import { keepHubLink } from './discovery/hub-link.js'
import { SwarmKey } from './key/swarm-key.js'
import { startNode, type PeerNode } from './node.js'
import { PeerServer } from './server.js'
import { Swarm } from './swarm.js'

const MAX_CONNECTIONS = 600
/** Lookups come quickly at first, for nodes that start together, and stay frequent while no peer has anything. */
const FIRST_LOOKUP_MS = 150
const HUNGRY_LOOKUP_MS = 2000
const FED_LOOKUP_MS = 30_000
const HUB_WAIT_MS = 3000

/** `from` is who told of the peer. */
type OnFound = (id: string, addresses: Address[], from: string) => void

export interface NetworkOptions {
  readonly servedFiles: ServedFiles
  readonly listen?: readonly string[]
  readonly announce?: readonly string[]
  readonly bootstrap?: readonly string[]
  readonly lan?: boolean
  readonly dialOnly?: boolean
  readonly identityPath?: string
  readonly portsPath?: string
  /** It has passed `swarmKeyIn`. */
  readonly swarmKey?: string
  readonly onNote?: (text: string) => void
}

export const parseContacts = (addresses: readonly string[], what: string): Contact[] =>
  contactsOf(addresses.map((text) => parseAddress(text, what)))

/** Serves and announces files, and finds peers for downloads. */
export class PeerNetwork {
  readonly libp2p: Libp2p
  readonly privateKey: PrivateKey
  readonly batches: BatchServer
  readonly #node: PeerNode
  readonly #servedFiles: ServedFiles
  readonly #server: PeerServer
  readonly #swarms = new Set<Swarm>()
  readonly #seekers = new Set<OnFound>()
  readonly #stop = sharedAbort()
  readonly #onNote: (text: string) => void
  #hasMetStranger = false
  #settled: Promise<void> | undefined
  #directory: Directory | undefined
  #askLan: (() => void) | undefined
  #hubsTried: Promise<unknown> = Promise.resolve()

  private constructor(node: PeerNode, servedFiles: ServedFiles, onNote: (text: string) => void) {
    this.libp2p = node.libp2p
    this.privateKey = node.privateKey
    this.batches = new BatchServer(node, servedFiles)
    this.#node = node
    this.#servedFiles = servedFiles
    this.#onNote = onNote
    const swarmsOf = (urn: string): Swarm[] => [...this.#swarms].filter((swarm) => swarm.urn === urn)
    this.#server = new PeerServer(node, servedFiles, {
      onVisitor(urn, id, addresses) {
        if (addresses.length > 0) for (const swarm of swarmsOf(urn)) swarm.offer(id, addresses, id)
      },
      sourcesOf: (urn) => swarmsOf(urn).flatMap((swarm) => swarm.referrals()),
    })
  }

  static async start(options: NetworkOptions): Promise<PeerNetwork> {
    const { servedFiles, listen, announce, dialOnly, identityPath, portsPath, onNote = ignore } = options
    const hubs = parseContacts(options.bootstrap ?? [], 'bootstrap')
    const [swarmKey, dht, lan] = await Promise.all([
      options.swarmKey === undefined ? undefined : SwarmKey.derive(options.swarmKey),
      hubs.length > 0 ? import('./discovery/dht.js') : undefined,
      options.lan ? import('./discovery/lan.js') : undefined,
    ])
    const services = { ...dht?.dhtServices('client'), ...lan?.lanServices() }
    const node = await startNode({
      ...{ listen, announce, dialOnly, identityPath, portsPath, onNote },
      swarmKey,
      services,
      maxConnections: MAX_CONNECTIONS,
    })
    const network = new PeerNetwork(node, servedFiles, onNote)
    await network.#server.start()
    await network.batches.start()
    if (dht) {
      const directory = new dht.Directory(node, servedFiles, swarmKey)
      network.#directory = directory
      const link = {
        reserve: !dialOnly,
        signal: network.#stop.signal,
        onNote,
        onConnected: (hub: PeerId) => directory.meet(hub),
      }
      network.#hubsTried = Promise.all(hubs.map((hub) => keepHubLink(node, hub, link)))
    }
    network.#askLan = lan?.watchLan(node, (id, addresses) => {
      for (const onFound of network.#seekers) onFound(id, addresses, 'lan')
    })
    return network
  }

  /** Dialable, each with the node's id. */
  addresses(): string[] {
    return this.#node.announced().map((address) => `${address}/p2p/${this.#node.id}`)
  }

  /** Where a connected peer is, unless a relay hides that. */
  hostOf(id: string): string | undefined {
    const connection = this.libp2p
      .getConnections()
      .find((each) => each.direct && String(each.remotePeer) === id)
    return connection && readAddress(connection.remoteAddr)?.host
  }

  /** Gives the hubs a moment to add their relays to `addresses`. */
  async settled(): Promise<void> {
    const tried = new Notifier()
    void this.#hubsTried.then(() => tried.notify())
    this.#settled ??= tried.next(undefined, HUB_WAIT_MS)
    await this.#settled
  }

  /** Connects to a peer that the user named, at any of its addresses. */
  connect(contact: Contact, signal: AbortSignal): ReturnType<PeerNode['dialer']['connect']> {
    return this.#node.dialer.connect(contact, signal)
  }

  /** Whether a caller may ask for anything: it has proven this node's swarm key, or there is none. */
  admits(connection: Connection): boolean {
    return this.#node.admits(connection)
  }

  /** Calls `onSource` once for each peer that is named, is found, or calls us for this file. Returns the function that leaves. */
  join(urn: string, peers: readonly string[], onSource: (source: Source) => void): () => void {
    const contacts = parseContacts(peers, 'peer').filter(({ id }) => id !== this.#node.id)
    const onConnected = (): void => this.#server.shareSources(urn)
    const swarm = new Swarm({
      node: this.#node,
      servedFiles: this.#servedFiles,
      urn,
      onSource,
      onConnected,
      onStranger: (label, fault) => this.#noteStranger(label, fault),
    })
    this.#swarms.add(swarm)
    for (const contact of contacts) swarm.addNamed(contact)
    const stop = this.seek(
      urn,
      (...found) => swarm.offer(...found),
      () => swarm.isFed,
    )
    return () => {
      stop()
      swarm.leave()
      this.#swarms.delete(swarm)
    }
  }

  /** Keeps looking for the nodes that announce `name`. Returns the function that stops. */
  seek(name: string, onFound: OnFound, isFed: () => boolean): () => void {
    const stop = sharedAbort()
    const lookUp = async (): Promise<void> => {
      for (let delay = FIRST_LOOKUP_MS; !this.#stop.signal.aborted; delay *= 1.3) {
        this.#askLan?.()
        await this.#directory?.find(name, onFound)
        delay = Math.min(delay, isFed() ? FED_LOOKUP_MS : HUNGRY_LOOKUP_MS)
        await pause(stop.signal, delay)
      }
    }
    if (this.discovers) lookUp().catch(swallow)
    this.#seekers.add(onFound)
    return () => {
      stop.abort()
      this.#seekers.delete(onFound)
    }
  }

  /** Lets seekers of `name` find this node. Returns the function that stops. */
  announce(name: string): () => void {
    return this.#directory?.add(name) ?? ignore
  }

  get discovers(): boolean {
    return this.#directory !== undefined || this.#askLan !== undefined
  }

  async stop(): Promise<void> {
    this.#stop.abort()
    for (const swarm of this.#swarms) swarm.leave()
    this.#directory?.stop()
    this.#server.stop()
    await this.#node.stop()
  }

  /** Once is enough to show a machine that was given the wrong key, and a LAN may have many strangers. */
  #noteStranger(label: string, fault: SourceFault): void {
    if (!this.#hasMetStranger) this.#onNote(printable(`passed over the peer ${label}: ${fault.message}`))
    this.#hasMetStranger = true
  }
}
