// A node of the Mainline DHT (BEP 5), over IPv4. One serves all of a client's torrents.
// eslint-disable-next-line @typescript-eslint/triple-slash-reference -- whatever imports this file needs those types
/// <reference path="./bittorrent-dht.d.ts" />
import { createSocket, type Socket } from 'node:dgram'
import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import { isIPv6 } from 'node:net'
import type Library from 'bittorrent-dht'
import { isPrivateHost } from '../../../util/address.js'
import { deferred, Notifier, unlessAborted } from '../../../util/async.js'
import { log, swallow } from '../../../util/debug-log.js'
import { codeOf, messageOf, NetworkError, UsageError } from '../../../util/errors.js'
import { quoted } from '../../../util/text.js'
import { swarmNames } from '../trackers/announce.js'
import type { Announcing, PeerAddress } from '../types.js'
import { ScreenedSocket } from './socket.js'

const ROUTERS = ['dht.libtorrent.org:25401', 'dht.transmissionbt.com:6881', 'router.bittorrent.com:6881']
/** Of a torrent's `nodes`. */
const MAX_NODES = 20
const NAME_PATIENCE_MS = 3000
const TICK_MS = 1000
/** The wait between lookups starts at the first, and doubles up to the second while peers are lacking. */
const HUNGRY_MS = { first: 2000, most: 120_000 }
const ANNOUNCE_MS = 15 * 60_000
/** What others may store here. */
const STORED = { maxAge: 2 * ANNOUNCE_MS, maxPeers: 2000 }

export interface DhtOptions {
  /** If it is taken, any other will do. */
  readonly port: number
  readonly host?: string
  /** Each `HOST:PORT`. With none, the well-known routers. */
  readonly entryPoints?: readonly string[]
}

function addressIn(text: string): PeerAddress | undefined {
  const [, host, port] = /^([^\s:]+):(\d{1,5})$/.exec(text) ?? []
  return host && Number(port) > 0 && Number(port) < 65_536 ? { host, port: Number(port) } : undefined
}

/** Those whose names have an IPv4 address, and have it soon. */
async function resolved(nodes: readonly string[]): Promise<PeerAddress[]> {
  const signal = AbortSignal.timeout(NAME_PATIENCE_MS)
  const resolve = async (node: PeerAddress | undefined): Promise<PeerAddress[]> => {
    const found = node && (await unlessAborted(lookup(node.host, 4), signal).catch(swallow))
    return node && found ? [{ host: found.address, port: node.port }] : []
  }
  return (await Promise.all(nodes.map(addressIn).map(resolve))).flat()
}

async function bound(port: number, host: string): Promise<Socket> {
  const socket = createSocket('udp4')
  try {
    await once(socket.bind(port, host), 'listening')
    return socket
  } catch (cause) {
    socket.close()
    if (port !== 0 && codeOf(cause) === 'EADDRINUSE') return bound(0, host)
    throw new NetworkError(`the DHT cannot listen: ${messageOf(cause)}`, undefined, { cause })
  }
}

export class Dht {
  readonly port: number
  readonly #node: Library
  readonly #entryPoints: readonly string[]
  readonly #members = new Map<AbortController, Announcing>()
  readonly #newNodes = new Notifier()
  #stopping: Promise<void> | undefined

  private constructor(node: Library, port: number, entryPoints: readonly string[]) {
    this.#node = node
    this.port = port
    this.#entryPoints = entryPoints
    const found = (peer: PeerAddress, hash: Buffer): void => this.#found(peer, hash.toString('hex'))
    node.on('peer', found).on('announce', found).on('error', swallow)
    node.on('node', () => this.#newNodes.notify())
  }

  static async start({ port, host = '::', entryPoints = [] }: DhtOptions): Promise<Dht> {
    if (isIPv6(host) && host !== '::')
      throw new UsageError(`the DHT needs IPv4, and cannot listen on ${host}`)
    const unusable = entryPoints.find((text) => !addressIn(text))
    if (unusable !== undefined)
      throw new UsageError(`the DHT entry point ${quoted(unusable)} is not HOST:PORT, with a name or IPv4`)
    const entries = entryPoints.length > 0 ? entryPoints : ROUTERS
    const [{ default: Node }, bootstrap] = await Promise.all([import('bittorrent-dht'), resolved(entries)])
    const socket = new ScreenedSocket(await bound(port, host === '::' ? '0.0.0.0' : host))
    const node = new Node({ socket, bootstrap, ...STORED })
    // It starts the library's upkeep of its table.
    socket.emit('listening')
    return new Dht(node, socket.address().port, entries)
  }

  /**
   * Looks for the torrent's peers and announces it, until the function that it returns is called. `nodes` are more
   * ways in, each `HOST:PORT`. `publicOnly`: a public source named them.
   */
  join(announcing: Announcing, nodes: readonly string[] = [], publicOnly = false): () => void {
    const member = new AbortController()
    if (!this.#stopping) {
      this.#members.set(member, announcing)
      this.#meet(nodes.slice(0, MAX_NODES), publicOnly).catch(swallow)
      this.#search(announcing, member.signal).catch(swallow)
    }
    return () => {
      this.#members.delete(member)
      member.abort()
    }
  }

  stop(): Promise<void> {
    for (const member of this.#members.keys()) member.abort()
    this.#members.clear()
    this.#stopping ??= new Promise((resolve) => this.#node.destroy(resolve))
    return this.#stopping
  }

  async #meet(nodes: readonly string[], publicOnly: boolean): Promise<void> {
    for (const node of await resolved(nodes))
      if (!this.#stopping && !(publicOnly && isPrivateHost(node.host))) this.#node.addNode(node)
  }

  /** The socket lets a private address through only from a node that is private too. */
  #found({ host, port }: PeerAddress, name: string): void {
    for (const announcing of this.#members.values()) {
      if (swarmNames(announcing.hashes()).includes(name))
        announcing.onPeer({ host, port }, { kind: 'dht', isPrivate: isPrivateHost(host) })
    }
  }

  async #search(announcing: Announcing, signal: AbortSignal): Promise<never> {
    for (let waitMs = HUNGRY_MS.first; ; waitMs = Math.min(2 * waitMs, HUNGRY_MS.most)) {
      const names = swarmNames(announcing.hashes())
      const wasAlone = this.#isAlone()
      await Promise.all(names.map((name) => this.#announce(name, announcing.port, signal)))
      log(
        'info',
        'dht',
        () => `looked for ${names.join(' and ')}, and knows ${this.#node.nodes.count()} nodes`,
      )
      if (this.#isAlone()) await this.#meet(this.#entryPoints, false)
      const start = performance.now()
      const isDue = (waited: number): boolean =>
        waited >= ANNOUNCE_MS ||
        (waited >= waitMs && (announcing.isHungry() || wasAlone)) ||
        swarmNames(announcing.hashes()).length > names.length
      const isStranded = this.#isAlone()
      while (!isDue(performance.now() - start) && !(isStranded && !this.#isAlone()))
        await this.#newNodes.next(signal, TICK_MS)
    }
  }

  #isAlone(): boolean {
    return this.#node.nodes.count() === 0
  }

  async #announce(name: string, port: number, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted()
    const looked = deferred()
    await unlessAborted(looked.promise, signal).finally(this.#node.lookup(name, looked.resolve))
    signal.throwIfAborted()
    const announced = deferred()
    this.#node.announce(name, port, announced.resolve)
    await unlessAborted(announced.promise, signal)
  }
}
