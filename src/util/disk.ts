import { hash } from 'node:crypto'
import {
  closeSync,
  fchmodSync,
  fchownSync,
  fstatSync,
  fsync,
  fsyncSync,
  linkSync,
  lstatSync,
  openSync,
  unlinkSync,
  writeSync,
} from 'node:fs'
import type { Stats } from 'node:fs'
import * as fs from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { swallow } from './debug-log.js'
import { codeOf, fileError } from './errors.js'

/** A file that is only written. */
export interface NewFile extends Pick<fs.FileHandle, 'sync' | 'chmod' | 'chown' | 'close'> {
  write(
    bytes: Uint8Array,
    offset: number,
    length: number,
    position: number,
  ): Promise<{ bytesWritten: number }>
  stat(): Promise<Stats>
}

export interface DiskFile extends NewFile, Pick<fs.FileHandle, 'read' | 'truncate'> {}

/** Makes a call on this thread. For a small file, handing it to another thread costs ten times the call. */
const atOnce = <T>(call: () => T): Promise<T> => new Promise((resolve) => resolve(call()))

/** A sync that takes longer than this goes to another thread, and so do those after it for a thousand times as long. */
const QUICK_SYNC_MS = 0.2
let syncsAreSlowUntil = 0

function syncSoonest(fd: number): Promise<void> {
  const startedAt = performance.now()
  if (startedAt < syncsAreSlowUntil)
    return new Promise((resolve, reject) => fsync(fd, (error) => (error ? reject(error) : resolve())))
  return atOnce(() => {
    fsyncSync(fd)
    const ms = performance.now() - startedAt
    if (ms > QUICK_SYNC_MS) syncsAreSlowUntil = startedAt + 1000 * ms
  })
}

function createAtOnce(path: string, mode?: number): NewFile {
  const fd = openSync(path, 'wx', mode)
  return {
    write: (...where) => atOnce(() => ({ bytesWritten: writeSync(fd, ...where) })),
    stat: () => atOnce(() => fstatSync(fd)),
    chmod: (to) => atOnce(() => fchmodSync(fd, to)),
    chown: (user, group) => atOnce(() => fchownSync(fd, user, group)),
    sync: () => syncSoonest(fd),
    close: () => atOnce(() => closeSync(fd)),
  }
}

function unlessMissing(error: unknown): void {
  if (codeOf(error) !== 'ENOENT') throw error
}

/**
 * Every operation by which rootget changes stored files. They all go through this one object, so that a
 * test can put a failing disk in its place.
 */
export const disk = {
  open: (path: string, flags: string | number, mode?: number): Promise<DiskFile> =>
    fs.open(path, flags, mode),
  /** For a small file, whose name must be free. */
  create: (path: string, mode?: number): Promise<NewFile> => atOnce(() => createAtOnce(path, mode)),
  /** Gives a file a second name, which must be free. */
  link: (from: string, to: string): Promise<void> => atOnce(() => linkSync(from, to)),
  /** Takes away a name that is no file's last, so that nothing has to be freed. */
  unlink: (path: string): Promise<void> => atOnce(() => unlinkSync(path)),
  rename: (from: string, to: string): Promise<void> => fs.rename(from, to),
  remove: (path: string): Promise<void> => fs.unlink(path).catch(unlessMissing),
  makeFolder: async (path: string, mode?: number): Promise<void> =>
    void (await fs.mkdir(path, { recursive: true, mode })),
}

/** A write may take only part of what it is given. */
export async function writeFully(file: NewFile, bytes: Uint8Array, position: number): Promise<void> {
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

/** A name that no file of the user's has, as `PATH.tmp` might. It follows from `path`, so a crash leaves only one. */
export const temporaryFor = (path: string): string =>
  join(dirname(path), `.rootget-${hash('sha1', basename(path)).slice(0, 20)}.tmp`)

/** Replaces a file so that a crash leaves the old contents or the new. One writer at a time. */
export async function replaceFile(
  path: string,
  contents: string | Uint8Array | Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  mode?: number,
): Promise<void> {
  const temporary = temporaryFor(path)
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

/** The first bytes of a file, or nothing if there is no such file. `position` moves their start. */
export async function readStart(path: string, length: number, position = 0): Promise<Buffer | undefined> {
  let file: fs.FileHandle | undefined
  try {
    file = await fs.open(path)
    const bytes = Buffer.allocUnsafe(length)
    return bytes.subarray(0, await readFully(file, bytes, position))
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined
    throw fileError(error, `read ${path}`)
  } finally {
    await file?.close()
  }
}

/** What is under a name, a link included. A name that cannot be looked at fails when it is used. */
export function entryAt(path: string): Stats | undefined {
  try {
    return lstatSync(path, { throwIfNoEntry: false })
  } catch (error) {
    return swallow(error)
  }
}
