import { chmodSync, lstatSync, lutimesSync } from 'node:fs'
import { swallow } from '../../../util/debug-log.js'
import { attributesOf, type Attributes } from './rules.js'

/** Whoever may read an executable file may run it. */
export function modeWith(mode: number, executable: boolean): number {
  const plain = mode & 0o666
  return executable ? plain | 0o100 | ((plain & 0o044) >> 2) : plain
}

/** It does not follow a link. Some file systems have no such times, and refuse. */
export function setTime(path: string, mtimeMs: number | undefined): void {
  try {
    // The half microsecond keeps the seconds, as a double, from falling just short.
    if (mtimeMs !== undefined)
      lutimesSync(path, new Date(), mtimeMs < 0 ? new Date(mtimeMs) : (mtimeMs + 0.0005) / 1000)
  } catch (error) {
    swallow(error)
  }
}

/** Changes only what differs, and only of a regular file. Returns whether anything differed. */
export function setAttributes(
  path: string,
  { executable, mtimeMs }: Attributes,
  stats = lstatSync(path),
): boolean {
  if (!stats.isFile()) return false
  const now = attributesOf(stats)
  try {
    if (now.executable !== executable) chmodSync(path, modeWith(stats.mode, executable))
  } catch (error) {
    swallow(error)
  }
  const isOtherTime = mtimeMs !== undefined && mtimeMs !== now.mtimeMs
  if (isOtherTime) setTime(path, mtimeMs)
  return isOtherTime || now.executable !== executable
}
