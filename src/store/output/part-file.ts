// A download in progress: NAME.part, with a checkpoint and a lock beside it. It gets its name last of all.
import { constants, existsSync, type Stats } from 'node:fs'
import { dirname } from 'node:path'
import pLimit from 'p-limit'
import { log, swallow } from '../../util/debug-log.js'
import {
  entryAt,
  disk,
  readFully,
  replaceFile,
  syncFolder,
  temporaryFor,
  writeFully,
  type DiskFile,
} from '../../util/disk.js'
import { codeOf, fileError } from '../../util/errors.js'
import type { Lease } from '../../util/lock.js'
import { overlap, type ByteRange } from '../../util/ranges.js'
import type { VerifiedSegment } from '../../verify/types.js'
import { formatCheckpoint, type Checkpoint } from './checkpoint.js'
import { giveName, inheritAccess, isAt, modeBeside, swapped } from './commit.js'
import { Donor } from './donor.js'
import { isFinalName, useWorkingNames } from './names-in-use.js'
import type { Output } from './output.js'
import {
  bearsMark,
  chooseWorkingPaths,
  forgetListedParts,
  hasWorkingFiles,
  leaseNote,
  leaseOn,
  MARK_BYTES,
  markOf,
  placeOfMark,
  removeWorkingFiles,
  subjectKey,
  workingPaths,
  type OwnPart,
  type WorkingPaths,
} from './working-files.js'

/** A file takes one write at a time, and threads that wait for it spin. A second keeps it from idling between two. */
const WRITES_AT_ONCE = 2
const WHOLE_FILE: ByteRange = { start: 0, end: Infinity }

export interface PartOptions {
  /** The range to keep. */
  readonly window?: ByteRange
  /** The file under the final name, if this one is to replace it. */
  readonly replaced?: Stats
  readonly signal?: AbortSignal
}

/** What is in a part file already. */
export interface Leftover {
  /** The range that the file spans, and about how much of that is not holes. */
  readonly range: ByteRange
  readonly allocated: number
  readonly checkpoint?: Checkpoint
}

export class PartFile implements Output {
  readonly finalPath: string
  readonly paths: WorkingPaths
  readonly #options: PartOptions
  readonly #window: ByteRange
  readonly #lease: Lease
  readonly #freeNames: () => void
  readonly #writes = pLimit(WRITES_AT_ONCE)
  /** There is a file under `paths.data`, and it is ours. */
  #exists: boolean
  /** An earlier run made it, and this run has not begun with it. */
  #isInherited: boolean
  #file: Promise<DiskFile> | undefined
  #mark: string | undefined
  /** The write that set the mark. Others wait for it, so that a file with bytes always bears one. */
  #marking: Promise<void> | undefined
  #subjectKey: string | undefined
  #checkpoint: Checkpoint | undefined
  #synced = Promise.resolve()

  private constructor(
    finalPath: string,
    paths: WorkingPaths,
    lease: Lease,
    own: OwnPart | undefined,
    options: PartOptions,
  ) {
    this.finalPath = finalPath
    this.paths = paths
    this.#options = options
    this.#window = options.window ?? WHOLE_FILE
    this.#lease = lease
    this.#freeNames = useWorkingNames([paths.data, paths.checkpoint, paths.lock, paths.tree])
    this.#exists = this.#isInherited = own !== undefined
    this.#mark = own?.mark
    this.#subjectKey = own?.subjectKey
    this.#checkpoint = own?.checkpoint
  }

  /** Takes the name for this download. Nothing but the lock is made until the first write. */
  static async claim(finalPath: string, options: PartOptions = {}): Promise<PartFile> {
    const folder = dirname(finalPath)
    await disk
      .makeFolder(folder)
      .catch((error) => Promise.reject(fileError(error, `make the folder ${folder}`)))
    const { lease, path: lock } = await leaseOn(finalPath, options.signal)
    try {
      const { paths, own } = await chooseWorkingPaths(finalPath, lease.inherited, isFinalName)
      log(
        'debug',
        'output',
        () => `${finalPath}: working in ${paths.data}, ${own ? 'left by an earlier run' : 'new'}`,
      )
      return new PartFile(finalPath, { ...paths, lock }, lease, own, options)
    } catch (error) {
      await lease.release()
      throw error
    }
  }

  /** Clears away what a crash just after the naming has left. Another download's part stays. */
  static async tidy(finalPath: string): Promise<void> {
    const inode = entryAt(finalPath)?.ino
    if (entryAt(temporaryFor(finalPath))?.ino === inode)
      await disk.remove(temporaryFor(finalPath)).catch(swallow)
    if (!hasWorkingFiles(finalPath) && !existsSync(`${finalPath}.part.state`)) return
    const part = await PartFile.claim(finalPath).catch(swallow)
    if (part && (entryAt(part.paths.data)?.ino ?? inode) === inode) await part.discard().catch(swallow)
    await part?.close()
  }

  /** Files that have the names of working files, and are not ours. */
  get strangers(): string[] {
    const paths = workingPaths(this.finalPath).map(({ data }) => data)
    return paths.filter((path) => path !== this.paths.data && entryAt(path)?.isFile())
  }

  get leftover(): Leftover | undefined {
    const stats = this.#exists ? entryAt(this.paths.data) : undefined
    if (!stats?.size) return undefined
    const { start, end } = this.#window
    return {
      range: { start, end: Math.min(end, start + stats.size) },
      allocated: stats.blocks > 0 ? stats.blocks * 512 : stats.size,
      checkpoint: this.#checkpoint,
    }
  }

  /**
   * Says what the file is to be a part of. An earlier run's file is written on only if it was a part of the same, and has
   * no other name: else its old writer, or its other name, could spoil it or be spoilt. It is then returned to be read.
   */
  async begin(subject: string): Promise<Donor | undefined> {
    const isUnfit = this.#subjectKey !== subjectKey(subject) || entryAt(this.paths.data)?.nlink !== 1
    const old = this.#isInherited && isUnfit ? await Donor.open(this.paths.data).catch(swallow) : undefined
    try {
      if (this.#isInherited && isUnfit) await this.discard()
    } catch (error) {
      await old?.close()
      throw error
    }
    this.#isInherited = false
    this.#subjectKey = subjectKey(subject)
    return old
  }

  write({ offset, bytes }: VerifiedSegment, part: ByteRange): Promise<void> {
    return this.stage(part.start, bytes.subarray(part.start - offset, part.end - offset))
  }

  stage(offset: number, bytes: Uint8Array): Promise<void> {
    return this.#attempt(`write ${this.paths.data}`, async () => {
      const kept = overlap({ start: offset, end: offset + bytes.length }, this.#window)
      if (!kept) return
      const part = bytes.subarray(kept.start - offset, kept.end - offset)
      const position = kept.start - this.#window.start
      if (
        this.#mark === undefined ||
        overlap(placeOfMark(this.#mark), { start: position, end: position + part.length })
      ) {
        this.#mark = markOf(position, part.subarray(0, MARK_BYTES))
        this.#marking = this.#writeMarked(part, position, this.#mark, this.#marking)
        return this.#marking
      }
      await this.#marking
      await this.#writes(() => this.#write(part, position))
    })
  }

  /** What lies past the end reads as zeros. */
  read(offset: number, into: Uint8Array): Promise<void> {
    return this.#attempt(`read ${this.paths.data}`, async () => {
      into.fill(0, this.#exists ? await readFully(await this.#open(), into, offset - this.#window.start) : 0)
    })
  }

  /** The data is synced first, so that a checkpoint is never ahead of it. */
  save(progress: Checkpoint): Promise<void> {
    const checkpoint = { ...progress, mark: this.#mark }
    return this.#attempt(`write ${this.paths.data}`, async () => {
      if (!this.#exists) return
      await this.#sync()
      await this.#lease.ensure()
      await replaceFile(this.paths.checkpoint, formatCheckpoint(checkpoint))
      this.#checkpoint = checkpoint
    })
  }

  truncate(length: number): Promise<void> {
    return this.#attempt(`write ${this.paths.data}`, async () => {
      await this.#lease.ensure()
      await (await this.#open()).truncate(length)
      if (this.#mark === undefined || placeOfMark(this.#mark).end <= length) return
      this.#mark = undefined
      const start = new Uint8Array(Math.min(length, MARK_BYTES))
      await this.read(this.#window.start, start)
      await this.stage(this.#window.start, start)
    })
  }

  /** Rejects if the file under the working name is no longer the one that was written. */
  requireIntact(length: number): Promise<void> {
    const { data } = this.paths
    return this.#attempt(`read ${data}`, async () => {
      const file = await this.#open()
      const isWhole = (await isAt(file, data)) && (await file.stat()).size >= length
      if (isWhole && (this.#mark === undefined || (await bearsMark(data, this.#mark)))) return
      await this.#closeFile()
      this.#exists = false
      throw swapped(data)
    })
  }

  /** Gives the file its name. */
  commit(length: number): Promise<void> {
    const { finalPath, paths } = this
    const replace = this.#options.replaced !== undefined
    return this.#attempt(`write ${finalPath}`, async () => {
      const file = await this.#open()
      await this.#sync()
      await this.#lease.renew()
      await this.requireIntact(length)
      if (replace) await inheritAccess(file, finalPath)
      await giveName(paths.data, finalPath, replace)
      this.#exists = false
      await this.#closeFile()
      await syncFolder(dirname(finalPath))
      await removeWorkingFiles(paths, false)
      await disk.remove(temporaryFor(finalPath))
    })
  }

  /** The next write makes a new file. */
  async discard(): Promise<void> {
    await this.#lease.renew()
    const file = await this.#file?.catch(swallow)
    const isOurs = this.#exists && (!file || (await isAt(file, this.paths.data)))
    await this.#closeFile().catch(swallow)
    await removeWorkingFiles(this.paths, isOurs)
    this.#exists = this.#isInherited = false
    this.#mark = this.#marking = this.#checkpoint = undefined
  }

  /** A file that no checkpoint is tied to keeps its lock file, whose note then shows that it is ours. */
  async close(): Promise<void> {
    if (this.#exists && this.#file && entryAt(this.paths.data)?.size === 0)
      await this.discard().catch(swallow)
    await this.#closeFile().catch(swallow)
    await this.#lease.release(
      this.#exists && this.#mark !== undefined && this.#checkpoint?.mark !== this.#mark,
    )
    this.#freeNames()
    if (this.#exists) forgetListedParts()
  }

  async #writeMarked(
    bytes: Uint8Array,
    position: number,
    mark: string,
    after?: Promise<void>,
  ): Promise<void> {
    await after
    await this.#lease.renew(leaseNote(this.paths, mark, this.#subjectKey))
    await this.#write(bytes, position)
  }

  async #write(bytes: Uint8Array, position: number): Promise<void> {
    await this.#lease.ensure()
    await writeFully(await this.#open(), bytes, position)
  }

  /** After a failed sync, a second one may report success for data that is lost. So it fails too. */
  #sync(): Promise<void> {
    this.#synced = this.#synced.then(async () => (await this.#open()).sync())
    return this.#synced
  }

  #open(): Promise<DiskFile> {
    this.#file ??= this.#openFile()
    return this.#file
  }

  async #openFile(): Promise<DiskFile> {
    const { O_RDWR, O_CREAT, O_EXCL, O_NOFOLLOW } = constants
    // A link under that name must not lead the download elsewhere.
    const flags = O_RDWR | O_NOFOLLOW | (this.#exists ? 0 : O_CREAT | O_EXCL)
    // A record that has lost its file must not come to stand beside this one.
    if (!this.#exists) await disk.remove(this.paths.checkpoint)
    try {
      const file = await disk.open(this.paths.data, flags, modeBeside(this.#options.replaced))
      this.#exists = true
      return file
    } catch (error) {
      throw codeOf(error) === 'EEXIST' ? swapped(this.paths.data) : error
    }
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

/** Removes what an unfinished download of `finalPath` has left, and nothing else. */
export async function discardPart(finalPath: string): Promise<void> {
  if (!existsSync(dirname(finalPath))) return
  const part = await PartFile.claim(finalPath)
  await part.discard().finally(() => part.close())
}
