// Where a torrent's files and pieces lie in its byte space.
import { itemAt } from '../util/lists.js'
import type { ByteRange } from '../util/ranges.js'
import type { Metainfo, TorrentFile } from './types.js'

export const extentOf = ({ offset, size }: TorrentFile): ByteRange => ({ start: offset, end: offset + size })

/** The files that have a byte in `range`, in order. */
export function filesOver({ files }: Pick<Metainfo, 'files'>, { start, end }: ByteRange): TorrentFile[] {
  let low = 0
  for (let high = files.length; low < high;) {
    const middle = (low + high) >>> 1
    if (extentOf(itemAt(files, middle)).end > start) high = middle
    else low = middle + 1
  }
  const found: TorrentFile[] = []
  for (let file; (file = files[low]) && file.offset < end; low++) if (file.size > 0) found.push(file)
  return found
}

/** Makes zeros of the padding in `bytes`, which lie at `offset`. */
export function clearPadding(metainfo: Pick<Metainfo, 'files'>, offset: number, bytes: Uint8Array): void {
  let at = 0
  for (const file of filesOver(metainfo, { start: offset, end: offset + bytes.length })) {
    bytes.fill(0, at, Math.max(0, file.offset - offset))
    at = extentOf(file).end - offset
  }
  bytes.fill(0, at)
}
