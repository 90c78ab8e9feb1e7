// Opens and reads a file that is to be hashed.
import { open, type FileHandle } from 'node:fs/promises'
import { readBuffer } from '../../util/buffer-pool.js'
import { swallow } from '../../util/debug-log.js'
import { readFully } from '../../util/disk.js'
import { DiskError, fileError, UsageError } from '../../util/errors.js'
import { MiB } from '../../util/units.js'

export const changedError = (path: string): Error =>
  new DiskError(`${path} changed while it was being hashed`)

export async function withFile<T>(
  path: string,
  use: (file: FileHandle, size: number | undefined) => Promise<T>,
): Promise<T> {
  let file: FileHandle | undefined
  try {
    file = await open(path)
    const stats = await file.stat()
    // Pipes, devices and files under /proc do not know their size.
    return await use(file, stats.isFile() && stats.size > 0 ? stats.size : undefined)
  } catch (error) {
    throw fileError(error, `read ${path}`)
  } finally {
    await file?.close()
  }
}

export function withRegularFile<T>(
  path: string,
  use: (file: FileHandle, size: number) => Promise<T>,
): Promise<T> {
  return withFile(path, async (file, size = 0) => {
    if (!(await file.stat()).isFile()) throw new UsageError(`${path} is not a regular file`)
    return use(file, size)
  })
}

/** Each piece is valid until the next is asked for. One is read while the other is used. */
export async function* piecesOfFile(file: FileHandle, pieceBytes = MiB): AsyncGenerator<Uint8Array> {
  let [current, next] = [readBuffer(pieceBytes), readBuffer(pieceBytes)]
  for (
    let position = 0, length = await readFully(file, current, 0);
    length > 0;
    [current, next] = [next, current]
  ) {
    position += length
    const reading = readFully(file, next, position)
    reading.catch(swallow)
    yield current.subarray(0, length)
    length = await reading
  }
}
