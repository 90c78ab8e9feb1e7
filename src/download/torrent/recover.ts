// Finds the pieces of a torrent that are on disk already: in files under their names, and in part files.
import type { FileSpace } from '../../store/output/file-space.js'
import { differs, type SpaceFile } from '../../store/output/space-file.js'
import type { Metainfo } from '../../torrent/types.js'
import { RangeSet, type ByteRange } from '../../util/ranges.js'
import type { Verifier } from '../../verify/types.js'
import type { Attempt } from '../attempt.js'
import { recheck } from '../trust/recheck.js'
import { piecesOver } from './layout.js'

export interface Recovery {
  readonly metainfo: Metainfo
  readonly verifier: Verifier
  readonly space: FileSpace
  readonly attempt: Attempt
  readonly wanted: RangeSet
  /** A file that is something else may be replaced, once the right one is complete. */
  readonly mayReplace: boolean
  readonly prepare: (range: ByteRange) => Promise<void>
  readonly onHeld: (range: ByteRange) => void
  readonly signal: AbortSignal
}

/** A piece that fails may be a neighbour's fault, unless it holds no other file. */
function isSurelyWrong(file: SpaceFile, good: RangeSet, { metainfo, space }: Recovery): boolean {
  const { range } = file.placed
  const isAlone = (piece: ByteRange): boolean => [...space.within(piece)].length === 1
  const { pieceLength } = metainfo
  const failed = good.gaps(range)
  const ends = failed.flatMap(({ start, end }) => [start, Math.min(end - 1, start + pieceLength), end - 1])
  return ends.some((at) => piecesOver(metainfo, [{ start: at, end: at + 1 }]).ranges.some(isAlone))
}

export async function recover(recovery: Recovery): Promise<void> {
  const { metainfo, space, attempt, wanted, mayReplace, onHeld } = recovery
  const chosen = space.files.filter(({ placed }) => placed.isChosen)
  const piecesOfFiles = (files: readonly SpaceFile[]): RangeSet =>
    piecesOver(
      metainfo,
      files.map(({ placed }) => placed.range),
    ).intersect(wanted)
  const found = (range: ByteRange): void => {
    attempt.found(range, false)
    space.found(range)
    onHeld(range)
  }
  const misfit = chosen.find(({ existing, size }) => existing && existing.size !== size)
  if (misfit && !mayReplace) throw differs(misfit.placed.path)

  const old: SpaceFile[] = []
  for (const file of chosen) if (await space.hasOld(file)) old.push(file)
  const readOld = (offset: number, into: Uint8Array): Promise<void> => space.read(offset, into, true)
  const good = new RangeSet()
  await recheck(piecesOfFiles(old).ranges, { ...recovery, read: readOld, onGood: (range) => good.add(range) })
  for (const file of old) {
    const isWhole = file.existing?.size === file.size && (file.size === 0 || good.covers(file.placed.range))
    if (isWhole || !file.existing) continue
    if (mayReplace) file.state = 'working'
    else if (isSurelyWrong(file, good, recovery)) throw differs(file.placed.path)
  }
  const inPlace = good.subtract(piecesOfFiles(old.filter(({ state }) => state === 'working')))
  for (const range of inPlace.ranges) found(range)

  const parts = piecesOfFiles(chosen.filter(({ hasPart, state }) => hasPart && state === 'working'))
  const read = (offset: number, into: Uint8Array): Promise<void> => space.read(offset, into)
  await recheck(parts.subtract(attempt.have).ranges, { ...recovery, read, onGood: found })
  await recheck(good.subtract(attempt.have).ranges, {
    ...recovery,
    read: readOld,
    copy: (segment) =>
      attempt.write(segment, { start: segment.offset, end: segment.offset + segment.bytes.length }),
    onGood: onHeld,
  })
}
