import type { PeerFacts } from '../../net/torrent/types.js'
import type { Metainfo, Torrent } from '../../torrent/types.js'
import type { ReadonlyRangeSet } from '../../util/ranges.js'

export interface TorrentNodeOptions {
  /** `HOST:PORT` to take BitTorrent peers' calls at. Default: a port from 6881, on every address. */
  btListen?: string
  /** Find BitTorrent peers in the Mainline DHT. */
  dht?: boolean
  /** Each `HOST:PORT` of a DHT node to start from, in place of the well-known routers. */
  dhtEntryPoints?: readonly string[]
  /** With these, a torrent is seeded to rootget's own peers too. */
  listen?: readonly string[]
}

export interface TorrentFileStatus {
  /** From 1, as `--select-file` counts. */
  readonly number: number
  readonly path: string
  readonly size: number
  readonly completedBytes: number
  readonly isChosen: boolean
}

/** A running or seeding torrent. Each call gives what is so now. */
export interface TorrentStatus {
  /** @internal */
  readonly torrent: Torrent
  /** @internal Nothing until a magnet's has come. */
  metainfo(): Metainfo | undefined
  /** @internal The verified pieces, in the byte space. */
  have(): ReadonlyRangeSet
  /** @internal */
  peers(): PeerFacts[]
  /** None until the metadata is known. */
  files(): TorrentFileStatus[]
}
