// Where a download goes, and what to do about a file that is there already.
import { lstat, open, stat } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { nameFromUrl, safeFileName } from '../link/names.js'
import type { Target } from '../link/target.js'
import { swallow } from '../util/debug-log.js'
import { readFully } from '../util/disk.js'
import { codeOf, fileError, FileExistsError, UsageError } from '../util/errors.js'
import { RangeSet, type ByteRange } from '../util/ranges.js'
import { pieceVerifier, piecesFit } from '../verify/checkers/pieces.js'
import type { Verifier } from '../verify/types.js'
import { recheck } from './trust/recheck.js'
import type { SourcePool } from './sources/source-pool.js'
import type { DownloadOptions } from './types.js'
import { mismatchOf, trustOf } from './trust/whole-check.js'

/** The name that the first source to answer suggests, else the end of the first URL, else the root. */
export async function nameFromSources(
  { mirrors, root }: Target,
  sources: SourcePool,
  signal: AbortSignal,
): Promise<string> {
  const startedAt = performance.now()
  const answered = (): SourcePool['members'] => sources.members.filter(({ record }) => record.ready)
  const patient = (): boolean =>
    sources.options.discovers && performance.now() - startedAt < sources.options.peerTimeoutMs
  while (answered().length === 0 && (sources.pending || patient()))
    await sources.nextChange(startedAt, signal)
  const names = [
    ...answered().map(({ description }) => safeFileName(description?.name ?? '')),
    ...mirrors.map(({ url }) => nameFromUrl(url)),
  ]
  return names.find(Boolean) ?? root?.urn.slice(root.urn.lastIndexOf(':') + 1) ?? 'index.html'
}

/** Folders that a stranger named must not lead out of `dir` through a link. */
export async function pathFor(name: string, { dir = '.', output }: DownloadOptions): Promise<string> {
  if (output !== undefined) return resolve(dir, output)
  let folder = resolve(dir)
  for (const part of name.split('/').slice(0, -1)) {
    folder = join(folder, part)
    if ((await lstat(folder).catch(swallow))?.isSymbolicLink()) {
      throw new UsageError(
        `${folder} is a symbolic link, and a name from a link or Metalink may not lead through one`,
      )
    }
  }
  return resolve(dir, name)
}

/** The ranges of a local file that fail `verifier`, or that it lacks. */
export async function damageIn(
  path: string,
  verifier: Verifier,
  job: { signal: AbortSignal; prepare?: (range: ByteRange) => Promise<void> },
): Promise<ByteRange[]> {
  const good = new RangeSet()
  try {
    const file = await open(path)
    try {
      const end = Math.min(verifier.size, (await file.stat()).size)
      const read = async (offset: number, into: Uint8Array): Promise<void> =>
        void (await readFully(file, into, offset))
      await recheck(end > 0 ? [{ start: 0, end }] : [], {
        ...job,
        verifier,
        read,
        onGood: (range) => good.add(range),
      })
    } finally {
      await file.close()
    }
  } catch (error) {
    throw codeOf(error) ? fileError(error, `read ${path}`) : error
  }
  return good.gaps({ start: 0, end: verifier.size })
}

async function matches(path: string, size: number, target: Target, signal: AbortSignal): Promise<boolean> {
  const { pieces } = target
  if ((target.size ?? size) !== size) return false
  if (trustOf(target) !== undefined) return (await mismatchOf(path, size, target, signal)) === undefined
  if (!pieces || !piecesFit(pieces, size)) return false
  return (await damageIn(path, pieceVerifier(pieces, size), { signal })).length === 0
}

export interface Existing {
  readonly size: number
  /** It is the file that was asked for. */
  readonly matches: boolean
}

/** What is under the final name. Throws if it is something else, and the user has not said what to do with it. */
export async function examineExisting(
  path: string,
  target: Target,
  options: DownloadOptions,
  signal: AbortSignal,
): Promise<Existing | undefined> {
  const entry = await lstat(path).catch(swallow)
  if (!entry) return undefined
  const stats = await stat(path).catch(swallow)
  if (!stats?.isFile()) throw new FileExistsError(`${path} exists, and is not a regular file`)
  const { size } = stats
  const checkable = !options.range && (trustOf(target) !== undefined || target.pieces !== undefined)
  if (checkable && (await matches(path, size, target, signal))) return { size, matches: true }
  const reuses = (options.repair && checkable) || (options.continue && !options.range)
  if (reuses && entry.isSymbolicLink())
    throw new FileExistsError(`${path} is a symbolic link: name the file that it leads to`)
  if (reuses || options.overwrite) return { size, matches: false }
  throw new FileExistsError(
    checkable
      ? `${path} exists, and is not this file. --repair mends it, and --allow-overwrite replaces it`
      : `${path} exists, and there is no hash to compare it with. --allow-overwrite replaces it, and -c continues it`,
  )
}
