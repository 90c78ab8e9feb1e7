// A download in progress: NAME.part, with a checkpoint and a lock beside it. It gets its name last of all.
import { hash } from 'node:crypto'
import { constants, existsSync } from 'node:fs'
import { lstat, realpath } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import pLimit from 'p-limit'
import { swallow } from '../../util/debug-log.js'
import { disk, readFully, replaceFile, syncFolder, writeFully, type DiskFile } from '../../util/disk.js'
import { fileError, FileExistsError } from '../../util/errors.js'
import { takeLock } from '../../util/lock.js'
import { overlap, type ByteRange } from '../../util/ranges.js'
import type { VerifiedSegment } from '../../verify/types.js'
import { formatCheckpoint, readCheckpoint, type Checkpoint } from './checkpoint.js'

/** A name may have 255 bytes, and the longest suffix is `.part.state.tmp`. */
const MAX_STEM_BYTES = 240

/** A file takes one write at a time, and threads that wait for it spin. A second keeps it from idling between two. */
const WRITES_AT_ONCE = 2

/** The names of the working files. A long name is cut, and ends in a hash of all of it. */
export function workingPaths(finalPath: string): {
  data: string
  checkpoint: string
  lock: string
  tree: string
} {
  let stem = basename(finalPath)
  if (Buffer.byteLength(stem) > MAX_STEM_BYTES) {
    const { read } = new TextEncoder().encodeInto(stem, new Uint8Array(MAX_STEM_BYTES - 17))
    stem = `${stem.slice(0, read)}~${hash('sha256', stem).slice(0, 16)}`
  }
  const data = join(dirname(finalPath), `${stem}.part`)
  return { data, checkpoint: `${data}.state`, lock: `${data}.lock`, tree: `${data}.tree` }
}

/** Removes what an unfinished download of `finalPath` has left. */
export async function discardPart(finalPath: string): Promise<void> {
  const { data, checkpoint, tree } = workingPaths(finalPath)
  for (const path of [checkpoint, `${checkpoint}.tmp`, tree, data]) {
    await disk.remove(path).catch((error: unknown) => Promise.reject(fileError(error, `remove ${path}`)))
  }
}

/** Where a download's bytes go. Offsets are those of the whole file, even if only a range of it is kept. */
export interface Output {
  /** Keeps `part` of the segment. */
  write(segment: VerifiedSegment, part: ByteRange): Promise<void>
  /** Keeps bytes that no hash covers yet. They are never served. */
  stage(offset: number, bytes: Uint8Array): Promise<void>
}

export class PartFile implements Output {
  readonly finalPath: string
  readonly paths: ReturnType<typeof workingPaths>
  readonly #window: ByteRange
  readonly #unlock: () => Promise<void>
  #file: Promise<DiskFile> | undefined
  readonly #writes = pLimit(WRITES_AT_ONCE)

  private constructor(finalPath: string, window: ByteRange, unlock: () => Promise<void>) {
    this.finalPath = finalPath
    this.paths = workingPaths(finalPath)
    this.#window = window
    this.#unlock = unlock
  }

  /** Takes the name for this process. `window` is the range to keep. Nothing else is made until the first write. */
  static async lock(finalPath: string, window: ByteRange = { start: 0, end: Infinity }): Promise<PartFile> {
    const folder = dirname(finalPath)
    await disk
      .makeFolder(folder)
      .catch((error: unknown) => Promise.reject(fileError(error, `make the folder ${folder}`)))
    // One folder may go by several paths, and this process must know its own locks by any of them.
    const { lock } = workingPaths(join(await realpath(folder), basename(finalPath)))
    return new PartFile(finalPath, window, await takeLock(lock, finalPath))
  }

  /** Clears away what a crash just after the rename has left. */
  static async tidy(finalPath: string): Promise<void> {
    const { data, checkpoint, lock } = workingPaths(finalPath)
    if (existsSync(data) || !(existsSync(checkpoint) || existsSync(lock))) return
    const part = await PartFile.lock(finalPath).catch(swallow)
    await part?.discard().catch(swallow)
    await part?.close()
  }

  /** What an earlier run left: the range that the file spans, and about how much of that is not holes. */
  async leftover(): Promise<{ range: ByteRange; allocated: number; checkpoint?: Checkpoint } | undefined> {
    const stats = await lstat(this.paths.data).catch(swallow)
    if (!stats?.size) return undefined
    const { start, end } = this.#window
    return {
      range: { start, end: Math.min(end, start + stats.size) },
      allocated: stats.blocks > 0 ? stats.blocks * 512 : stats.size,
      checkpoint: await readCheckpoint(this.paths.checkpoint),
    }
  }

  /** Takes the file under the final name back into work. */
  adopt(): Promise<void> {
    return this.#attempt(`move ${this.finalPath}`, async () => {
      await this.discard()
      await disk.rename(this.finalPath, this.paths.data)
      await syncFolder(dirname(this.finalPath))
    })
  }

  write({ offset, bytes }: VerifiedSegment, part: ByteRange): Promise<void> {
    return this.stage(part.start, bytes.subarray(part.start - offset, part.end - offset))
  }

  stage(offset: number, bytes: Uint8Array): Promise<void> {
    return this.#attempt(`write ${this.paths.data}`, async () => {
      const kept = overlap({ start: offset, end: offset + bytes.length }, this.#window)
      if (!kept) return
      const part = bytes.subarray(kept.start - offset, kept.end - offset)
      await this.#writes(async () => writeFully(await this.#open(), part, kept.start - this.#window.start))
    })
  }

  /** What lies past the end reads as zeros. */
  read(offset: number, into: Uint8Array): Promise<void> {
    return this.#attempt(`read ${this.paths.data}`, async () => {
      into.fill(0, await readFully(await this.#open(), into, offset - this.#window.start))
    })
  }

  /** The data is synced first, so that a checkpoint is never ahead of it. */
  save(checkpoint: Checkpoint): Promise<void> {
    const text = formatCheckpoint(checkpoint)
    return this.#attempt(`write ${this.paths.data}`, async () => {
      await (await this.#open()).sync()
      await replaceFile(this.paths.checkpoint, text)
    })
  }

  truncate(length: number): Promise<void> {
    return this.#attempt(`write ${this.paths.data}`, async () => (await this.#open()).truncate(length))
  }

  /** Gives the file its name. */
  finish(overwrite: boolean): Promise<void> {
    const { finalPath, paths } = this
    return this.#attempt(`write ${finalPath}`, async () => {
      await (await this.#open()).sync()
      await this.#closeFile()
      if (!overwrite && (await lstat(finalPath).catch(swallow))) {
        throw new FileExistsError(`${finalPath} appeared during the download, which is kept as ${paths.data}`)
      }
      await disk.rename(paths.data, finalPath)
      await syncFolder(dirname(finalPath))
      await discardPart(finalPath)
    })
  }

  async discard(): Promise<void> {
    await this.#closeFile().catch(swallow)
    await discardPart(this.finalPath)
  }

  async close(): Promise<void> {
    await this.#closeFile().catch(swallow)
    await this.#unlock()
  }

  #open(): Promise<DiskFile> {
    // A link left under that name must not lead the download elsewhere.
    return (this.#file ??= disk.open(
      this.paths.data,
      constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW,
    ))
  }

  async #closeFile(): Promise<void> {
    const file = this.#file
    this.#file = undefined
    await (await file)?.close()
  }

  async #attempt(action: string, run: () => Promise<void>): Promise<void> {
    try {
      await run()
    } catch (error) {
      throw fileError(error, action)
    }
  }
}
