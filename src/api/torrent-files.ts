// The files on disk that a new torrent is made of.
import type { Stats } from 'node:fs'
import { open, readdir, stat, type FileHandle } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { STAGING_PREFIX } from '../collection/holdings/entries.js'
import { stampOf } from '../collection/holdings/files.js'
import { Selection, type Patterns } from '../link/selection.js'
import type { NewFile } from '../link/torrent/writer.js'
import { entryAt, readFully } from '../util/disk.js'
import { DiskError, fileError, throwIfInterrupted, UsageError } from '../util/errors.js'
import { quoted } from '../util/text.js'

const statOf = (path: string): Promise<Stats> =>
  stat(path).catch((error: unknown) => {
    throw fileError(error, `read ${path}`)
  })

export class TorrentFiles {
  readonly files: NewFile[] = []
  readonly notes: string[] = []
  readonly #stamps = new Map<string, string>()
  #open: FileHandle | undefined

  /** `top` is absolute. Symbolic links under it are not followed. */
  static async find(top: string, patterns: Patterns, signal: AbortSignal | undefined): Promise<TorrentFiles> {
    const selection = new Selection(patterns)
    const found = new TorrentFiles()
    const name = basename(top)
    const stats = await statOf(top)
    if (!stats.isFile() && !stats.isDirectory()) throw new UsageError(`${top} is neither a file nor a folder`)
    const below: string[][] = []
    async function walk(above: string[]): Promise<void> {
      throwIfInterrupted(signal)
      const folder = join(top, ...above)
      const entries = await readdir(folder, { withFileTypes: true }).catch((error: unknown) => {
        throw fileError(error, `read ${folder}`)
      })
      for (const entry of entries.filter((each) => !each.name.startsWith(STAGING_PREFIX))) {
        const parts = [...above, entry.name]
        if (entry.name.includes('\ufffd') && !entryAt(join(folder, entry.name)))
          found.notes.push(`left out ${quoted(parts.join('/'))}: its name is not UTF-8`)
        else if (entry.isDirectory()) await walk(parts)
        else if (entry.isFile()) below.push(parts)
        else if (selection.has(parts.join('/')))
          found.notes.push(`left out ${quoted(parts.join('/'))}: it is not a regular file`)
      }
    }
    if (stats.isFile()) below.push([])
    else await walk([])
    for (const parts of selection.pick(below, (each) => each.join('/') || name)) {
      throwIfInterrupted(signal)
      const path = join(top, ...parts)
      const each = await statOf(path)
      found.#stamps.set(path, stampOf(each))
      found.files.push({ path, spelled: [name, ...parts], size: each.size, isExecutable: (each.mode & 0o100) !== 0 })
    }
    return found
  }

  /** Each file is read from its start to its end before the next. */
  async read({ path, size }: NewFile, into: Uint8Array, position: number): Promise<void> {
    try {
      this.#open ??= await open(path)
      const isWhole = (await readFully(this.#open, into, position)) === into.length
      if (isWhole && position + into.length < size) return
      if (!isWhole || stampOf(await this.#open.stat()) !== this.#stamps.get(path))
        throw new DiskError(`${path} changed while it was being hashed`)
      await this.close()
    } catch (error) {
      throw fileError(error, `read ${path}`)
    }
  }

  async close(): Promise<void> {
    await this.#open?.close()
    this.#open = undefined
  }
}
