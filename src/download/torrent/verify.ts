import { resolve } from 'node:path'
import type { Target } from '../../link/target.js'
import type { Torrent } from '../../torrent/types.js'
import { ignore } from '../../util/async.js'
import { entryAt } from '../../util/disk.js'
import { NotFoundError, UsageError } from '../../util/errors.js'
import { RangeSet, type ByteRange } from '../../util/ranges.js'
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
}

/** `path` is the torrent's file or folder. A piece that fails counts against each file that it touches. */
export async function verifyTorrent(
  path: string,
  target: Target & { torrent: Torrent },
  signal: AbortSignal,
): Promise<TorrentVerification> {
  const { metainfo } = target.torrent
  if (!metainfo)
    throw new UsageError(
      'a magnet does not hold the hashes: verify with the .torrent file, or run "get" on the magnet',
    )
  if (!entryAt(path)) throw new NotFoundError(`${path} does not exist`)
  const contents = await Contents.open(metainfo, target, { output: resolve(path), signal, onFailure: ignore })
  const { space, verifier, wanted, chosen } = contents
  const files = space.files.filter(({ placed }) => placed.isChosen)
  const good = new RangeSet()
  try {
    await contents.learnLayers()
    const absent = space.files.filter(({ existing }) => !existing).map(({ placed }) => placed.range)
    const unhashed = files
      .map(({ placed }) => placed.range)
      .filter((range) => range.end > range.start && verifier.missingHashes(range).length > 0)
    const read = (offset: number, into: Uint8Array): Promise<void> => space.read(offset, into)
    const checkable = wanted.subtract(piecesOver(metainfo, [...absent, ...unhashed]))
    await recheck(checkable.ranges, { verifier, read, signal, onGood: (range) => good.add(range) })
  } finally {
    await space.close()
  }
  const wrong = files.filter(
    ({ existing, size, placed }) => existing?.size !== size || (size > 0 && !good.covers(placed.range)),
  )
  const size = files.reduce((sum, { existing }) => sum + (existing?.size ?? 0), 0)
  const failsChecksum = wrong.length === 0 && (await mismatchOf(path, size, target, signal)) !== undefined
  return {
    ok: wrong.length === 0 && !failsChecksum,
    size,
    expectedSize: chosen.bytes,
    damaged: failsChecksum ? chosen.ranges : chosen.subtract(good).ranges,
    located: !failsChecksum,
    damagedFiles: metainfo.isFolder ? wrong.map(({ placed }) => placed.path) : undefined,
  }
}
