import { basename, resolve } from 'node:path'
import { withoutCredentials } from '../link/draft.js'
import { percentDecode } from '../link/names.js'
import type { Patterns } from '../link/selection.js'
import { trackerUrl } from '../link/torrent/addresses.js'
import { MAX_TORRENT_BYTES, readTorrent } from '../link/torrent/file.js'
import { MAX_PIECES } from '../link/torrent/info.js'
import { formatTorrentMagnet } from '../link/torrent/magnet.js'
import { defaultPieceLength, formatTorrent, MAKER, planTorrent, type NewFile } from '../link/torrent/writer.js'
import { decode, dictionaryOf, textOf } from '../torrent/bencode.js'
import type { TorrentFile } from '../torrent/types.js'
import { entryAt, readStart, replaceFile } from '../util/disk.js'
import { fileError, FileExistsError, FormatError, UsageError } from '../util/errors.js'
import { first } from '../util/lists.js'
import { quoted, redactUrl } from '../util/text.js'
import { KiB, MiB } from '../util/units.js'
import { mirrorUrl } from '../util/url.js'
import { makeHashes } from '../verify/torrent/make-hashes.js'
import { TorrentFiles } from './torrent-files.js'

/** libtorrent makes none longer. */
const LONGEST_PIECE = 128 * MiB
const MAX_NOTES = 10

export interface PublishTorrentOptions extends Patterns {
  /** Default: `hybrid`, which is both. */
  kind?: 'v1' | 'v2' | 'hybrid'
  /** The web seeds. For a file, one that ends in `/` is its folder. For a folder, each is that or the one above. */
  mirrors?: readonly string[]
  /** `http:`, `https:` or `udp:` URLs, in the order in which they are to be tried. */
  trackers?: readonly string[]
  /** Clients are to find peers only through the trackers. */
  private?: boolean
  /** A power of two, from 16 KiB to 128 MiB. Default: by the size, as libtorrent chooses. */
  pieceLength?: number
  signal?: AbortSignal
  /** Gets the count of bytes read so far. */
  onProgress?: (bytes: number) => void
}

export interface PublishedTorrent {
  /** The magnet. */
  readonly link: string
  readonly infoHashV1?: string
  readonly infoHashV2?: string
  readonly name: string
  /** Of all its files. */
  readonly size: number
  readonly pieceLength: number
  readonly torrentPath: string
  /** What was left out, or will be saved under another name. */
  readonly notes: readonly string[]
}

function checkTracker(text: string): string {
  const url = trackerUrl(text.trim())
  if (url && /^(https?|udp):/.test(url)) return url
  throw new UsageError(`the tracker ${quoted(redactUrl(text))} is not an http, https or udp URL`)
}

function checkMirror(text: string): string {
  const url = mirrorUrl(text.trim())?.href
  if (url) return withoutCredentials(url)
  throw new UsageError(`the mirror ${quoted(redactUrl(text))} is not an http or https URL, or an FTP one`)
}

function checkOptions({ kind = 'hybrid', pieceLength, ...options }: PublishTorrentOptions): void {
  if (!['v1', 'v2', 'hybrid'].includes(kind))
    throw new UsageError(`a torrent is v1, v2 or hybrid, not ${quoted(String(kind))}`)
  if (options.private && !options.trackers?.length)
    throw new UsageError('a private torrent needs a tracker: give --bt-tracker')
  if (pieceLength === undefined) return
  if (!Number.isInteger(Math.log2(pieceLength)) || pieceLength < 16 * KiB || pieceLength > LONGEST_PIECE)
    throw new UsageError(`the piece length must be a power of two from 16 KiB to 128 MiB, not ${pieceLength}`)
}

/** A download often lies beside the torrent that it came by. */
async function requireOursOrFree(path: string): Promise<void> {
  const entry = entryAt(path)
  if (!entry) return
  try {
    const bytes = entry.isFile() && (await readStart(path, Math.min(entry.size, MAX_TORRENT_BYTES)))
    if (bytes && textOf(dictionaryOf(decode(bytes))?.get('created by'))?.startsWith(MAKER)) return
  } catch (error) {
    if (!(error instanceof FormatError)) throw error
  }
  throw new FileExistsError(`${path} exists, and rootget did not make it: move it away first`)
}

function webSeedsFor(mirrors: readonly string[], files: readonly NewFile[], kind: string): string[] {
  const { spelled } = first(files)
  if (spelled.length === 1) return [...mirrors]
  // Pure v2 cannot tell a folder that holds just one file from that file, so readers will not add the folder's name.
  const losesFolder = kind === 'v2' && files.length === 1 && spelled.length === 2
  const name = first(spelled)
  return mirrors.map((mirror) => {
    const url = new URL(mirror)
    const above = url.pathname.replace(/\/$/, '').split('/')
    if (percentDecode(above.at(-1) ?? '') === name) above.pop()
    url.pathname = [...above, ...(losesFolder ? [encodeURIComponent(name)] : []), ''].join('/')
    return url.href
  })
}

/** Compares the files that were given with what a reader makes of them. */
function renamings(given: readonly TorrentFile[], read: readonly TorrentFile[]): string[] {
  return given.flatMap(({ entry, spelled }, index) => {
    const name = spelled.join('/')
    const saved = read[index]
    if (saved?.entry !== entry) throw new UsageError(`a torrent cannot hold ${quoted(name)}: it reads as padding`)
    return saved.path === name ? [] : [`${quoted(name)} will be saved as ${quoted(saved.path)}`]
  })
}

/** Writes a torrent of a file or a folder beside it, as `PATH.torrent`, and makes its magnet. */
export async function publishTorrent(path: string, options: PublishTorrentOptions = {}): Promise<PublishedTorrent> {
  checkOptions(options)
  const { kind = 'hybrid' } = options
  const mirrors = (options.mirrors ?? []).map(checkMirror)
  const trackers = [...new Set((options.trackers ?? []).map(checkTracker))]
  const top = resolve(path)
  if (basename(top) === '') throw new UsageError(`${path} has no name that a torrent could take`)
  const torrentPath = `${path.endsWith(basename(top)) ? path : top}.torrent`
  await requireOursOrFree(torrentPath)

  const found = await TorrentFiles.find(top, options, options.signal)
  const size = found.files.reduce((sum, file) => sum + file.size, 0)
  if (size === 0) throw new UsageError(`${path} holds no data, and a torrent needs some`)
  const { pieceLength = defaultPieceLength(size) } = options
  const plan = planTorrent(found.files, kind, pieceLength)
  if (plan.size / pieceLength > MAX_PIECES)
    throw new UsageError(`${path} would have more than ${MAX_PIECES} pieces: give a larger --piece-length`)
  const hashes = await makeHashes(plan, found.read.bind(found), options).finally(() => found.close())
  const webSeeds = webSeedsFor(mirrors, plan.files, kind)
  const bytes = formatTorrent(plan, hashes, { trackers, webSeeds, isPrivate: options.private })

  // Reading it back holds it to the limits of a reader.
  const torrent = readTorrent(bytes, { source: `the torrent of ${path}` })
  const notes = [...found.notes, ...renamings(plan.files, torrent.metainfo?.files ?? [])]
  if (notes.length > MAX_NOTES) notes.push(`and ${notes.splice(MAX_NOTES).length} more of the kind`)
  await replaceFile(torrentPath, bytes).catch((error: unknown) => {
    throw fileError(error, `write ${torrentPath}`)
  })
  const link = formatTorrentMagnet(torrent)
  const name = torrent.metainfo?.name ?? basename(top)
  return { link, infoHashV1: torrent.v1, infoHashV2: torrent.v2, name, size, pieceLength, torrentPath, notes }
}
