// A torrent, as the rest of rootget sees it. All of it survives `structuredClone`.

/** In lower-case hex. A hybrid has both, once its metadata is known. */
export interface InfoHashes {
  readonly v1?: string
  readonly v2?: string
}

export interface TorrentFile {
  /** Its place among the torrent's entries, pads included, from 0: a magnet's `so` counts so. */
  readonly entry: number
  /** Where it is saved, with `/` between folders. It starts with the torrent's name, is safe, and is no other file's. */
  readonly path: string
  /** The same, as the torrent spells it, for a web seed's URL. */
  readonly spelled: readonly string[]
  readonly size: number
  /** Where it starts in the byte space. */
  readonly offset: number
  /** The v2 root. An empty file has none. */
  readonly root?: Uint8Array
  readonly isExecutable?: boolean
  /** It is a symbolic link to this path, which starts with the torrent's name too. */
  readonly linkTo?: string
}

/**
 * What a torrent's `info` says. Its files lie in one byte space, which pieces tile from 0. What no file covers is
 * padding: zeros that are hashed and served, and never stored or fetched. In v2 each file starts a piece.
 */
export interface Metainfo extends InfoHashes {
  /** The dictionary, byte for byte. */
  readonly info: Uint8Array
  /** Safe as one component of a path. */
  readonly name: string
  readonly isFolder: boolean
  readonly isPrivate: boolean
  readonly pieceLength: number
  /** Of the byte space. */
  readonly size: number
  /** In the order of their offsets, without pads. */
  readonly files: readonly TorrentFile[]
  /** The v1 hashes, joined. */
  readonly pieces?: Uint8Array
}

/** What a `.torrent` file or a magnet says. */
export interface Torrent extends InfoHashes {
  /** Nothing for a magnet. */
  readonly metainfo?: Metainfo
  /** A magnet's `dn`, made safe. */
  readonly name?: string
  /** The piece layers that came with it and fold to their roots, by the root in hex. */
  readonly layers: Readonly<Record<string, Uint8Array>>
  /** URLs, in tiers. */
  readonly trackers: readonly (readonly string[])[]
  readonly webSeeds: readonly string[]
  /** Each `HOST:PORT`. */
  readonly peers: readonly string[]
  /** The same, for DHT nodes. */
  readonly nodes: readonly string[]
  /** A magnet's `so`: half-open runs of entries. */
  readonly only?: readonly { readonly start: number; readonly end: number }[]
  readonly comment?: string
  /** In seconds since 1970. */
  readonly createdAt?: number
  /** It came from a public server, so nothing that it names may lead to a private address. */
  readonly publicOnly?: boolean
  /** What was skipped while reading it, for the user. */
  readonly notes: readonly string[]
}

/** BEP 52's request for `count` hashes of one layer of a file's tree, with their uncles. Layer 0 is the leaves. */
export interface HashRequest {
  readonly root: Uint8Array
  readonly layer: number
  readonly index: number
  readonly count: number
  readonly proofLayers: number
}
