import type { Torrent } from '../torrent/types.js'
import type { Checksum, PieceHashes, Root } from '../verify/types.js'
import type { Guess } from './guess.js'
import type { Patterns } from './selection.js'

export interface Mirror {
  /** `http:`, `https:`, `ftp:`, `ftps:` or `ftpes:`. It may hold a user name and password. */
  readonly url: string
  /** Low is best. */
  readonly priority?: number
  readonly maxConnections?: number
  /** The user typed this URL, so its origin gets the user's headers. */
  readonly typed?: boolean
  /** A public source named it, so it may not lead to a private address. */
  readonly publicOnly?: boolean
  /** @internal It is not asked for a tree or a chain beside the file. */
  readonly noTree?: boolean
  /** @internal It is the model hub, whose token is added on the way out and is never kept here. */
  readonly modelHub?: boolean
  /** @internal There was such a token when it was resolved. */
  readonly hasLogin?: boolean
}

/** @internal The revision of a repository that listed a file. */
export interface Listing {
  /** `TYPE/OWNER/REPO`. */
  readonly repository: string
  /** As it was asked for. */
  readonly revision: string
  readonly commit: string
}

/** One file to download: what is trusted about it, and where to look. It survives `structuredClone`. */
export interface Target {
  readonly root?: Root
  readonly size?: number
  readonly checksums: readonly Checksum[]
  /** Every checksum must match, since the user gave one of them. Otherwise the strongest is enough. */
  readonly checkAll?: boolean
  /** @internal The hashes whose algorithm nobody named. */
  readonly guesses?: readonly Guess[]
  /** @internal git's hash of it: the SHA-1 of `blob SIZE`, a null and the content, in hex. */
  readonly gitBlob?: string
  /** @internal */
  readonly listedIn?: Listing
  readonly pieces?: PieceHashes
  /** It is a torrent, of one file or a folder. `mirrors` then join its web seeds. */
  readonly torrent?: Torrent
  /** Each `HOST:PORT` of a BitTorrent peer that the user named. */
  readonly btPeers?: readonly string[]
  /** Which of a torrent's files are wanted: by their numbers from 1, both ends included, and by patterns. */
  readonly choice?: {
    readonly numbers?: readonly { from: number; to: number }[]
    readonly patterns?: Patterns
  }
  /** A safe relative path, with `/` between folders. */
  readonly name?: string
  readonly mirrors: readonly Mirror[]
  /** Multiaddrs. */
  readonly peers: readonly string[]
  /** Tree files: `http(s):` URLs, or local paths that the user typed. */
  readonly trees: readonly Mirror[]
  /** For all mirrors together. */
  readonly maxConnections?: number
  /** What was skipped or assumed while reading the input, for the user. */
  readonly notes: readonly string[]
}
