// One torrent's place among others: its BitTorrent swarm, its trackers, the DHT and rootget's own peers. It outlasts
// the download if that is to be seeded.
import { readInfo } from '../../link/torrent/info.js'
import { formatTorrentMagnet } from '../../link/torrent/magnet.js'
import type { Target } from '../../link/target.js'
import type { PeerNetwork } from '../../net/peer/network.js'
import type { Source } from '../../net/source.js'
import { Trackers } from '../../net/torrent/trackers/trackers.js'
import type {
  Announcing,
  PeerAddress,
  SwarmOptions,
  TorrentData,
  TorrentSwarm,
} from '../../net/torrent/types.js'
import type { InfoHashes, Metainfo, Torrent } from '../../torrent/types.js'
import { deferred, sharedAbort, unlessAborted } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import type { Host } from '../host.js'
import { urnsOf } from './layout.js'
import { infoFrom, servedAs } from './own-peers.js'
import type { Torrents } from './torrents.js'

/** With fewer peers than this, trackers are asked as often as they allow. */
const ENOUGH_PEERS = 10

export interface PresenceOptions {
  readonly target: Target
  readonly torrent: Torrent
  readonly host: Host
  readonly torrents: Torrents
  readonly uploads: boolean
  readonly seeds: boolean
  readonly wire: Pick<SwarmOptions, 'usesPex' | 'encryption' | 'maxPeers'>
  readonly onSource: (source: Source) => void
  readonly onNote: (text: string) => void
  /** Comes after the last peer has gone. */
  readonly onLeft: () => Promise<void>
}

function addressOf(text: string): PeerAddress {
  const [, host, port] = /^\[?([^\s\]]+?)\]?:(\d{1,5})$/.exec(text.trim()) ?? []
  if (!host || !(Number(port) > 0 && Number(port) < 65_536))
    throw new UsageError(`bad BitTorrent peer ${quoted(text)}: give HOST:PORT`)
  return { host, port: Number(port) }
}

export class Presence {
  readonly swarm: TorrentSwarm
  metainfo: Metainfo | undefined
  readonly #options: PresenceOptions
  readonly #trackers: Trackers
  readonly #info = deferred<Uint8Array>()
  readonly #stop = sharedAbort()
  /** Each ends a way of finding peers that a private torrent may not use. */
  readonly #public: (() => void)[] = []
  #network: PeerNetwork | undefined
  #data: TorrentData | undefined
  #leaving: Promise<void> | undefined

  constructor(options: PresenceOptions) {
    const { target, torrent, host, torrents, uploads, onSource, onNote } = options
    const named = (target.btPeers ?? []).map(addressOf)
    this.#options = options
    this.metainfo = torrent.metainfo
    const { node, dht } = torrents
    // A node with a swarm key gives nothing to strangers.
    this.swarm = node.join({
      hashes: this.hashes,
      upload: host.upload,
      uploads: uploads && !host.isKeyed,
      ...options.wire,
      onSource,
    })
    for (const address of named) this.swarm.add(address, { kind: 'user', isPrivate: true })
    for (const text of torrent.peers)
      this.swarm.add(
        addressOf(text),
        torrent.publicOnly ? { kind: 'tracker', isPrivate: false } : { kind: 'user', isPrivate: true },
      )
    const announcing: Announcing = {
      hashes: () => this.hashes,
      peerId: node.peerId,
      port: node.port,
      totals: () => ({
        uploaded: host.upload.meters[0]?.total ?? 0,
        downloaded: host.download.meters[0]?.total ?? 0,
        left: this.#data?.wanted().bytes ?? this.metainfo?.size,
      }),
      isHungry: () => this.#data?.wanted().bytes !== 0 && this.swarm.peers().length < ENOUGH_PEERS,
      onPeer: (address, referrer) => this.swarm.add(address, referrer),
    }
    this.#trackers = new Trackers(announcing, {
      tiers: torrent.trackers,
      isPrivate: () => this.#isPrivate,
      publicOnly: torrent.publicOnly,
      http: () => host.httpClient(),
      proxies: torrents.options,
      onNote,
    })
    if (dht && !this.#isPrivate) this.#public.push(dht.join(announcing, torrent.nodes, torrent.publicOnly))
    torrents.leavers.add(this.leave)
  }

  get hashes(): InfoHashes {
    const { v1, v2 } = this.metainfo ?? this.#options.torrent
    return { v1, v2 }
  }

  /** Peers that nobody has named may turn up. */
  get searches(): boolean {
    const { torrent, torrents, host } = this.#options
    return (
      torrent.trackers.flat().length > 0 ||
      (!this.#isPrivate && (torrents.dht !== undefined || host.discovers))
    )
  }

  get knowsPeers(): boolean {
    const { target, torrent } = this.#options
    return this.searches || target.peers.length + torrent.peers.length + (target.btPeers?.length ?? 0) > 0
  }

  /** What to tell a user for whom nobody was found. */
  get hint(): string {
    const reasons = [...this.#trackers.failures(), ...this.swarm.failures()].slice(0, 4)
    const mayUseDht = !this.#options.torrents.dht && !this.#isPrivate
    return `${reasons.length > 0 ? ` (${reasons.join('; ')})` : ''}${mayUseDht ? '. --dht looks for peers in the Mainline DHT, and --bt-peer names one' : ''}`
  }

  /** Starts rootget's own network, if the user has named peers there or asked for it. */
  async joinOwnPeers(): Promise<void> {
    const { target, host, torrents, seeds, onSource } = this.#options
    const isAsked =
      target.peers.length > 0 ||
      host.discovers ||
      (seeds && (host.isKeyed || torrents.options.listen !== undefined))
    const [urn] = urnsOf(this.hashes)
    if (!isAsked || !urn || this.#isPrivate) return
    const network = await host.network()
    if (this.#stop.signal.aborted || this.#isPrivate) return
    this.#network = network
    const leave = network.join(urn, target.peers, (source) => {
      onSource(source)
      if (this.metainfo) return
      infoFrom(source, urn, this.hashes, this.#stop.signal)
        .then((info) => info && this.#info.resolve(info))
        .catch(swallow)
    })
    this.#public.push(leave)
  }

  /** Waits for a magnet's metadata, however long that takes. */
  async learn(signal: AbortSignal): Promise<Metainfo> {
    if (this.metainfo) return this.metainfo
    const found = new AbortController()
    this.swarm.fetchInfo(AbortSignal.any([signal, found.signal])).then(this.#info.resolve, swallow)
    this.metainfo = readInfo(await unlessAborted(this.#info.promise, signal).finally(() => found.abort()))
    if (this.#isPrivate) for (const leave of this.#public.splice(0)) leave()
    this.#trackers.refresh()
    return this.metainfo
  }

  /** The disk has been checked. */
  start(data: TorrentData): void {
    const { host, uploads } = this.#options
    this.#data = data
    this.swarm.start(data)
    if (data.wanted().bytes === 0) this.#trackers.refresh()
    for (const urn of uploads && this.#network && !this.#isPrivate ? urnsOf(this.hashes) : [])
      this.#public.push(host.servedFiles.add(servedAs(urn, data, host.upload)))
  }

  completed(): void {
    this.#trackers.completed()
  }

  /** The torrent's magnet, with this node's addresses where they are known. */
  link(): string {
    const { torrent, torrents } = this.#options
    const host = torrents.options.btListen?.replace(/:\d+$/, '')
    const peers = host && !['0.0.0.0', '[::]'].includes(host) ? [`${host}:${torrents.node.port}`] : []
    const own = this.#network?.addresses().map((address) => `&x.peer=${address}`) ?? []
    return (
      formatTorrentMagnet({ ...torrent, ...this.hashes, metainfo: this.metainfo }, { peers }) + own.join('')
    )
  }

  readonly leave = (): Promise<void> => {
    this.#leaving ??= this.#leave()
    return this.#leaving
  }

  get #isPrivate(): boolean {
    return this.metainfo?.isPrivate === true
  }

  async #leave(): Promise<void> {
    this.#stop.abort()
    for (const leave of this.#public.splice(0)) leave()
    this.swarm.leave()
    await Promise.all([this.#trackers.stop(), this.#options.onLeft()])
    this.#options.torrents.leavers.delete(this.leave)
  }
}
