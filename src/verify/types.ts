import type { ByteRange } from '../util/ranges.js'
import type { SCHEMES } from './schemes/all.js'

export type SchemeName = keyof typeof SCHEMES | 'sha256'

/** A root hash, with all that is needed to compute it again. */
export interface Root {
  readonly scheme: SchemeName
  readonly digest: Uint8Array
  /** THEX only, and only when it is not 1024. */
  readonly leafSize?: number
  /** The canonical URN. Two roots are equal exactly when their URNs are. */
  readonly urn: string
}

export type ChecksumAlgorithm = 'md5' | 'sha-1' | 'sha-224' | 'sha-256' | 'sha-384' | 'sha-512'

/** A plain hash of a whole file. */
export interface Checksum {
  readonly algorithm: ChecksumAlgorithm
  /** In lower case. */
  readonly hex: string
}

/** A trusted flat list of hashes, one for each `length` bytes, as a Metalink gives it. */
export interface PieceHashes {
  readonly algorithm: ChecksumAlgorithm
  readonly length: number
  /** The digests, joined in file order. */
  readonly digests: Uint8Array
}

declare const checked: unique symbol

/** Bytes that match a trusted hash. Only `src/verify` makes one. */
export interface VerifiedSegment {
  readonly offset: number
  readonly bytes: Uint8Array
  readonly [checked]: true
}

export interface Verdict {
  /** The longest runs of good blocks, as views of the bytes given. */
  readonly good: VerifiedSegment[]
  readonly bad: ByteRange[]
}

/** Checks a file block by block. A block is the smallest part that has a hash of its own. */
export interface Verifier {
  readonly size: number
  /** No block is longer. */
  readonly blockSize: number
  /** The block that holds `offset`. Blocks tile the file. */
  blockAt(offset: number): ByteRange
  /** Checks whole, consecutive blocks whose hashes are loaded. Shared memory is hashed on a worker without a copy. */
  verify(offset: number, bytes: Uint8Array): Promise<Verdict>
  /**
   * Checks one block that is too large to buffer and lies in a spool, which `read` copies from (`position`
   * counts from the block's start). Only if it is good, hands it to `deliver` in order, in pieces that are
   * valid until `deliver` resolves.
   */
  verifySpooled(
    block: ByteRange,
    read: (into: Uint8Array, position: number) => Promise<void>,
    deliver: ((segment: VerifiedSegment) => Promise<void>) | undefined,
    signal?: AbortSignal,
  ): Promise<boolean>
}

/** Somebody's tree file, in any layout of the scheme. Nothing in it is trusted. */
export interface TreeFile {
  /** Reads a range, which is cut short only by the end of the file, and gives the file's length. Calls may overlap. */
  read(range: ByteRange, signal: AbortSignal): Promise<{ bytes: Uint8Array; total: number }>
}

/** A tree file whose layout is known and whose top folds to the root. Its lower nodes are still unchecked. */
export interface TreeOffer {
  /** The size of the data file. It is the source's claim unless `openTree` was given one. */
  readonly size: number
  /** The finest block that rootget verifies with it. */
  readonly blockSize: number
  /** What `inspect` calls its layout. */
  readonly layout: string
  /** Its block edges are only claimed, until every block has passed. */
  readonly provisional: boolean
  /** A tree of its blocks that knows only the root so far. */
  createTree(): VerifiedTree
}

/** A whole tree file as rootget writes it, made only of authenticated nodes. */
export interface TreeView {
  readonly length: number
  read(range: ByteRange): Uint8Array
}

/** The nodes of one file's tree that have been traced to the root. Its memory use is bounded. */
export interface VerifiedTree extends Verifier {
  readonly root: Root
  /** Whether the hashes of all blocks that touch `range` of the data are loaded. */
  has(range: ByteRange): boolean
  /** Whether `offer` has the nodes of this tree. */
  accepts(offer: TreeOffer): boolean
  /**
   * Reads from `offer` the nodes that `range` of the data still needs, and keeps every part that
   * authenticates. Calls may overlap, on any mix of offers.
   * Rejects with a VerificationError if the offer lies; errors of `TreeFile.read` pass through.
   */
  load(offer: TreeOffer, range: ByteRange, signal: AbortSignal): Promise<void>
  /**
   * The tree as `publish` writes it; or with the `depth` that Gnutella clients expect, which only THEX has.
   * Nothing until all of it is loaded, or if it is too shallow for the scheme's layout.
   */
  view(dialect?: 'gnutella'): TreeView | undefined
  /** Frees its memory and its spill file. */
  close(): void
}
