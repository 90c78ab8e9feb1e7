// Torrents that `publishTorrent` has made.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { publishTorrent } from '../../src/api/publish-torrent.js'
import { readTorrent } from '../../src/link/torrent/file.js'
import { TorrentVerifier } from '../../src/verify/torrent/verifier.js'
import { writeAll } from './torrent-sets.js'

/** `files` maps paths, which all start with the torrent's name, to contents. `space` is its byte space. */
export async function madeTorrent(files, options = {}) {
  const dir = writeAll(files)
  const top = join(dir, Object.keys(files)[0].split('/')[0])
  const published = await publishTorrent(top, options)
  const bytes = readFileSync(published.torrentPath)
  const torrent = readTorrent(bytes)
  const { metainfo, layers } = torrent
  const space = Buffer.alloc(metainfo.size)
  for (const { path, offset } of metainfo.files) files[path]?.copy(space, offset)
  return {
    dir,
    top,
    published,
    bytes,
    torrent,
    metainfo,
    space,
    verifier: new TorrentVerifier(metainfo, layers),
  }
}
