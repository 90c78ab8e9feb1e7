import type { ByteRange } from '../util/ranges.js'

/** What a scheme needs to know of one file's tree, to lay it out. */
export interface Geometry {
  readonly scheme: Scheme
  readonly size: number
  /** The root's level. */
  readonly top: number
  /** How many nodes a level has. */
  widthOf(level: number): number
}

/** `count` nodes of one level, from number `index`, which lie back to back at `at`. */
export interface Run {
  readonly index: number
  readonly count: number
  readonly at: number
}

/** Where a tree file keeps each node. Positions count from the end of its header. */
export interface Layout {
  /** What `inspect` calls it. */
  readonly name: string
  /** The lowest level that it holds. */
  readonly bottom: number
  readonly length: number
  /** A last node that has no run is the same as its parent. */
  locate(level: number, nodes: ByteRange): Run[]
}

/** The bytes of somebody's tree file. */
export interface TreeBytes {
  readonly total: number
  /** Its first few KiB. */
  readonly head: Buffer
  /** Reads exactly that range. */
  readonly read: (range: ByteRange) => Promise<Buffer>
}

/** What a scheme makes of a tree file's header and length. */
export type TreeForm = {
  /** Its own scheme, where a root may be read in more than one way. */
  readonly scheme?: Scheme
  readonly size: number
} & (
  | {
      readonly layout: Layout
      /** The pieces of the file that the layout spans. */ readonly body: ByteRange[]
    }
  | { /** The whole file is this one level. */ readonly onlyLevel: number }
  | { /** It spells out a tree of its own shape. */ readonly irregular: true }
)

/** What is asked of every kind of root, whether it stands for a tree or for a chain. */
export type Traits = Pick<
  Scheme,
  'namespace' | 'base32' | 'digestBytes' | 'leafSize' | 'isList' | 'isLoose' | 'bindsOffsets' | 'statesSize'
>

/**
 * A hash tree in levels. Level 0 has a node for each leaf of data; each level above has one for each
 * `fanOut` nodes below; the top level is the root.
 */
export interface Scheme {
  /** The URN is `urn:NAMESPACE:DIGEST`, with the digest in hex unless `base32`. */
  readonly namespace: string
  readonly base32?: boolean
  readonly digestBytes: number
  readonly leafSize: number
  readonly fanOut: number
  /** The level that is published by default, and the highest that `hashData` is asked for. */
  readonly blockLevel: number
  /** Even a lone leaf has a root above it, and an empty file has none. */
  readonly isList?: boolean
  /** A root may stand for a tree of another shape, which only a tree file can show. */
  readonly isLoose?: boolean
  /** A block that passes is at its true offset, even under a false size. */
  readonly bindsOffsets: boolean
  /** Its tree files say how large the data is. */
  readonly statesSize: boolean
  /** Its tree files have no header, and end with their top row. `recognize` may then be given no head. */
  readonly isTopLast?: boolean
  withLeafSize?(leafSize: number): Scheme
  /** The nodes of `level` over `data`, which lies at `offset` of a file of `size` bytes (Infinity: more follows). */
  hashData(data: Uint8Array, offset: number, level: number, size: number): Uint8Array
  /** The nodes above `row`, which holds whole groups of `level` from node number `first`. */
  parents(row: Uint8Array, level: number, first: number, size: number): Uint8Array
  /** The layout that rootget writes. */
  layout(shape: Geometry, bottom: number): Layout
  header(shape: Geometry, bottom: number, root: Uint8Array, dialect?: 'gnutella'): Uint8Array
  /** Throws a FormatError for what is no tree of this scheme for a file of `size` bytes. */
  recognize(file: TreeBytes, size: number | undefined): TreeForm | Promise<TreeForm>
}
