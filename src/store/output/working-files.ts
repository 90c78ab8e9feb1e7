// The names of a download's working files, and which of the files under such names are ours.
import { hash } from 'node:crypto'
import { existsSync } from 'node:fs'
import { readdir } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { swallow } from '../../util/debug-log.js'
import { disk, entryAt, readStart, temporaryFor } from '../../util/disk.js'
import { fileError, FileExistsError } from '../../util/errors.js'
import { ForeignLockError, Lease } from '../../util/lock.js'
import { KiB } from '../../util/units.js'
import { readCheckpoint, type Checkpoint } from './checkpoint.js'

/** A name may have 255 bytes, and the longest suffix is version 1's `.part.state.tmp`. */
const MAX_STEM_BYTES = 240
/** `NAME.part` comes first. The others are for when something else has that name. */
const INFIXES = ['', '.rootget', '.rootget-2', '.rootget-3']
export const MARK_BYTES = 4 * KiB
const LISTING_MS = 10_000

export interface WorkingPaths {
  readonly data: string
  readonly checkpoint: string
  readonly lock: string
  readonly tree: string
}

/** A long name is cut, and ends in a hash of all of it. */
function pathsWith(finalPath: string, infix: string): WorkingPaths {
  let stem = basename(finalPath) + infix
  let path = finalPath + infix
  if (Buffer.byteLength(stem) > MAX_STEM_BYTES) {
    const { read } = new TextEncoder().encodeInto(stem, new Uint8Array(MAX_STEM_BYTES - 17))
    stem = `${stem.slice(0, read)}~${hash('sha256', stem).slice(0, 16)}`
    path = join(dirname(finalPath), stem)
  }
  const data = `${path}.part`
  return { data, checkpoint: `${data}.state`, lock: `${data}.lock`, tree: `${data}.tree` }
}

/** The sets of names that a download to `finalPath` may use, in the order of choice. */
export const workingPaths = (finalPath: string): WorkingPaths[] =>
  INFIXES.map((infix) => pathsWith(finalPath, infix))

/** A download to `finalPath` is under way, or has left a part file or its lock. */
export function hasWorkingFiles(finalPath: string): boolean {
  const { data, lock } = pathsWith(finalPath, '')
  return existsSync(data) || existsSync(lock) || existsSync(pathsWith(finalPath, '.rootget').data)
}

/** Takes the first of the lock's names that nothing else has. */
export async function leaseOn(
  finalPath: string,
  signal: AbortSignal | undefined,
): Promise<{ lease: Lease; path: string }> {
  let obstacle: unknown
  for (const { lock } of workingPaths(finalPath)) {
    try {
      return { lease: await Lease.take(lock, finalPath, signal), path: lock }
    } catch (error) {
      if (!(error instanceof ForeignLockError)) throw error
      obstacle = error
    }
  }
  throw obstacle
}

/** A mark names a file by a little of its content, so it holds when a folder is copied, moved or mounted elsewhere. */
export const markOf = (position: number, bytes: Uint8Array): string =>
  `${position}+${bytes.length}:${hash('sha256', bytes).slice(0, 32)}`

export function placeOfMark(mark: string): { start: number; end: number } {
  const [, position = 0, length = 0] = /^(\d{1,15})\+(\d{1,4}):/.exec(mark) ?? []
  return { start: Number(position), end: Number(position) + Number(length) }
}

export async function bearsMark(path: string, mark: string | undefined): Promise<boolean> {
  if (mark === undefined) return false
  const { start, end } = placeOfMark(mark)
  const bytes = await readStart(path, end - start, start).catch(swallow)
  return bytes !== undefined && markOf(start, bytes) === mark
}

/** Stands for a subject where there is little room. */
export const subjectKey = (subject: string): string => hash('sha256', subject).slice(0, 16)

/** What a lease tells its next holder of the part file, which may have no checkpoint yet. */
export const leaseNote = ({ data }: WorkingPaths, mark: string, key: string | undefined): string =>
  `${subjectKey(basename(data))} ${mark} ${key ?? ''}`

/** A part file that an earlier run left. */
export interface OwnPart {
  readonly mark?: string
  readonly checkpoint?: Checkpoint
  /** The key of what it is a part of, if that is known. */
  readonly subjectKey?: string
}

async function examine(paths: WorkingPaths, lock: Lease['inherited']): Promise<OwnPart | 'free' | 'taken'> {
  const [entry, record] = [entryAt(paths.data), await readCheckpoint(paths.checkpoint)]
  if (record === 'foreign') return 'taken'
  if (!entry) return record === undefined && entryAt(paths.tree) ? 'taken' : 'free'
  if (!entry.isFile()) return 'taken'
  const checkpoint = record === 'damaged' ? undefined : record
  if (checkpoint && (checkpoint.mark === undefined || (await bearsMark(paths.data, checkpoint.mark)))) {
    return { mark: checkpoint.mark, checkpoint, subjectKey: subjectKey(checkpoint.subject) }
  }
  const [name, mark, key] = (typeof lock === 'object' && lock.note?.split(' ')) || []
  const isNoted = name === subjectKey(basename(paths.data))
  if (isNoted && (await bearsMark(paths.data, mark))) return { mark, subjectKey: key }
  const isUnwritten = entry.size === 0 && (isNoted || lock === 'damaged')
  // Version 1 made no marks, and only ever used `NAME.part`.
  const isOfVersion1 = typeof lock === 'object' && lock.token === undefined
  return record === 'damaged' || isUnwritten || isOfVersion1 ? {} : 'taken'
}

/**
 * The names to work under: those of an earlier run's part file, or else the first that are free.
 * `isWanted` tells of a name that another download is to have.
 */
export async function chooseWorkingPaths(
  finalPath: string,
  lock: Lease['inherited'],
  isWanted: (path: string) => boolean = () => false,
): Promise<{ paths: WorkingPaths; own?: OwnPart }> {
  let free: WorkingPaths | undefined
  const all = workingPaths(finalPath)
  for (const paths of all) {
    const found = await examine(paths, lock)
    if (typeof found === 'object') return { paths, own: found }
    if (found === 'free' && ![paths.data, paths.checkpoint, paths.tree].some(isWanted)) free ??= paths
  }
  if (free) return { paths: free }
  const names = all.map(({ data }) => basename(data)).join(', ')
  throw new FileExistsError(
    `${finalPath} needs a working file, and other files have all of these names: ${names}`,
  )
}

/** The data goes first: a record without it does no harm, and it could not be told for ours without its record. */
export async function removeWorkingFiles(
  { data, checkpoint, tree }: WorkingPaths,
  withData: boolean,
): Promise<void> {
  const unfinished = [temporaryFor(tree), temporaryFor(checkpoint), `${checkpoint}.tmp`]
  for (const path of [...(withData ? [data] : []), tree, ...unfinished, checkpoint]) {
    await disk.remove(path).catch((error: unknown) => Promise.reject(fileError(error, `remove ${path}`)))
  }
}

async function listParts(folder: string): Promise<Map<string, string>> {
  const found = new Map<string, string>()
  for (const name of (await readdir(folder).catch(swallow)) ?? []) {
    if (!name.endsWith('.part.state')) continue
    const [checkpoint, data] = [await readCheckpoint(join(folder, name)), join(folder, name.slice(0, -6))]
    if (typeof checkpoint === 'object' && checkpoint.origin && existsSync(data))
      found.set(checkpoint.origin, data)
  }
  return found
}

/** The last folder that was listed. A long list of pages would otherwise list a growing folder once for each. */
let listed: { folder: string; at: number; parts: Promise<Map<string, string>> } | undefined

export function forgetListedParts(): void {
  listed = undefined
}

/** The part files in a folder that have checkpoints, by the origin that each records. */
export function partsByOrigin(folder: string): Promise<Map<string, string>> {
  if (listed?.folder !== folder || performance.now() - listed.at > LISTING_MS)
    listed = { folder, at: performance.now(), parts: listParts(folder) }
  return listed.parts
}
