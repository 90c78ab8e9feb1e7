// A download whose torrent the daemon keeps needs neither its URL nor peers for the metadata again.
import { filePathOf } from '../../link/names.js'
import { TORRENT_PATH } from '../../link/plain.js'
import type { Target } from '../../link/target.js'
import { cleanPasted } from '../../link/text.js'
import { formatTorrentMagnet } from '../../link/torrent/magnet.js'
import type { Torrent } from '../../torrent/types.js'
import { mirrorUrl } from '../../util/url.js'

export function isTorrentUrl(uri: string): boolean {
  const url = mirrorUrl(cleanPasted(uri))
  return url !== undefined && TORRENT_PATH.test(filePathOf(url))
}

export const namesTorrent = (uri: string): boolean =>
  isTorrentUrl(uri) || /^magnet:.*urn(:|%3a)bt(ih|mh)/i.test(cleanPasted(uri))

/** The addresses, with a magnet in the place of the torrent's URL. */
export const withMagnet = (uris: readonly string[], kept: Torrent): string[] =>
  uris.map((uri) => (isTorrentUrl(uri) ? formatTorrentMagnet({ ...kept, trackers: [], webSeeds: [] }) : uri))

/** The target, with all that the kept torrent says in the place of its magnet's. */
export function withKept(target: Target, kept: Torrent): Target {
  const { torrent } = target
  if (!torrent || torrent.metainfo) return target
  const known = new Set(kept.trackers.flat())
  const more = torrent.trackers.filter((tier) => !tier.every((url) => known.has(url)))
  return { ...target, torrent: { ...kept, peers: torrent.peers, trackers: [...kept.trackers, ...more] } }
}
