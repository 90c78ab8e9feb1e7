// Brings one file of a folder to its place: from what is here already where it can, and otherwise from the network.
import { constants, type Stats } from 'node:fs'
import { chmod, copyFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import pLimit from 'p-limit'
import type { DownloadResult } from '../../download/types.js'
import type { Target } from '../../link/target.js'
import { giveName } from '../../store/output/commit.js'
import { setAttributes } from '../../store/output/copy/attributes.js'
import type { CopyWriter } from '../../store/output/copy/writer.js'
import { swallow } from '../../util/debug-log.js'
import { disk, entryAt, syncFolder, temporaryFor } from '../../util/disk.js'
import { FileExistsError, fileError, RootgetError } from '../../util/errors.js'
import type { Earlier } from './earlier.js'
import { readChecked } from './local.js'
import { SMALL_FILE_BYTES, type FileEntry, type Head } from './records.js'
import type { Found, RemoteFolder } from './remote.js'

/** Each has a file open until its round of syncs. */
const SAVES_AT_ONCE = 128
const LARGE_CHECKS_AT_ONCE = 2

export interface FileParts {
  readonly head: Head
  readonly remote: RemoteFolder
  readonly writer: CopyWriter
  readonly earlier: Earlier
  /** Downloads a large file to `path` in its turn, after `before`, which names files that may hold its blocks. */
  download(target: Target, path: string, before: () => Promise<string[]>): Promise<DownloadResult>
}

/** For the last moment before a file is replaced: fetching the new one can take hours. */
function requireSame(path: string, before: Stats | undefined): void {
  const now = before && entryAt(path)
  if (now && (now.mtimeMs !== before.mtimeMs || now.size !== before.size || now.ino !== before.ino))
    throw new FileExistsError(`${path} was edited during the download, and is left as it is`)
}

export class FilePlacer {
  /** By content: the last of the files that are on their way with it. */
  readonly #coming = new Map<string, Promise<void>>()
  readonly #saving = pLimit(SAVES_AT_ONCE)
  readonly #checking = pLimit(LARGE_CHECKS_AT_ONCE)

  constructor(private readonly parts: FileParts) {}

  /** Returns false if the file was right already. */
  async place(found: Found<FileEntry>): Promise<boolean> {
    const { writer, earlier } = this.parts
    const { name, entry } = found
    const isSmall = entry.size <= SMALL_FILE_BYTES
    const path = await writer.prepare(name)
    const content = earlier.contentOf(entry)
    const stats = entryAt(path)
    const judge = (existing: Stats): ReturnType<Earlier['judge']> => earlier.judge(name, entry, existing)
    const verdict =
      stats && (await (stats.size <= SMALL_FILE_BYTES ? judge(stats) : this.#checking(judge, stats)))
    if (verdict === 'right') {
      // A crash may have come between the new name and the removal of the temporary one.
      if (isSmall && stats?.nlink === 2) await disk.remove(temporaryFor(path)).catch(swallow)
      earlier.confirm(name, content, setAttributes(path, entry, stats) ? undefined : stats)
      return false
    }
    const replaced = verdict === 'replace' ? stats : undefined
    const bring = async (): Promise<void> => {
      await (isSmall ? this.#small(found, path, replaced) : this.#large(found, path, replaced))
      earlier.remember(name, content, !replaced || earlier.wasMade(name))
    }
    // A twin waits for the first of its kind, and then finds it on the disk.
    const first = entry.size === 0 ? undefined : this.#coming.get(content)
    const bringing = first ? first.then(bring, bring) : bring()
    if (!first) this.#coming.set(content, bringing)
    try {
      await bringing
    } finally {
      if (!first) this.#coming.delete(content)
    }
    return true
  }

  async #small(found: Found<FileEntry>, path: string, replaced: Stats | undefined): Promise<void> {
    const { head, remote, writer, earlier } = this.parts
    const { name, entry } = found
    const twin = earlier.pathWith(earlier.contentOf(entry))
    const atHand = entry.size === 0 ? new Uint8Array() : twin !== undefined && readChecked(twin, entry, head)
    const bytes = atHand || (await remote.smallFile(found, head))
    await this.#saving(() => {
      requireSame(path, replaced)
      return writer.saveFile(name, bytes, entry, replaced)
    })
  }

  /** It arrives under a working name, which no name in the folder can clash with, and gets its own when it is complete. */
  async #large(found: Found<FileEntry>, path: string, replaced: Stats | undefined): Promise<void> {
    const { head, remote, writer, earlier } = this.parts
    const { name, entry } = found
    const working = `${temporaryFor(path)}.new`
    const offerBlocks = async (): Promise<string[]> => {
      await writer.prepare(name)
      await disk.remove(working)
      const twin = earlier.pathWith(earlier.contentOf(entry))
      const stats = twin === undefined ? undefined : entryAt(twin)
      // The engine checks a copy of the twin, and mends it if it has been edited.
      if (twin !== undefined && stats?.isFile() && twin !== path) await copyTo(twin, working).catch(swallow)
      return replaced ? [path] : []
    }
    try {
      await this.parts.download(await remote.targetOf(found, head), working, offerBlocks)
      if (replaced) await chmod(working, replaced.mode & 0o777).catch(swallow)
      setAttributes(working, entry)
      await writer.prepare(name)
      requireSame(path, replaced)
      await giveName(working, path, replaced !== undefined)
      await syncFolder(dirname(path))
    } catch (error) {
      await disk.remove(working).catch(swallow)
      const { message, exitCode } = fileError(error, `write ${path}`)
      throw new RootgetError(message.includes(path) ? message : `${path}: ${message}`, exitCode, {
        cause: error,
      })
    }
  }
}

async function copyTo(from: string, to: string): Promise<void> {
  await copyFile(from, to, constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE)
  const file = await disk.open(to, 'r')
  await file.sync().finally(() => file.close())
}
