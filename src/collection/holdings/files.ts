import { lstatSync, type Stats } from 'node:fs'
import { stat } from 'node:fs/promises'
import { relative, sep } from 'node:path'
import { codeOf, DiskError, fileError } from '../../util/errors.js'
import type { Holding } from './journal.js'

/** The name of `path` in `folder`, with `/` between folders. */
export const nameIn = (folder: string, path: string): string => relative(folder, path).replaceAll(sep, '/')

/** Programs can set a file's modification time back, but not its change time. */
export const stampOf = ({ size, mtimeMs, ctimeMs }: Stats): string => [size, mtimeMs, ctimeMs].join(' ')

/** The modification time, in whole milliseconds as a copy carries it. */
export const timeIn = (stamp: string): number => Math.floor(Number(stamp.split(' ')[1]) + 0.005) || 0

export async function readStamp(path: string): Promise<string> {
  const stats = await stat(path).catch((error: unknown) => Promise.reject(fileError(error, `read ${path}`)))
  if (!stats.isFile()) throw new DiskError(`cannot serve ${path}: it is not a regular file`)
  return stampOf(stats)
}

/** What a holding's file looks like now, without reading it. */
export const stateOnDisk = ({ path, stamp }: Holding): Promise<Holding['state']> =>
  readStamp(path).then(
    (now) => (now === stamp ? 'held' : 'changed'),
    () => 'missing',
  )

/** What is at `path`, if anything. A symbolic link is not followed. */
export function entryAt(path: string): Stats | undefined {
  try {
    return lstatSync(path, { throwIfNoEntry: false })
  } catch (error) {
    if (codeOf(error) === 'ENOTDIR') return undefined
    throw fileError(error, `read ${path}`)
  }
}
