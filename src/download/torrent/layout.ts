// Which of a torrent's files are wanted, where they go, and which pieces that takes.
import { Selection } from '../../link/selection.js'
import type { Target } from '../../link/target.js'
import { withoutCaseClashes } from '../../link/torrent/paths.js'
import { partFault } from '../../store/output/copy/rules.js'
import { ignoresCase } from '../../store/output/name-rules.js'
import type { InfoHashes, Metainfo, TorrentFile } from '../../torrent/types.js'
import { swallow } from '../../util/debug-log.js'
import { entryAt } from '../../util/disk.js'
import { UsageError } from '../../util/errors.js'
import { countText } from '../../util/format.js'
import { RangeSet, type ByteRange } from '../../util/ranges.js'
import { pathFor } from '../placement.js'
import type { DownloadOptions } from '../types.js'

/** What rootget's own peers call a torrent's byte space. A hybrid has two names. */
export const urnsOf = ({ v1, v2 }: InfoHashes): string[] => [
  ...(v1 ? [`urn:btih:${v1}`] : []),
  ...(v2 ? [`urn:btmh:1220${v2}`] : []),
]

export const rangeOf = ({ offset, size }: TorrentFile): ByteRange => ({ start: offset, end: offset + size })

/** The whole pieces that touch any of `ranges`. */
export function piecesOver({ pieceLength, size }: Metainfo, ranges: Iterable<ByteRange>): RangeSet {
  const pieces = new RangeSet()
  for (const { start, end } of ranges) {
    const last = Math.min(size, Math.ceil(end / pieceLength) * pieceLength)
    if (end > start) pieces.add({ start: start - (start % pieceLength), end: last })
  }
  return pieces
}

/** A file's path below the torrent's own folder. For a torrent of one file, its name. */
export const innerPath = ({ isFolder, name }: Metainfo, { path }: TorrentFile): string =>
  isFolder ? path.slice(name.length + 1) : path

export function chosenFiles(metainfo: Metainfo, { choice, torrent }: Target): Set<TorrentFile> {
  const { files } = metainfo
  const { numbers, patterns } = choice ?? {}
  const beyond = numbers?.find(({ from }) => from > files.length)
  if (beyond)
    throw new UsageError(
      `select-file asks for file ${beyond.from}, and the torrent has ${countText(files.length, 'file')}`,
    )
  const only = (numbers ?? patterns) ? undefined : torrent?.only
  const listed = files.filter(
    ({ entry }, index) =>
      (numbers?.some(({ from, to }) => from <= index + 1 && index < to) ?? true) &&
      (only?.some(({ start, end }) => start <= entry && entry < end) ?? true),
  )
  if (listed.length === 0) throw new UsageError("the link's so= chooses none of the torrent's files")
  if (!patterns) return new Set(listed)
  // A pattern with a slash may start with the torrent's own folder, as `inspect` shows the paths, or below it.
  const below = (pattern: string): string =>
    metainfo.isFolder &&
    pattern.startsWith(`${metainfo.name}/`) &&
    !files.some((file) => innerPath(metainfo, file).startsWith(`${metainfo.name}/`))
      ? pattern.slice(metainfo.name.length).replace(/^\/$/, '*')
      : pattern
  const selection = new Selection({
    include: patterns.include?.map(below),
    exclude: patterns.exclude?.map(below),
  })
  return new Set(selection.pick(listed, (file) => innerPath(metainfo, file)))
}

/** The torrent's file or folder, and each file's path. No name leads through a symbolic link inside it. */
export async function pathsOf(
  metainfo: Metainfo,
  name: string | undefined,
  options: Pick<DownloadOptions, 'dir' | 'output'>,
): Promise<{ top: string; paths: string[] }> {
  const top = await pathFor(name ?? metainfo.name, options)
  if (!metainfo.isFolder) return { top, paths: metainfo.files.map(() => top) }
  const paths: string[] = []
  const pathUnder = (inner: string): Promise<string> =>
    options.output === undefined
      ? pathFor(`${name ?? metainfo.name}/${inner}`, options)
      : pathFor(inner, { dir: top })
  const apart = withoutCaseClashes(metainfo)
  const clashes = apart.files.some(({ path }, index) => path !== metainfo.files[index]?.path)
  for (const file of clashes && (await ignoresCase(top)) ? apart.files : metainfo.files) {
    const inner = innerPath(metainfo, file)
    const path = await pathUnder(inner)
    // A name that some systems refuse is saved under another, but its maker has it as it is spelled.
    const spelled = file.spelled.slice(1)
    const mayBeHere = spelled.join('/') !== inner && !entryAt(path) && !spelled.some(partFault)
    const original = mayBeHere ? await pathUnder(spelled.join('/')).catch(swallow) : undefined
    paths.push(original !== undefined && entryAt(original)?.isFile() ? original : path)
  }
  // Fitting names to a file system can make two of them one.
  const taken = new Set<string>()
  for (const [index, path] of paths.entries()) {
    if (taken.has(path)) paths[index] = `${path}.${index + 1}`
    taken.add(paths[index] ?? path)
  }
  return { top, paths }
}
