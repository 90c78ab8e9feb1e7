// Node's recursive watch takes one watch for each file on Linux. This takes one for each folder.
import { type Dirent, type FSWatcher, watch } from 'node:fs'
import { readdir } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { Notifier } from '../../util/async.js'
import { fileError, messageOf, throwIfInterrupted } from '../../util/errors.js'
import { foldCase, isWithin } from '../../util/paths.js'
import { entryAt } from '../holdings/files.js'
import { REVIEW_MS } from '../holdings/holdings.js'

/** A file is taken up once nothing has happened to it for this long, since it may be being written. */
const SETTLE_MS = 400
/** How often everything is looked at if some folder cannot be watched. */
const POLL_MS = 10_000
/** No event tells of a disk that is mounted again. */
const LOOK_AGAIN_MS = 5000

export interface FolderChanges {
  /** Regular files that are new, or may have changed. */
  readonly present: string[]
  /** The same, of folders and symbolic links. */
  readonly others: string[]
  /** What is no longer found, for whatever reason. */
  readonly gone: string[]
}

interface Findings {
  readonly present: Set<string>
  readonly others: Set<string>
  readonly gone: string[]
}

interface Folder {
  readonly children: Set<string>
  /** The children's names, with case folded. */
  readonly folded: Set<string>
  watcher?: FSWatcher
}

/** Whether to pass over a path, and all under it. */
export type Skip = (path: string, isFolder: boolean) => boolean

export interface WatchOptions {
  readonly skip: Skip
  readonly signal: AbortSignal
  readonly onNote: (text: string) => void
}

/** Finds what is under a folder, and then their changes. Symbolic links are not followed. */
export class FolderWatch {
  readonly #top: string
  readonly #options: WatchOptions
  readonly #folders = new Map<string, Folder>()
  /** The time of the last event on each path. */
  readonly #touched = new Map<string, number>()
  readonly #events = new Notifier()
  readonly #again = new Set<string>()
  #againAt = Infinity
  #scannedAt = -Infinity
  #blind = false

  constructor(folder: string, options: WatchOptions) {
    this.#top = folder
    this.#options = options
  }

  /** The first call gives every file. Later ones wait for changes. */
  async next(): Promise<FolderChanges> {
    const changes: Findings = { present: new Set(), others: new Set(), gone: [] }
    const visited = new Set<string>()
    for (const settled of await this.#settledPaths()) {
      const path = this.#startFor(settled)
      if (visited.has(path)) continue
      visited.add(path)
      if (path !== this.#top) {
        await this.#visit(path, changes)
        // A folder's time changes with its list of names.
        if (dirname(path) !== this.#top && this.#folders.has(dirname(path))) changes.others.add(dirname(path))
      } else {
        this.#blind = false
        await this.#scan(path, changes)
        this.#scannedAt = performance.now()
      }
    }
    return { present: [...changes.present], others: [...changes.others], gone: changes.gone }
  }

  /** Makes `next` scan a folder again in a while. */
  lookAgain(folder: string): void {
    this.#again.add(isWithin(this.#top, folder) ? folder : this.#top)
    this.#againAt = Math.min(this.#againAt, performance.now() + LOOK_AGAIN_MS)
  }

  close(): void {
    for (const { watcher } of this.#folders.values()) watcher?.close()
  }

  async #settledPaths(): Promise<string[]> {
    for (;;) {
      const now = performance.now()
      const untilScan = this.#scannedAt + (this.#blind ? POLL_MS : REVIEW_MS) - now
      if (untilScan <= 0) return [this.#top]
      const settled = [...this.#touched].flatMap(([path, time]) => (now - time >= SETTLE_MS ? path : []))
      for (const path of settled) this.#touched.delete(path)
      if (now >= this.#againAt) {
        for (const folder of this.#again) settled.push(folder)
        this.#again.clear()
        this.#againAt = Infinity
      }
      if (settled.length > 0) return settled
      const wait = this.#touched.size > 0 ? SETTLE_MS / 2 : Math.min(untilScan, this.#againAt - now)
      await this.#events.next(this.#options.signal, wait)
    }
  }

  /** Where to look, to learn what has become of `path`. */
  #startFor(path: string): string {
    if (path === this.#top) return path
    const parent = this.#folders.get(dirname(path))
    if (!parent) return this.#startFor(dirname(path))
    // Only the folder's list shows a name that is not UTF-8.
    if (basename(path).includes('\ufffd')) return dirname(path)
    // Where case is ignored, a renamed file still answers to its old name: only the folder's list tells.
    const hasTwin = !parent.children.has(path) && parent.folded.has(foldCase(basename(path)))
    return hasTwin ? dirname(path) : path
  }

  #touch(path: string): void {
    const wasIdle = this.#touched.size === 0
    this.#touched.set(path, performance.now())
    if (wasIdle) this.#events.notify()
  }

  /** `listed` is what the parent folder says about `path`, which saves a call. */
  async #visit(
    path: string,
    changes: Findings,
    listed?: Pick<Dirent, 'isFile' | 'isDirectory' | 'isSymbolicLink'>,
  ): Promise<void> {
    const parent = this.#folders.get(dirname(path))
    if (!parent) return
    let entry = listed
    try {
      // Node reads bytes that are not UTF-8 as this character, and the name then leads nowhere.
      if (listed && basename(path).includes('\ufffd') && !entryAt(path)) {
        if (this.#options.skip(path, listed.isDirectory())) return
        return this.#options.onNote(`skipped ${path}: its name is not UTF-8`)
      }
      entry ??= entryAt(path)
    } catch (error) {
      return this.#options.onNote(messageOf(error))
    }
    if (entry && this.#options.skip(path, entry.isDirectory())) entry = undefined
    const isLeaf = entry?.isFile() || entry?.isSymbolicLink()
    const sameKind = this.#folders.has(path) ? entry?.isDirectory() : isLeaf
    if (parent.children.has(path) && !sameKind) this.#forget(path, changes)
    if (!entry) return
    if (!isLeaf && !entry.isDirectory()) {
      return this.#options.onNote(`skipped ${path}: it is a device, a pipe or a socket`)
    }
    parent.children.add(path)
    parent.folded.add(foldCase(basename(path)))
    changes[entry.isFile() ? 'present' : 'others'].add(path)
    if (entry.isDirectory()) await this.#scan(path, changes)
  }

  async #scan(path: string, changes: Findings): Promise<void> {
    throwIfInterrupted(this.#options.signal)
    const folder = this.#folders.get(path) ?? { children: new Set<string>(), folded: new Set<string>() }
    this.#folders.set(path, folder)
    // The folder may have been replaced by another of the same name.
    const earlier = folder.watcher
    folder.watcher = this.#watch(path)
    earlier?.close()
    let entries
    try {
      entries = await readdir(path, { withFileTypes: true })
    } catch (cause) {
      // What cannot be read is not taken for deleted, or an unmounted disk would empty every follower.
      const error = fileError(cause, `read ${path}`)
      if (path === this.#top && this.#scannedAt === -Infinity) throw error
      return this.#options.onNote(error.message)
    }
    const listed = new Map(entries.map((entry) => [join(path, entry.name), entry]))
    for (const child of folder.children) if (!listed.has(child)) this.#forget(child, changes)
    for (const child of [...listed.keys()].sort()) await this.#visit(child, changes, listed.get(child))
  }

  #watch(path: string): FSWatcher | undefined {
    try {
      return watch(path, { persistent: false }, (_, name) => {
        if (name) this.#touch(join(path, name))
        // That is also how a folder tells of its own removal, and the top one has no parent to do so.
        if (!name || (path === this.#top && name === basename(path))) this.#touch(path)
      }).on('error', () => this.#touch(path))
    } catch (error) {
      if (!this.#blind) this.#options.onNote(`${fileError(error, `watch ${path}`).message}; polling instead`)
      this.#blind = true
      return undefined
    }
  }

  #forget(path: string, changes: Findings): void {
    const folder = this.#folders.get(path)
    folder?.watcher?.close()
    for (const child of folder?.children ?? []) this.#forget(child, changes)
    changes.present.delete(path)
    changes.others.delete(path)
    this.#folders.delete(path)
    changes.gone.push(path)
    const parent = this.#folders.get(dirname(path))
    parent?.children.delete(path)
    parent?.folded.delete(foldCase(basename(path)))
  }
}
