import * as fs from 'node:fs/promises'
import { dirname } from 'node:path'
import { swallow } from './debug-log.js'
import { codeOf, fileError } from './errors.js'

export type DiskFile = Pick<fs.FileHandle, 'read' | 'write' | 'truncate' | 'sync' | 'stat' | 'close'>

/**
 * Every operation by which rootget changes stored files. They all go through this one object, so that a
 * test can put a failing disk in its place.
 */
export const disk = {
  open: (path: string, flags: string | number, mode?: number): Promise<DiskFile> =>
    fs.open(path, flags, mode),
  rename: (from: string, to: string): Promise<void> => fs.rename(from, to),
  remove: (path: string): Promise<void> => fs.rm(path, { force: true }),
  makeFolder: async (path: string, mode?: number): Promise<void> =>
    void (await fs.mkdir(path, { recursive: true, mode })),
}

/** A write may take only part of what it is given. */
export async function writeFully(file: DiskFile, bytes: Uint8Array, position: number): Promise<void> {
  for (let done = 0; done < bytes.length;) {
    const { bytesWritten } = await file.write(bytes, done, bytes.length - done, position + done)
    if (bytesWritten === 0) throw Object.assign(new Error('the disk took no bytes'), { code: 'ENOSPC' })
    done += bytesWritten
  }
}

/** Fills `buffer`, and returns the count read: less than its length only at the end of the file. */
export async function readFully(file: DiskFile, buffer: Uint8Array, position: number): Promise<number> {
  let done = 0
  while (done < buffer.length) {
    const { bytesRead } = await file.read(buffer, done, buffer.length - done, position + done)
    if (bytesRead === 0) break
    done += bytesRead
  }
  return done
}

/** Makes a rename in the folder durable. Windows and some network file systems cannot, and need not. */
export async function syncFolder(path: string): Promise<void> {
  let folder: DiskFile | undefined
  try {
    folder = await disk.open(path, 'r')
    await folder.sync()
  } catch (error) {
    if (!['EISDIR', 'EPERM', 'EACCES', 'EINVAL', 'ENOTSUP'].includes(codeOf(error) ?? '')) throw error
  } finally {
    await folder?.close()
  }
}

/** Replaces a file so that a crash leaves the old contents or the new, by way of `PATH.tmp`. One writer at a time. */
export async function replaceFile(
  path: string,
  contents: string | Uint8Array | Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  mode?: number,
): Promise<void> {
  const temporary = `${path}.tmp`
  try {
    await disk.remove(temporary)
    const file = await disk.open(temporary, 'wx', mode)
    try {
      const bytes = typeof contents === 'string' ? Buffer.from(contents) : contents
      let position = 0
      for await (const chunk of bytes instanceof Uint8Array ? [bytes] : bytes) {
        await writeFully(file, chunk, position)
        position += chunk.length
      }
      await file.sync()
    } finally {
      await file.close()
    }
    await disk.rename(temporary, path)
  } catch (error) {
    await disk.remove(temporary).catch(swallow)
    throw error
  }
  await syncFolder(dirname(path))
}

/** The bytes of a file, or nothing if there is no such file. */
export async function readIfPresent(path: string): Promise<Buffer | undefined> {
  try {
    return await fs.readFile(path)
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined
    throw fileError(error, `read ${path}`)
  }
}
