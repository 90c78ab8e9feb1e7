// What the queue shows of a torrent, whether or not it is running.
import { join } from 'node:path'
import { chosenFiles, innerPath, rangeOf } from '../../download/torrent/layout.js'
import type { TorrentFileStatus } from '../../download/torrent/types.js'
import { toTarget } from '../../link/draft.js'
import { settingsOf, type Options } from '../../options/texts.js'
import { wantedOf } from '../../options/wanted.js'
import type { Metainfo, Torrent, TorrentFile } from '../../torrent/types.js'
import { swallow } from '../../util/debug-log.js'
import { lengthOf, RangeSet, type ReadonlyRangeSet } from '../../util/ranges.js'
import type { JobRecord } from '../queue/record.js'

/** The torrent without its hashes, which would take memory for as long as it is listed. */
export function outlineOf(torrent: Torrent, metainfo = torrent.metainfo): Torrent {
  if (!metainfo) return torrent
  const files = metainfo.files.map((file) => ({ ...file, root: undefined }))
  const bare = { ...metainfo, files, info: new Uint8Array(), pieces: undefined }
  return { ...torrent, v1: metainfo.v1, v2: metainfo.v2, layers: {}, metainfo: bare }
}

export const pieceCount = ({ size, pieceLength }: Metainfo): number => Math.ceil(size / pieceLength)

/** In hex, with the first piece in the top bit. */
export function piecesIn(have: ReadonlyRangeSet, metainfo: Metainfo): string {
  const { size, pieceLength } = metainfo
  const bits = Buffer.alloc(Math.ceil(pieceCount(metainfo) / 8))
  for (const { start, end } of have.ranges) {
    const last = end === size ? pieceCount(metainfo) : Math.floor(end / pieceLength)
    for (let piece = Math.ceil(start / pieceLength); piece < last; piece++)
      bits[piece >> 3] = bits.readUInt8(piece >> 3) | (0x80 >> (piece & 7))
  }
  return bits.toString('hex')
}

export function rangesIn(bitfield: string | undefined, metainfo: Metainfo): RangeSet {
  const { size, pieceLength } = metainfo
  const bits = Buffer.from(bitfield ?? '', 'hex')
  const have = new RangeSet()
  for (let piece = 0; piece < pieceCount(metainfo); piece++) {
    if ((bits[piece >> 3] ?? 0) & (0x80 >> (piece & 7)))
      have.add({ start: piece * pieceLength, end: Math.min(size, (piece + 1) * pieceLength) })
  }
  return have
}

/** Throws a UsageError if the options choose none, or one that is not there. */
export function chosenBy(options: Options, torrent: Torrent, metainfo: Metainfo): Set<TorrentFile> {
  const settings = settingsOf(options)
  const choice = { numbers: settings.selectFile, patterns: wantedOf(settings).selection }
  return chosenFiles(metainfo, { ...toTarget(), torrent, choice })
}

/** As they were last seen. None until the metadata is known. */
export function recordedFiles(
  { options, progress, base }: Pick<JobRecord, 'options' | 'progress' | 'base'>,
  torrent: Torrent | undefined,
): TorrentFileStatus[] {
  const metainfo = torrent?.metainfo
  if (!metainfo) return []
  const top = progress.path ?? join(options.dir ?? base, options.out ?? metainfo.name)
  const have = rangesIn(progress.bitfield, metainfo)
  let chosen: Set<TorrentFile> | undefined
  try {
    chosen = chosenBy(options, torrent, metainfo)
  } catch (error) {
    swallow(error)
  }
  return metainfo.files.map((file, index) => {
    const isChosen = chosen?.has(file) === true && file.linkTo === undefined
    const parts = isChosen && file.size > 0 ? have.within(rangeOf(file)) : []
    return {
      number: index + 1,
      path: metainfo.isFolder ? join(top, innerPath(metainfo, file)) : top,
      size: file.size,
      completedBytes: parts.reduce((sum, part) => sum + lengthOf(part), 0),
      isChosen,
    }
  })
}

export function totalsOf(files: readonly TorrentFileStatus[]): { size: number; completedBytes: number } {
  const chosen = files.filter(({ isChosen }) => isChosen)
  return {
    size: chosen.reduce((sum, { size }) => sum + size, 0),
    completedBytes: chosen.reduce((sum, { completedBytes }) => sum + completedBytes, 0),
  }
}
