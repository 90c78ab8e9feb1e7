// What the BitTorrent wire and the ways to find peers need of a download, and what they give it.
import type { HashRequest, InfoHashes, Metainfo } from '../../torrent/types.js'
import type { ByteRange, ReadonlyRangeSet } from '../../util/ranges.js'
import type { Flow } from '../../util/rate.js'
import type { Source } from '../source.js'

export interface PeerAddress {
  /** An IP address. Only the user may give a name. */
  readonly host: string
  readonly port: number
}

/** Who told of a peer. Only the user and a referrer that is itself private may name a private address. */
export interface Referrer {
  readonly kind: 'user' | 'tracker' | 'dht' | 'pex'
  readonly isPrivate: boolean
}

export interface Loan {
  readonly bytes: Uint8Array
  release(): void
}

/** A torrent's verified data on this node. */
export interface TorrentData {
  readonly metainfo: Metainfo
  /** The whole pieces that can be served, in the byte space. It shrinks if the disk is found damaged. */
  held(): ReadonlyRangeSet
  /** What this node still wants. */
  wanted(): ReadonlyRangeSet
  /** Calls `listener` after either has changed: often. Returns the function that unsubscribes. */
  subscribe(listener: () => void): () => void
  /** A part of one held piece, checked again. The bytes never change afterwards. Rejects if it is not held. */
  read(range: ByteRange, signal: AbortSignal): Promise<Uint8Array>
  /** As `read`, but the memory is used again once it is released, which spares a busy seed's collector. */
  lend?(range: ByteRange): Promise<Loan>
  /** The hashes and their uncles, as message 22 carries them. Nothing if they cannot be given. */
  hashes(request: HashRequest, signal: AbortSignal): Promise<Uint8Array | undefined>
}

export interface SwarmOptions {
  readonly hashes: InfoHashes
  /** Uploads are metered and limited by it, with each peer as a receiver. */
  readonly upload: Flow
  /** `false`: it tells peers that it has nothing, and uploads nothing. */
  readonly uploads: boolean
  readonly usesPex: boolean
  /** `required`: only RC4 will do, both ways. Otherwise both are taken, and plain is tried first. */
  readonly encryption?: 'required'
  readonly maxPeers?: number
  /** Gets each peer once, after its first handshake. Its ranges are those of the byte space, and it is `live`. */
  readonly onSource: (source: Source) => void
}

/** A connected peer, for the user. */
export interface PeerFacts extends PeerAddress {
  readonly id: Uint8Array
  /** As it calls itself. Printable. */
  readonly client: string | undefined
  readonly bitfield: Uint8Array
  readonly isSeed: boolean
  readonly amChoking: boolean
  readonly isChoking: boolean
  /** Bytes a second. */
  readonly speed: number
  readonly uploadSpeed: number
}

/** The peers of one torrent. */
export interface TorrentSwarm {
  /** A referral that breaks the rule on private addresses, or a private torrent's, is dropped. */
  add(address: PeerAddress, referrer: Referrer): void
  /** Resolves with an `info` dictionary that has the info hash, however long that takes. */
  fetchInfo(signal: AbortSignal): Promise<Uint8Array>
  /** The metadata is known, and the disk has been checked. Until then it has nothing and wants nothing. */
  start(data: TorrentData): void
  /** Asks peers in turn, until one gives what `accept` takes. One whose answer is not taken is dropped. */
  fetchHashes(
    request: HashRequest,
    accept: (hashes: Uint8Array) => boolean,
    signal: AbortSignal,
  ): Promise<void>
  peers(): PeerFacts[]
  /** Why the peers that were tried are of no use, a line each. Printable. */
  failures(): string[]
  /** Calls `listener` when a peer comes or goes, or a part of the metadata arrives. */
  subscribe(listener: () => void): () => void
  leave(): void
}

/** What a tracker is told. */
export interface Totals {
  readonly uploaded: number
  readonly downloaded: number
  /** Nothing until the metadata is known. */
  readonly left: number | undefined
}

/** For a tracker or the DHT. Hybrids are announced under both hashes. */
export interface Announcing {
  readonly hashes: () => InfoHashes
  readonly peerId: Uint8Array
  readonly port: number
  readonly totals: () => Totals
  /** Too few peers are of use, so it is worth asking as often as is allowed. */
  readonly isHungry: () => boolean
  readonly onPeer: (address: PeerAddress, referrer: Referrer) => void
}
