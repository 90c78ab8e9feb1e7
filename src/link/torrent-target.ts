// Joins a torrent with what else was given for it. It is loaded only when there is one.
import { FormatError, messageOf, throwIfInterrupted, UsageError } from '../util/errors.js'
import { MiB } from '../util/units.js'
import { quoted, redactUrl } from '../util/text.js'
import type { Torrent } from '../torrent/types.js'
import type { Draft } from './draft.js'
import { percentDecode } from './names.js'
import { fetchDocument, type Remote } from './remote.js'
import type { Patterns } from './selection.js'
import type { Mirror, Target } from './target.js'
import { readDocument } from './text.js'
import { readTorrent } from './torrent/file.js'
import { readTorrentMagnet } from './torrent/magnet.js'

export { startsTorrent } from './torrent/file.js'

/** Its metadata, and the piece layers beside that. */
export const MAX_TORRENT_BYTES = 64 * MiB

export interface TorrentOptions {
  /** Each `HOST:PORT` of a BitTorrent peer. */
  btPeers?: readonly string[]
  /** URLs of trackers, beside the torrent's own. */
  btTrackers?: readonly string[]
  btExcludedTrackers?: readonly string[]
  selection?: Patterns
}

export const draftOfTorrent = (bytes: Uint8Array, source: string, publicOnly = false): Draft => ({
  torrent: readTorrent(bytes, { source, publicOnly }),
})

export async function draftOfFile(path: string, source: string, signal?: AbortSignal): Promise<Draft> {
  return draftOfTorrent(await readDocument(path, signal, MAX_TORRENT_BYTES), source)
}

export async function draftOfUrl(location: Mirror, remote: Remote): Promise<Draft> {
  const document = await fetchDocument(location, remote, MAX_TORRENT_BYTES)
  return draftOfTorrent(document.body, redactUrl(location.url), await document.isPublic())
}

export function draftOfMagnet(link: string): Draft {
  const torrent = readTorrentMagnet(link)
  if (!torrent) throw new FormatError(`${quoted(link, 40)} has no BitTorrent hash`)
  const peers = [...link.matchAll(/[?&]x\.peer=([^&]+)/gi)].map(([, address = '']) => percentDecode(address))
  return { torrent, peers: peers.filter((address) => address.startsWith('/')) }
}

/** A Metalink's file, with the first of its torrents that is of that one file. The mirrors serve it either way. */
export async function withListedTorrent(file: Draft, remote: Remote): Promise<Draft> {
  const notes = [...(file.notes ?? [])]
  for (const location of file.root ? [] : (file.torrentUrls ?? [])) {
    try {
      const isMagnet = /^magnet:/i.test(location.url)
      const { torrent } = isMagnet ? draftOfMagnet(location.url) : await draftOfUrl(location, remote)
      const { metainfo } = torrent ?? {}
      const size = metainfo?.files[0]?.size
      if (metainfo && (metainfo.isFolder || (file.size ?? size) !== size))
        throw new Error('it is not of this one file')
      const publicOnly = location.publicOnly || torrent?.publicOnly
      return {
        ...file,
        torrent: torrent && { ...torrent, publicOnly },
        pieces: undefined,
        skipped: file.skipped?.filter((kind) => kind !== 'torrent'),
      }
    } catch (error) {
      throwIfInterrupted(remote.signal)
      notes.push(`passed over the torrent ${redactUrl(location.url)}: ${messageOf(error)}`)
    }
  }
  return { ...file, notes }
}

/** `excluded` are URLs with commas between, or `*`. */
export function trackersBut({ trackers }: Torrent, excluded: readonly string[] = []): string[][] {
  const urls = new Set(excluded.flatMap((each) => each.split(',')).map((url) => url.trim()))
  const kept = urls.has('*') ? [] : trackers.map((tier) => tier.filter((url) => !urls.has(url)))
  return kept.filter((tier) => tier.length > 0)
}

/** Adds the user's peers, trackers and choice of files. */
export function completed(target: Target, torrent: Torrent, options: TorrentOptions): Target {
  const { btPeers = [], btTrackers = [], selection } = options
  if (target.root ?? target.trees[0])
    throw new UsageError('a torrent has its own hashes: give it without a root or a tree')
  const trackers = btTrackers.flatMap((each) => each.split(',')).filter((url) => url.trim() !== '')
  return {
    ...target,
    torrent: {
      ...torrent,
      trackers: [...trackersBut(torrent, options.btExcludedTrackers), ...trackers.map((url) => [url.trim()])],
    },
    btPeers,
    choice: selection && { patterns: selection },
    notes: [...target.notes, ...torrent.notes],
  }
}
