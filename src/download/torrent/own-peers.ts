// A torrent among rootget's own peers: its byte space is their file, and its metadata is that file's tree.
import { hash } from 'node:crypto'
import type { Source } from '../../net/source.js'
import type { TorrentData } from '../../net/torrent/types.js'
import { passOn } from '../../store/served/local-file.js'
import type { ServedFile } from '../../store/served/served-files.js'
import type { InfoHashes } from '../../torrent/types.js'
import { piecesOf, RangeSet } from '../../util/ranges.js'
import type { Flow } from '../../util/rate.js'
import { KiB, MiB } from '../../util/units.js'
import type { Root } from '../../verify/types.js'

const MAX_INFO_BYTES = 32 * MiB
const READ_BYTES = 256 * KiB
const NOTHING = new RangeSet()

/** Only its URN is ever used. */
const rootNamed = (urn: string): Root => ({ scheme: 'bittorrent-v2', digest: new Uint8Array(0), urn })

export function servedAs(urn: string, data: TorrentData, upload: Flow): ServedFile {
  const { info, name, size, pieceLength } = data.metainfo
  return {
    root: rootNamed(urn),
    name,
    size,
    hasTree: true,
    lots: [],
    held: () => data.held(),
    fetching: () => NOTHING,
    subscribe: (listener) => data.subscribe(listener),
    readTree: ({ start, end }) => Promise.resolve({ bytes: info.subarray(start, end), total: info.length }),
    async send(range, write, options) {
      for (const piece of piecesOf(range, pieceLength))
        for (const part of piecesOf(piece, MiB))
          await passOn(upload, await data.read(part, options.signal), write, options)
    },
  }
}

/** The metadata that a peer offers. Nothing if it does not have the info hash. */
export async function infoFrom(
  source: Source,
  urn: string,
  { v1, v2 }: InfoHashes,
  signal: AbortSignal,
): Promise<Uint8Array | undefined> {
  for await (const file of source.trees(rootNamed(urn), MAX_INFO_BYTES, signal)) {
    const { bytes, total } = await file.read({ start: 0, end: READ_BYTES }, signal)
    if (total > MAX_INFO_BYTES) return undefined
    const parts = [bytes]
    for (const range of piecesOf({ start: READ_BYTES, end: total }, READ_BYTES))
      parts.push((await file.read(range, signal)).bytes)
    const info = Buffer.concat(parts)
    if (
      (v1 ?? hash('sha1', info)) === hash('sha1', info) &&
      (v2 ?? hash('sha256', info)) === hash('sha256', info)
    )
      return info
  }
  return undefined
}
