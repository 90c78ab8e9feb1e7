import { statSync } from 'node:fs'
import { join, resolve } from 'node:path'
import type { Target } from '../../link/target.js'
import type { SpaceFile } from '../../store/output/space-file.js'
import type { Metainfo, Torrent } from '../../torrent/types.js'
import { ignore } from '../../util/async.js'
import { entryAt } from '../../util/disk.js'
import { NotFoundError, UsageError } from '../../util/errors.js'
import { RangeSet, type ByteRange } from '../../util/ranges.js'
import { quoted } from '../../util/text.js'
import { recheck } from '../trust/recheck.js'
import { mismatchOf } from '../trust/whole-check.js'
import { Contents } from './contents.js'
import { piecesOver } from './layout.js'

export interface TorrentVerification {
  readonly ok: boolean
  readonly size: number
  readonly expectedSize: number
  readonly damaged: readonly ByteRange[]
  readonly located: boolean
  readonly damagedFiles?: readonly string[]
  readonly uncheckedFiles?: readonly string[]
}

/** The torrent's file or folder, which is `path` or lies in it. */
function placeIn(path: string, { name, isFolder, files }: Metainfo): string {
  const stats = statSync(path, { throwIfNoEntry: false })
  if (!stats) throw new NotFoundError(`${path} does not exist`)
  const hasNamesake = files.some((file) => `${file.path}/`.startsWith(`${name}/${name}/`))
  if (stats.isDirectory() && !hasNamesake && entryAt(join(path, name))) return join(path, name)
  if (stats.isDirectory() === isFolder) return path
  throw new UsageError(
    `the torrent is of the ${isFolder ? 'folder' : 'file'} ${quoted(name)}, and ${path} is not one`,
  )
}

/** `given` is the torrent's file or folder, or the folder that holds that. A piece that fails counts against each file that it touches. */
export async function verifyTorrent(
  given: string,
  target: Target & { torrent: Torrent },
  signal: AbortSignal,
): Promise<TorrentVerification> {
  const { metainfo } = target.torrent
  if (!metainfo)
    throw new UsageError(
      'a magnet does not hold the hashes: verify with the .torrent file, or run "get" on the magnet',
    )
  const path = placeIn(given, metainfo)
  const contents = await Contents.open(metainfo, target, { output: resolve(path), signal, onFailure: ignore })
  const { space, verifier, wanted, chosen } = contents
  const files = space.files.filter(({ placed }) => placed.isChosen)
  const good = new RangeSet()
  const absent = piecesOver(
    metainfo,
    space.files.filter(({ existing }) => !existing).map(({ placed }) => placed.range),
  )
  try {
    await contents.learnLayers()
    const unhashed = files
      .map(({ placed }) => placed.range)
      .filter((range) => range.end > range.start && verifier.missingHashes(range).length > 0)
    const read = (offset: number, into: Uint8Array): Promise<void> => space.read(offset, into)
    const checkable = wanted.subtract(absent).subtract(piecesOver(metainfo, unhashed))
    await recheck(checkable.ranges, { verifier, read, signal, onGood: (range) => good.add(range) })
  } finally {
    await space.close()
  }
  const wrong = files.filter(
    ({ existing, size, placed }) => existing?.size !== size || (size > 0 && !good.covers(placed.range)),
  )
  const isUnchecked = ({ existing, size, placed }: SpaceFile): boolean =>
    existing?.size === size && good.gaps(placed.range).every((gap) => absent.covers(gap))
  const pathsOf = (some: SpaceFile[]): string[] | undefined =>
    metainfo.isFolder ? some.map(({ placed }) => placed.path) : undefined
  const size = files.reduce((sum, { existing }) => sum + (existing?.size ?? 0), 0)
  const failsChecksum = wrong.length === 0 && (await mismatchOf(path, size, target, signal)) !== undefined
  const excess = !metainfo.isFolder && size > chosen.bytes ? [{ start: chosen.bytes, end: size }] : []
  return {
    ok: wrong.length === 0 && !failsChecksum,
    size,
    expectedSize: chosen.bytes,
    damaged: failsChecksum ? chosen.ranges : [...chosen.subtract(good).ranges, ...excess],
    located: !failsChecksum,
    damagedFiles: pathsOf(wrong.filter((file) => !isUnchecked(file))),
    uncheckedFiles: pathsOf(wrong.filter(isUnchecked)),
  }
}
