// Where a download goes, and what to do about a file that is there already.
import type { Stats } from 'node:fs'
import { stat } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { nameFromUrl, safeFileName } from '../link/names.js'
import type { Target } from '../link/target.js'
import { hasAria2Record } from '../store/output/aria2-record.js'
import { fitName } from '../store/output/name-rules.js'
import { swallow } from '../util/debug-log.js'
import { entryAt } from '../util/disk.js'
import { FileExistsError, UsageError } from '../util/errors.js'
import { pieceVerifier, piecesFit } from '../verify/checkers/pieces.js'
import type { Revisions } from './revisions.js'
import type { SourcePool } from './sources/source-pool.js'
import { damageIn } from './trust/recheck.js'
import { mismatchOf, trustOf } from './trust/whole-check.js'
import type { DownloadOptions } from './types.js'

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

/** A name that a stranger chose is fitted to the file system, and its folders must not lead out of `dir` through a link. */
export async function pathFor(
  name: string,
  { dir = '.', output }: Pick<DownloadOptions, 'dir' | 'output'>,
): Promise<string> {
  if (output !== undefined) return resolve(dir, output)
  let path = resolve(dir)
  for (const [depth, part] of (await fitName(name, path)).split('/').entries()) {
    if (depth > 0 && entryAt(path)?.isSymbolicLink())
      throw new UsageError(
        `${path} is a symbolic link, and a name from a link or Metalink may not lead through one`,
      )
    path = join(path, part)
  }
  return path
}

/** The file is an unfinished download of aria2's, which aria2 would go on with unasked. */
export const resumesAria2 = (path: string, { asAria2, overwrite, range }: DownloadOptions): boolean =>
  asAria2 !== undefined && !overwrite && !range && hasAria2Record(path)

async function matches(path: string, size: number, target: Target, signal: AbortSignal): Promise<boolean> {
  const { pieces } = target
  if ((target.size ?? size) !== size) return false
  if (trustOf(target) !== undefined) return (await mismatchOf(path, size, target, signal)) === undefined
  if (!pieces || !piecesFit(pieces, size)) return false
  return (await damageIn(path, pieceVerifier(pieces, size), { signal })).length === 0
}

/** A file under the final name. It stays there, untouched, until the new one is complete. */
export interface Existing {
  readonly path: string
  readonly stats: Stats
  /** It is the file that was asked for. */
  readonly matches: boolean
  /** The user wants its bytes taken as the start of the file (`-c`), or those that pass their hashes (`--repair`). */
  readonly use?: 'continue' | 'repair'
  /** The user lets it be replaced even if it is not the start of the new file. */
  readonly mayDiffer: boolean
  /** It is an earlier revision's, and may be replaced only while it stays so. */
  readonly isEarlier?: boolean
}

/** For the last moment before the naming: a download can take hours. */
export function requireUnedited(existing: Existing | undefined): void {
  if (!existing?.isEarlier) return
  const { path, stats } = existing
  const now = entryAt(path)
  if (now && (now.mtimeMs !== stats.mtimeMs || now.size !== stats.size || now.ino !== stats.ino))
    throw new FileExistsError(`${path} was edited during the download, and is left as it is`)
}

export const notTheStart = (path: string): FileExistsError =>
  new FileExistsError(
    `${path} is not the start of this file, so -c leaves it as it is. With a hash --repair mends it, and --allow-overwrite replaces it`,
  )

/** What is under the final name. Throws if it is something else, and the user has not said what to do with it. */
export async function examineExisting(
  path: string,
  target: Target,
  options: DownloadOptions,
  signal: AbortSignal,
): Promise<Existing | undefined> {
  const revisions = target.listedIn && (await import('./revisions.js')).Revisions.of(target, options)
  await revisions?.makeWay(signal)
  const existing = await examine(path, target, { ...options, signal }, revisions)
  revisions?.expect()
  return existing
}

async function examine(
  path: string,
  target: Target,
  options: DownloadOptions & { signal: AbortSignal },
  revisions: Revisions | undefined,
): Promise<Existing | undefined> {
  const { signal } = options
  const entry = entryAt(path)
  if (!entry) return undefined
  const stats = await stat(path).catch(swallow)
  if (!stats?.isFile()) throw new FileExistsError(`${path} exists, and is not a regular file`)
  const checkable = !options.range && (trustOf(target) !== undefined || target.pieces !== undefined)
  if (revisions?.unedited(stats) ?? (checkable && (await matches(path, stats.size, target, signal))))
    return { path, stats, matches: true, mayDiffer: false }
  if (entry.isFile() && (await revisions?.isEarlier(path, stats, signal)))
    return { path, stats, matches: false, mayDiffer: true, isEarlier: !options.overwrite }
  const repairs = options.repair === true && checkable
  const continues = (options.continue && !options.range) || (!repairs && resumesAria2(path, options))
  const use = continues ? 'continue' : repairs ? 'repair' : undefined
  if (use && entry.isSymbolicLink())
    throw new FileExistsError(`${path} is a symbolic link: name the file that it leads to`)
  if (use || options.overwrite)
    return { path, stats, matches: false, use, mayDiffer: repairs || options.overwrite === true }
  throw new FileExistsError(
    checkable
      ? `${path} exists, and is not this file. Check that you gave the right hash. If so, --repair mends it, and --allow-overwrite replaces it`
      : `${path} exists, and there is no hash to compare it with. --allow-overwrite replaces it, and -c continues it`,
  )
}
