import { join } from 'node:path'
import { saveSmallFile } from '../../store/output/small-file.js'
import { encode, Encoded } from '../../torrent/bencode.js'
import type { Metainfo, Torrent } from '../../torrent/types.js'
import { entryAt } from '../../util/disk.js'

/** Writes what a magnet has led to as `HASH.torrent`, unless that name is taken. Returns that path. */
export async function saveMetadata(
  folder: string,
  { trackers, webSeeds }: Torrent,
  { v1, v2, info }: Metainfo,
): Promise<string> {
  const path = join(folder, `${v1 ?? v2}.torrent`)
  const bytes = encode({ info: new Encoded(info), 'announce-list': trackers, 'url-list': webSeeds })
  if (!entryAt(path)) await saveSmallFile(path, bytes, undefined)
  return path
}
