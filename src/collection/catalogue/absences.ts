// "Could not see it" is not "deleted". This tells the two apart, for files that were listed and are not found.
import type { Dirent } from 'node:fs'
import { lstat, readdir } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { swallow } from '../../util/debug-log.js'
import { fileError } from '../../util/errors.js'
import { isWithin } from '../../util/paths.js'
import type { Mounts } from './mounts.js'
import type { Skip } from './watch.js'

/** A folder that keeps files out of sight. */
export interface Obstacle {
  readonly folder: string
  /** A sentence for the user. */
  readonly reason: string
  /** It looks as if it had been emptied, and the user may say that it was. */
  readonly looksEmptied: boolean
}

export interface Verdicts {
  readonly deleted: string[]
  /** There again, though the last scan missed them. */
  readonly back: string[]
  readonly hidden: Map<Obstacle, string[]>
}

export interface AbsenceOptions {
  readonly allowEmpty: boolean
  readonly mounts: Mounts
  readonly skip: Skip
}

/** What is in a folder, by exact name: a file system that ignores case would find a renamed file by its old one. */
type View = { readonly entries: ReadonlyMap<string, Dirent> } | { readonly obstacle: Obstacle }

const isLeaf = (entry: Dirent): boolean => entry.isFile() || entry.isSymbolicLink()

const NOTHING: View = { entries: new Map() }

/** Differs once another folder has taken the name, as a mount point does when its disk goes. */
const identityOf = (folder: string): Promise<string | undefined> =>
  lstat(folder).then(({ dev, ino, birthtimeMs }) => `${dev} ${ino} ${birthtimeMs}`, swallow)

export class Absences {
  readonly #top: string
  readonly #options: AbsenceOptions
  /** Of each folder, when a file was last seen under it in this run. */
  readonly #identities = new Map<string, string>()

  constructor(top: string, options: AbsenceOptions) {
    this.#top = top
    this.#options = options
  }

  /** Takes note of the folders that these files lie in. */
  async remember(files: readonly string[]): Promise<void> {
    const witnesses = new Map<string, string>()
    for (const file of files) {
      for (let folder = dirname(file); !witnesses.has(folder); folder = dirname(folder))
        witnesses.set(folder, file)
    }
    for (const [folder, file] of witnesses) {
      const identity = await identityOf(folder)
      if (!identity || identity === this.#identities.get(folder)) continue
      // The disk may have gone since the file was found.
      if (!(await lstat(file).catch(swallow))) continue
      this.#identities.set(folder, identity)
      await this.#options.mounts.notice(folder)
    }
    await this.#options.mounts.save()
  }

  async judge(files: Iterable<string>): Promise<Verdicts> {
    const { allowEmpty, mounts, skip } = this.#options
    const views = new Map<string, View>()
    const viewOf = async (folder: string): Promise<View> => {
      const view = views.get(folder) ?? (await this.#look(folder, viewOf))
      views.set(folder, view)
      return view
    }
    const verdicts: Verdicts = { deleted: [], back: [], hidden: new Map() }
    const hide = (file: string, obstacle: Obstacle): void => {
      const others = verdicts.hidden.get(obstacle)
      if (others) others.push(file)
      else verdicts.hidden.set(obstacle, [file])
    }
    const seen = new Map<string, View>()
    // A disk that goes or comes while the folders are read shows in one of the two looks at the mounts.
    const lostBefore = await mounts.lost()
    for (const file of files) seen.set(file, await viewOf(dirname(file)))
    const lost = new Set([...lostBefore, ...(await mounts.lost())])
    const unmounted = allowEmpty
      ? []
      : [...lost].map((folder) => ({ folder, reason: `${folder} is no longer mounted`, looksEmptied: true }))
    for (const [file, view] of seen) {
      const mount = unmounted.find(({ folder }) => isWithin(folder, file))
      const found = 'entries' in view ? view.entries.get(basename(file)) : undefined
      if (found && (isLeaf(found) || found.isDirectory()) && !skip(file, found.isDirectory()))
        verdicts.back.push(file)
      else if (mount) hide(file, mount)
      else if ('obstacle' in view) hide(file, view.obstacle)
      else verdicts.deleted.push(file)
    }
    return verdicts
  }

  /** Call it when every file has been looked for. A mount point that is gone, and hides none, is forgotten. */
  async forgetUnusedMounts(hidden: readonly string[]): Promise<void> {
    const { mounts } = this.#options
    for (const folder of await mounts.lost()) {
      if (!hidden.some((file) => isWithin(folder, file))) mounts.forget(folder)
    }
    await mounts.save()
  }

  async #look(folder: string, viewOf: (folder: string) => Promise<View>): Promise<View> {
    if (folder !== this.#top) {
      const above = await viewOf(dirname(folder))
      if ('obstacle' in above) return above
      if (!above.entries.get(basename(folder))?.isDirectory()) {
        this.#identities.delete(folder)
        return NOTHING
      }
    }
    let entries: Dirent[]
    try {
      entries = await readdir(folder, { withFileTypes: true })
    } catch (error) {
      return { obstacle: { folder, reason: fileError(error, `read ${folder}`).message, looksEmptied: false } }
    }
    if (!this.#options.allowEmpty && !(await this.#hasFile(folder, entries))) {
      const wasSeenEmptied = folder !== this.#top && (await this.#isSameAsBefore(folder))
      const reason = `${folder} is empty, as it would be if its disk were not mounted`
      if (!wasSeenEmptied) return { obstacle: { folder, reason, looksEmptied: true } }
    }
    return { entries: new Map(entries.map((entry) => [entry.name, entry])) }
  }

  async #isSameAsBefore(folder: string): Promise<boolean> {
    const before = this.#identities.get(folder)
    return before !== undefined && before === (await identityOf(folder))
  }

  /** At any depth: a bare mount point may hold other mount points. */
  async #hasFile(folder: string, entries: readonly Dirent[]): Promise<boolean> {
    const { skip } = this.#options
    if (entries.some((entry) => isLeaf(entry) && !skip(join(folder, entry.name), false))) return true
    for (const entry of entries) {
      const path = join(folder, entry.name)
      if (!entry.isDirectory() || skip(path, true)) continue
      const inner = await readdir(path, { withFileTypes: true }).catch(swallow)
      if (inner && (await this.#hasFile(path, inner))) return true
    }
    return false
  }
}
