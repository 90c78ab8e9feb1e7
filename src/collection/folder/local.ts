// Reads the files of a folder on this machine.
import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs'
import { swallow } from '../../util/debug-log.js'
import { hashFile } from '../../verify/hashing/files.js'
import { digestOf, hexOf, isContentOf, SMALL_FILE_BYTES, type FileEntry, type Hashing } from './records.js'

/** A small regular file, on this thread. Nothing if it has another size by now, or is something else. */
export function readSmall(path: string, size: number): Buffer | undefined {
  const file = openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK)
  try {
    const stats = fstatSync(file)
    if (!stats.isFile() || stats.size !== size) return undefined
    const bytes = Buffer.allocUnsafe(size)
    for (let done = 0; done < size;) {
      const count = readSync(file, bytes, done, size - done, done)
      if (count === 0) return undefined
      done += count
    }
    return bytes
  } finally {
    closeSync(file)
  }
}

/** Nothing unless the file can be read, and is that entry's. */
export function readChecked(path: string, entry: FileEntry, hashing: Hashing): Buffer | undefined {
  try {
    const bytes = readSmall(path, entry.size)
    return bytes && isContentOf(bytes, entry, hashing) ? bytes : undefined
  } catch (error) {
    return swallow(error)
  }
}

/** Nothing if it has another size by now. */
export async function digestAt(
  path: string,
  size: number,
  { scheme, leafSize }: Hashing,
  signal?: AbortSignal,
): Promise<string | undefined> {
  if (size <= SMALL_FILE_BYTES) {
    const bytes = readSmall(path, size)
    return bytes && digestOf(bytes, { scheme, leafSize })
  }
  const hashed = await hashFile(path, { scheme, leafSize, signal })
  return hashed.size === size ? hexOf(hashed.root.digest) : undefined
}
