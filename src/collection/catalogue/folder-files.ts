import { dirname } from 'node:path'
import { log } from '../../util/debug-log.js'
import { DiskError, messageOf, throwIfInterrupted } from '../../util/errors.js'
import { countText } from '../../util/format.js'
import { foldCase, isWithin } from '../../util/paths.js'
import type { SchemeName } from '../../verify/types.js'
import type { Choice } from '../choice.js'
import { nameIn, timeIn } from '../holdings/files.js'
import { FILE_BATCH, type Holdings } from '../holdings/holdings.js'
import type { Holding } from '../holdings/journal.js'
import { untilAborted } from '../stages.js'
import { batchesOf } from '../turns.js'
import type { Absences, Obstacle } from './absences.js'
import type { FolderCatalog } from './folder-catalog.js'
import { listingOfFile, listingOfOther } from './listings.js'
import type { FolderChanges } from './watch.js'

const IF_MEANT = 'If the files are meant to be gone, start with --allow-empty'

export interface FolderFilesOptions {
  readonly scheme?: SchemeName
  readonly leafSize?: number
  readonly catalog?: FolderCatalog
  readonly absences: Absences
  readonly choice: Choice
  readonly signal: AbortSignal
  /** Asks for another scan of a folder, in a while. */
  readonly lookAgain: (folder: string) => void
  readonly onFile?: (file: Holding) => void
  readonly onProgress?: (path: string, bytes: number) => void
  readonly onNote: (text: string) => void
}

/** The files of one folder, under their names in it. The node may know them by other names too. */
export class FolderFiles {
  /** Why some files are listed though they cannot be seen, for as long as that lasts. */
  warning: string | undefined
  readonly #holdings: Holdings
  readonly #folder: string
  readonly #options: FolderFilesOptions
  /** The URN of each file that was served in this run. */
  readonly #served = new Map<string, string>()
  /** Found, but not read or hashed. What was listed for them stands. */
  readonly #unread = new Set<string>()
  /** Not found, and not known to be deleted. */
  readonly #missing = new Set<string>()

  constructor(holdings: Holdings, folder: string, options: FolderFilesOptions) {
    this.#holdings = holdings
    this.#folder = folder
    this.#options = options
  }

  /** Takes the first scan. Fails, having signed nothing, if the whole folder is out of sight. */
  async start({ present, others }: FolderChanges): Promise<void> {
    const { catalog, absences, choice } = this.#options
    const recorded = [...this.#holdings.list()].filter(({ path }) => isWithin(this.#folder, path))
    const isChosen = (path: string, isFolder = false): boolean =>
      choice.has(nameIn(this.#folder, path), isFolder)
    const unchosen = recorded.filter(({ path, origin }) => !origin && !isChosen(path))
    await Promise.all(unchosen.map(({ path }) => this.#holdings.remove(path)))
    await this.#serveAll(present)
    const found = new Set(await this.#listOthers(others))
    const recalled = await catalog?.recall(
      recorded.map(({ urn, size, path, stamp }) => ({
        urn,
        size,
        name: nameIn(this.#folder, path),
        mtimeMs: timeIn(stamp),
      })),
    )
    const stale = recorded.filter(({ state }) => state === 'missing').map(({ path }) => path)
    for (const path of [...(recalled ?? []), ...stale]) {
      if (!isChosen(path, catalog?.get(path)?.kind === 'folder')) catalog?.set(path, undefined)
      else if (!this.#served.has(path) && !this.#unread.has(path) && !found.has(path)) this.#missing.add(path)
    }
    const hidden = await this.#dropDeleted()
    for (const [{ folder, reason, looksEmptied }, count] of hidden) {
      if (!looksEmptied || !isWithin(folder, this.#folder)) continue
      throw new DiskError(`${reason}: not publishing the loss of ${countText(count, 'file')}. ${IF_MEANT}`)
    }
    // What stands where a file was listed, and cannot be carried, takes that entry out.
    await this.#listOthers((recalled ?? []).filter((path) => found.has(path)))
    await absences.forgetUnusedMounts([...this.#missing])
    this.#warnOf(hidden)
    await catalog?.sign()
  }

  async apply({ present, others, gone }: FolderChanges): Promise<void> {
    for (const path of gone) {
      this.#missing.add(path)
      this.#unread.delete(path)
    }
    await this.#serveAll(present)
    await this.#listOthers(others)
    this.#warnOf(await this.#dropDeleted())
    await this.#options.catalog?.sign()
  }

  async #serveAll(present: readonly string[]): Promise<void> {
    const { absences, signal, onNote } = this.#options
    for (const path of present) this.#missing.delete(path)
    await absences.remember(present).catch((error: unknown) => onNote(messageOf(error)))
    for (const batch of untilAborted(batchesOf(present, FILE_BATCH), signal)) {
      for (const { path, serving } of batch.map((each) => ({
        path: each,
        serving: this.#serve(each).catch(messageOf),
      }))) {
        const file = await serving
        if (typeof file !== 'string') this.#take(file)
        else {
          this.#unread.add(path)
          if (!signal.aborted) onNote(file)
        }
      }
    }
    throwIfInterrupted(signal)
    await this.#holdings.commit()
  }

  /** Lists folders and links. Returns those that are there. */
  async #listOthers(paths: readonly string[]): Promise<string[]> {
    const { catalog, choice, onNote } = this.#options
    const found: string[] = []
    for (const path of paths) {
      const name = nameIn(this.#folder, path)
      try {
        const other = listingOfOther(this.#folder, name)
        if (!other) continue
        const { listing, fault } = other
        found.push(path)
        this.#missing.delete(path)
        this.#unread.delete(path)
        if (fault) onNote(`skipped ${path}: ${fault}`)
        else if (!catalog && listing?.kind === 'link') onNote(`skipped ${path}: it is a symbolic link`)
        catalog?.set(path, choice.has(name, listing?.kind === 'folder') ? listing : undefined)
        this.#served.delete(path)
        if (this.#holdings.get(path)) await this.#holdings.remove(path)
      } catch (error) {
        this.#unread.add(path)
        onNote(messageOf(error))
      }
    }
    return found
  }

  async #serve(path: string): Promise<Holding> {
    const { scheme, leafSize, signal, onProgress } = this.#options
    const name = nameIn(this.#folder, path)
    // Asking only once keeps two folders that overlap from hashing a file in turns for ever.
    const wishes = this.#served.has(path) && this.#holdings.get(path) ? {} : { name, scheme, leafSize }
    const holding = await this.#holdings.serve(path, {
      ...wishes,
      signal,
      indexLater: true,
      onProgress: onProgress && ((bytes) => onProgress(path, bytes)),
    })
    return holding.name === name ? holding : { ...holding, name }
  }

  #take(file: Holding): void {
    this.#unread.delete(file.path)
    this.#options.catalog?.set(file.path, listingOfFile(file))
    if (this.#served.get(file.path) === file.urn) return
    this.#served.set(file.path, file.urn)
    this.#options.onFile?.(file)
  }

  /** Lets go of the missing files that are deleted. Returns what hides the others, and how many listed ones. */
  async #dropDeleted(): Promise<Map<Obstacle, number>> {
    const { absences, catalog, lookAgain, onNote } = this.#options
    const counts = new Map<Obstacle, number>()
    if (this.#missing.size === 0) return counts
    const { deleted, back, hidden } = await absences.judge(this.#missing)
    for (const path of back) lookAgain(dirname(path))
    for (const [obstacle, paths] of hidden) {
      const isFolder = (path: string): boolean => catalog?.get(path)?.kind === 'folder'
      // Where no file is lost, no disk is, and the folders were simply removed.
      if (obstacle.looksEmptied && paths.every(isFolder)) {
        for (const path of paths) deleted.push(path)
        continue
      }
      lookAgain(obstacle.folder)
      const listed = paths.filter((path) => catalog?.get(path) && !isFolder(path)).length
      if (listed > 0) counts.set(obstacle, listed)
    }
    // A file whose name has changed in case keeps its old one until it can be listed under the new.
    const unlisted = new Set([...this.#unread].filter((path) => !catalog?.get(path)).map(foldCase))
    const forgotten: string[] = []
    for (const path of deleted.filter((each) => !unlisted.has(foldCase(each)))) {
      log('info', 'catalogue', () => `${path} is deleted`)
      this.#missing.delete(path)
      const wasListed = catalog?.get(path) !== undefined
      catalog?.set(path, undefined)
      const wasServed = this.#served.delete(path)
      if (wasServed) onNote(`${path} is gone, and no longer served`)
      const holding = this.#holdings.get(path)
      if (holding && (wasServed || wasListed || holding.state === 'missing')) forgotten.push(path)
    }
    await Promise.all(forgotten.map((path) => this.#holdings.remove(path)))
    return counts
  }

  #warnOf(hidden: Map<Obstacle, number>): void {
    const warnings = [...hidden].map(([{ reason, looksEmptied }, count]) => {
      const kept = `${reason}: keeping ${countText(count, 'file')} in the catalogue`
      return looksEmptied ? `${kept}. ${IF_MEANT}` : kept
    })
    for (const warning of warnings) {
      log('debug', 'catalogue', () => warning)
      this.#options.onNote(warning)
    }
    this.warning = warnings[0]
  }
}
