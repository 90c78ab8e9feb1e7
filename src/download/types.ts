import type { Access } from '../net/access.js'
import type { Transport } from '../net/source.js'
import type { ByteRange } from '../util/ranges.js'
import type { TorrentStatus } from './torrent/types.js'

/** How a download is verified: each segment before it is written, the whole before it is named, or not at all. */
export type Verified = 'segments' | 'whole' | 'none'

export interface DownloadOptions {
  /** The folder to save in. Default: the current one. */
  dir?: string
  /** The file to write, relative to `dir`. Default: the target's name, then the server's. */
  output?: string
  /** Only these bytes. An `end` past the file is cut to it. */
  range?: ByteRange
  /** Fail instead of falling back to `whole` or `none`. */
  requireTree?: boolean
  /** Mend a damaged file in place of refusing it, fetching only what is wrong. */
  repair?: boolean
  /** Take an existing shorter file as the start of this one (aria2's `-c`). */
  continue?: boolean
  /** Replace an existing file that is something else, once the new one is complete. */
  overwrite?: boolean
  /** If the name is taken, save under a numbered one: `a.1.tar.gz` for `a.tar.gz`. Not with `continue` and `output`. */
  rename?: boolean
  /** @internal Stand in for aria2c: go on with its unfinished files, and never rename with `continue`. */
  asAria2?: { onRename(path: string): void }
  /** @internal Local files whose blocks are taken where the tree confirms them. They are only read. */
  donors?: readonly string[]
  /** @internal Sees each path before anything is done there. It refuses one by throwing. */
  onPath?: (path: string) => Promise<void>
  /** Leave an existing file as it is, unless the server's is newer. Replacing it still takes `overwrite`. */
  conditionalGet?: boolean
  /** Give the file the server's time of last change. */
  remoteTime?: boolean
  /** Serve the file while it arrives, and after that until `DownloadResult.seeding` is stopped. */
  seed?: boolean
  /** @internal A torrent's peers would now be answered. It gets the magnet. */
  onOffered?: (link: string) => void
  /** @internal Offer nothing to the peers that it downloads from. */
  unshared?: boolean
  /** @internal Nobody asked for `seed`, so it lapses if the download turns out to need a login. */
  seedIsDefault?: boolean
  /** Sent to the origins of typed mirrors. Only User-Agent, Referer, Accept and Accept-Language follow a redirect elsewhere. */
  headers?: readonly (readonly [name: string, value: string])[]
  access?: Access
  /** The login for typed FTP URLs that hold none. Default: anonymous. */
  ftpUser?: string
  ftpPassword?: string
  /** The most connections to one mirror. Default: 4. */
  connectionsPerMirror?: number
  /** Bytes a second, beside the client's limit. */
  downloadLimit?: number
  uploadLimit?: number
  /**
   * Failures in a row, without progress, before a source is given up. 0 never gives up. Default: 5, but the last
   * source is waited for through an outage of ten minutes, if it has ever answered.
   */
  maxTries?: number
  /** Silence after which any request is dropped. Without it, silence only makes rootget ask elsewhere too. */
  stallTimeoutMs?: number
  /** The wait between two tries of a source. Default: it grows from 200. */
  retryWaitMs?: number
  /** Bytes a second. A source that sends no more than this for ten seconds is given up. */
  lowestSpeed?: number
  /** @internal An earlier run has reached the sources, so one that does not answer is waited for. */
  hasBegun?: boolean
  /** How long to wait for peers to turn up, or to get what is missing. Default: 30,000. */
  peerTimeoutMs?: number
  /** The most peers of a torrent; 0 is no limit. */
  btMaxPeers?: number
  /** Deal only with BitTorrent peers that encrypt. */
  btRequireEncryption?: boolean
  /** `false` turns PEX off. */
  btPeerExchange?: boolean
  /** Save a magnet's metadata as `HASH.torrent`, beside its file or folder, unless that name is taken. */
  btSaveMetadata?: boolean
  /** Save that, and none of the magnet's files. */
  btMetadataOnly?: boolean
  /** Stops the download with an InterruptedError. Progress is kept. */
  signal?: AbortSignal
  onProgress?: (status: DownloadStatus) => void
  /** Something the user should hear: a source set aside, a fallback, a long wait. The text is printable. */
  onNote?: (note: string) => void
}

export interface SourceStatus {
  /** A URL without credentials or query, or a peer's address. */
  readonly source: string
  readonly kind: 'mirror' | 'peer'
  readonly transport: Transport
  /** `lied`: it sent bytes that fail a hash which other bytes have passed. `set-aside`: it failed for another reason. */
  readonly state: 'active' | 'idle' | 'resting' | 'set-aside' | 'lied'
  /** Its last failure. */
  readonly reason?: string
  /** Bytes a second. */
  readonly speed: number
  readonly connections: number
  /** Bytes from it that were kept. */
  readonly bytes: number
  /** Bytes from it that were not: wrong, cut short, or beaten by another source. */
  readonly wastedBytes: number
  /** The part of `wastedBytes` that failed its hash. */
  readonly badBytes: number
  readonly treeBytes: number
}

export interface DownloadStatus {
  readonly phase: 'connecting' | 'checking' | 'downloading' | 'finishing' | 'done' | 'failed'
  readonly name?: string
  /** The final path, once it is known. A stream has none. */
  readonly path?: string
  readonly urn?: string
  readonly verified?: Verified
  /** Of the output: the file, or the range asked for. */
  readonly size?: number
  readonly completedBytes: number
  /** From the network in this run, waste included and trees not. */
  readonly receivedBytes: number
  readonly uploadedBytes: number
  /** Bytes a second. */
  readonly speed: number
  readonly uploadSpeed: number
  readonly secondsLeft?: number
  readonly sources: readonly SourceStatus[]
  readonly torrent?: TorrentStatus
  /** @internal Of a folder, or a torrent of one. Nothing until its files are known. */
  readonly countFiles?: () => FileCounts | undefined
}

/** @internal */
export interface FileCounts {
  readonly total: number
  readonly done: number
  /** They were there already. */
  readonly skipped: number
}

/** Completed bytes, and the index in `DownloadStatus.sources` of who sent them: none if they were on disk already. */
export interface MapEntry extends ByteRange {
  readonly source?: number
}

/** A complete file that the client is serving. */
export interface Seeding {
  readonly path: string
  readonly name: string
  readonly urn: string
  readonly size: number
  readonly uploadedBytes: number
  /** A link with the client's current addresses. */
  link(): string
  stop(): Promise<void>
}

export interface DownloadResult {
  /** A stream has none. */
  readonly path?: string
  /** Of the output. */
  readonly size: number
  /** The trusted root. Without one, the root of what arrived; none for a range or a stream. */
  readonly urn?: string
  /** In hex, of what arrived, if `verified` is `none`. A range has none, and nor has a stream of over 64 MiB. */
  readonly sha256?: string
  readonly verified: Verified
  /** The file was there already, and matched its hash or, with `conditionalGet`, was up to date. */
  readonly existed: boolean
  readonly receivedBytes: number
  readonly seconds: number
  readonly sources: readonly SourceStatus[]
  /** With `seed`. */
  readonly seeding?: Seeding
}

/** A running download. */
export interface Download {
  /** Rejects with a RootgetError. `status()` then still says what each source did. */
  readonly done: Promise<DownloadResult>
  status(): DownloadStatus
  /** Who sent which part, in file order. */
  map(): MapEntry[]
  /** Bytes a second; 0 lifts a limit. */
  setLimits(limits: { download?: number; upload?: number }): void
}
