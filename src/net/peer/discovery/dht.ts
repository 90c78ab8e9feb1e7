// Kademlia provider records. Hubs keep them; other nodes are clients, so a lookup never waits on a node behind a NAT.
import { identify } from '@libp2p/identify'
import type { PeerId } from '@libp2p/interface'
import { kadDHT, passthroughMapper, type KadDHT, type QueryEvent } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import type { Libp2pOptions } from 'libp2p'
import { CID } from 'multiformats/cid'
import { create as digestOf } from 'multiformats/hashes/digest'
import type { ServedFiles } from '../../../store/served/served-files.js'
import { sharedAbort } from '../../../util/async.js'
import { swallow } from '../../../util/debug-log.js'
import { isNearby, type Address } from './addresses.js'
import { HubTable } from '../hub/table.js'
import type { SwarmKey } from '../key/swarm-key.js'
import type { PeerNode } from '../node.js'
import { DHT_PROTOCOL, keyOf } from '../wire/protocol.js'

const REANNOUNCE_MS = 30 * 60_000
const RECORD_LIFE_MS = 3 * REANNOUNCE_MS
const QUERY_MS = 20_000
const ANNOUNCERS = 4
const RAW = 0x55
const SHA_256 = 0x12

export const dhtServices = (role: 'client' | 'server'): Libp2pOptions['services'] =>
  ({
    identify: identify(),
    ping: ping(),
    dht: kadDHT({
      protocol: DHT_PROTOCOL,
      clientMode: role === 'client',
      // Fleets live on private addresses. Which of them may be dialled is the address policy's business.
      peerInfoMapper: passthroughMapper,
      allowQueryWithZeroPeers: true,
      reprovide: { validity: RECORD_LIFE_MS, threshold: 0, interval: REANNOUNCE_MS },
    }),
  }) as unknown as Libp2pOptions['services']

/** Announces the served files, and finds who else has a file. */
export class Directory {
  readonly #node: PeerNode
  readonly #servedFiles: ServedFiles
  readonly #swarmKey: SwarmKey | undefined
  readonly #dht: KadDHT
  readonly #hubs: HubTable
  /** Announced beside the served files. */
  readonly #names = new Set<string>()
  readonly #due = new Set<string>()
  readonly #stop = sharedAbort()
  readonly #timer = setInterval(() => this.#announceAll(), REANNOUNCE_MS).unref()
  readonly #unsubscribe: () => void
  readonly #queries = new Set<AbortController>()
  #announcers = 0
  #hasHub = false

  constructor(node: PeerNode, servedFiles: ServedFiles, swarmKey?: SwarmKey) {
    this.#node = node
    this.#servedFiles = servedFiles
    this.#swarmKey = swarmKey
    this.#dht = node.libp2p.services.dht as KadDHT
    this.#hubs = new HubTable(node, () => this.#announceAll())
    this.#unsubscribe = servedFiles.subscribe((urn) => this.#announce([urn]))
  }

  /** A hub drops the records of a peer that it has lost, so each new connection to one calls this. */
  async meet(hub: PeerId): Promise<void> {
    await this.#hubs.enter(hub)
    this.#hasHub = true
    this.#announceAll()
  }

  /** Returns the function that stops announcing it. */
  add(name: string): () => void {
    this.#names.add(name)
    this.#announce([name])
    return () => this.#names.delete(name)
  }

  async find(urn: string, onFound: (id: string, addresses: Address[], from: string) => void): Promise<void> {
    await this.#query((signal) => this.#dht.findProviders(this.#cidOf(urn), { signal }), onFound)
  }

  stop(): void {
    clearInterval(this.#timer)
    this.#unsubscribe()
    this.#stop.abort()
    for (const query of this.#queries) query.abort()
  }

  /** Provider handlers parse the multihash as a CID, which only works for SHA-256. */
  #cidOf(urn: string): CID {
    return CID.createV1(RAW, digestOf(SHA_256, keyOf(this.#swarmKey?.alias(urn) ?? urn)))
  }

  #announceAll(): void {
    this.#announce([...this.#names, ...this.#servedFiles.urns()])
  }

  #announce(urns: Iterable<string>): void {
    if (!this.#hasHub) return
    for (const urn of urns) this.#due.add(urn)
    while (this.#announcers < Math.min(ANNOUNCERS, this.#due.size)) {
      this.#announcers++
      void this.#work()
        .catch(swallow)
        .finally(() => this.#announcers--)
    }
  }

  async #work(): Promise<void> {
    for (const urn of this.#due) {
      if (this.#stop.signal.aborted) return
      this.#due.delete(urn)
      if (this.#names.has(urn) || this.#servedFiles.get(urn))
        await this.#query((signal) => this.#dht.provide(this.#cidOf(urn), { signal }))
      else await this.#dht.cancelReprovide(this.#cidOf(urn))
    }
  }

  /** A query that fails has found nothing, and is repeated in due course. */
  async #query(
    run: (signal: AbortSignal) => AsyncIterable<QueryEvent>,
    onFound?: (id: string, addresses: Address[], from: string) => void,
  ): Promise<void> {
    if (this.#stop.signal.aborted) return
    const { dialer, policy } = this.#node
    const query = sharedAbort()
    const timer = setTimeout(() => query.abort(), QUERY_MS).unref()
    this.#queries.add(query)
    try {
      for await (const event of run(query.signal)) {
        if (event.name !== 'PEER_RESPONSE') continue
        const from = event.from.toString()
        const connection = dialer.existing(from)
        const nearby = connection !== undefined && isNearby(connection)
        for (const { id, multiaddrs } of event.closer)
          this.#hubs.approach(id.toString(), policy.admit(multiaddrs, nearby), this.#stop.signal)
        for (const { id, multiaddrs } of event.providers)
          onFound?.(id.toString(), policy.admit(multiaddrs, nearby), from)
      }
    } catch {
      return
    } finally {
      clearTimeout(timer)
      this.#queries.delete(query)
    }
  }
}
