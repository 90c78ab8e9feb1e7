import type { Checksum, PieceHashes, Root } from '../verify/types.js'
import type { Guess } from './guess.js'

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
  readonly pieces?: PieceHashes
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
