// Changes one file of a followed folder. It writes only inside the folder, and replaces or deletes only what it fetched.
import { hash } from 'node:crypto'
import { createReadStream, type Stats } from 'node:fs'
import { chmod, chown, lstat, rmdir } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import pLimit from 'p-limit'
import type { Client } from '../../client.js'
import { FileSet } from '../../download/file-set.js'
import { pathFor } from '../../download/placement.js'
import { mismatchOf } from '../../download/trust/whole-check.js'
import { safeRelativePath } from '../../link/names.js'
import { log, swallow } from '../../util/debug-log.js'
import { disk, replaceFile, syncFolder } from '../../util/disk.js'
import { FileExistsError, FormatError } from '../../util/errors.js'
import { foldCase, isWithin } from '../../util/paths.js'
import { parseUrn } from '../../verify/roots.js'
import type { Root } from '../../verify/types.js'
import type { Entry } from '../holdings/entries.js'
import { entryAt, STAGING_PREFIX, stampOf } from '../holdings/files.js'
import type { Holdings } from '../holdings/holdings.js'
import type { Holding } from '../holdings/journal.js'
import { MadeFolders } from './made-folders.js'

const DOWNLOADS_AT_ONCE = 8
/** A peer that lacks a file now is asked again in the next round. */
const PEER_WAIT_MS = 10_000

export interface FileOptions {
  /** Absolute, without symbolic links. */
  readonly dir: string
  readonly stateFolder: string
  readonly catalog: string
  readonly signal: AbortSignal
  readonly peersFor: (entry: Entry) => string[]
  readonly onFile: (change: 'fetched' | 'deleted', file: Holding) => void
}

const isUnchanged = (before: Stats | undefined, now: Stats | undefined): boolean =>
  (before && stampOf(before)) === (now && stampOf(now))

/** Gives `path` the owner, where that is allowed, and the mode of the file that it replaces. No set-id bit goes to new content. */
async function inherit(path: string, old: Stats): Promise<void> {
  const [fresh, mode] = [await lstat(path), old.mode & 0o777]
  if (fresh.uid !== old.uid || fresh.gid !== old.gid) await chown(path, old.uid, old.gid).catch(swallow)
  if ((fresh.mode & 0o777) !== mode) await chmod(path, mode)
}

export class FollowedFiles {
  readonly #client: Client
  readonly #holdings: Holdings
  readonly #options: FileOptions
  readonly #folders: MadeFolders
  readonly #set = new FileSet({ width: () => DOWNLOADS_AT_ONCE })
  readonly #checks = pLimit(DOWNLOADS_AT_ONCE)
  /** Two names may be one to the file system, so a look at a name and the rename to it go together. */
  readonly #naming = pLimit(1)
  readonly #staging: string

  constructor(client: Client, holdings: Holdings, options: FileOptions) {
    this.#client = client
    this.#holdings = holdings
    this.#options = options
    this.#staging = join(options.dir, STAGING_PREFIX + options.catalog.slice(0, 16))
    this.#folders = new MadeFolders(options.dir)
    for (const { path, origin } of this.recorded()) {
      if (origin?.fetched) this.#folders.recall(path, origin.foundFolders ?? 0)
    }
  }

  /** The files in the folder that were fetched from this catalogue, or found as it lists them. */
  recorded(): Holding[] {
    const { dir, catalog } = this.#options
    return [...this.#holdings.list()].filter(
      ({ path, origin }) => origin?.catalog === catalog && isWithin(dir, path),
    )
  }

  async pathOf(name: string): Promise<string> {
    const safe = safeRelativePath(name)
    if (!safe || foldCase(safe).startsWith(STAGING_PREFIX))
      throw new FormatError('the name is not a safe relative path')
    const path = await pathFor(safe, { dir: this.#options.dir })
    if (isWithin(foldCase(this.#options.stateFolder), foldCase(path)))
      throw new FormatError('the name leads into the state folder')
    return path
  }

  /** Makes `entry` be there. `copies` gives a local path for each content that has one. */
  async place(entry: Entry, copies: Map<string, string>): Promise<void> {
    const { catalog, signal, onFile } = this.#options
    const { name, urn, size } = entry
    const root = parseUrn(urn)
    if (root?.urn !== urn) throw new FormatError('its URN is of an unknown kind')
    const path = await this.pathOf(name)
    const [stats, holding] = [await entryAt(path), this.#holdings.get(path)]
    if (stats && !stats.isFile())
      throw new FileExistsError('something that is not a regular file has that name')
    if (stats && holding?.urn === urn && holding.origin && this.#holdings.isCurrent(holding, stampOf(stats)))
      return
    // The stamp is of the moment when the content was known, so that an edit since then shows.
    const record = (fetched: boolean, known: Stats): Promise<Holding> => {
      const foundFolders = this.#folders.foundAbove(path) || undefined
      const origin = { catalog, urn, fetched, foundFolders }
      return this.#holdings.serve(path, { name, known: { urn, size, stamp: stampOf(known) }, origin })
    }
    if (
      stats?.size === size &&
      !(await this.#checks(() => mismatchOf(path, size, { root, checksums: [] }, signal)))
    ) {
      log('debug', 'follow', () => `${name} is there already`)
      const { origin } = holding ?? {}
      return void (await record(origin?.catalog === catalog && origin.fetched && origin.urn === urn, stats))
    }
    if (stats && !(await this.#isOurs(holding, stats))) {
      throw new FileExistsError(
        'a file that was not fetched from this catalogue, or was edited since, has that name',
      )
    }
    log('info', 'follow', () => `${stats ? 'replacing' : 'fetching'} ${name}`)
    const staged = await this.#stage(entry, root, () =>
      copies.get(urn) === path ? undefined : copies.get(urn),
    )
    if (stats) await inherit(staged, stats)
    await this.#folders.makeAbove(await this.pathOf(name))
    const placed = await this.#naming(async () => {
      if (!isUnchanged(stats, await entryAt(path)))
        throw new FileExistsError('it changed during the download')
      await disk.rename(staged, path)
      return lstat(path)
    })
    await syncFolder(dirname(path))
    copies.set(urn, path)
    onFile('fetched', await record(true, placed))
  }

  /**
   * The file of `holding` is listed as `name` now, which this file system takes for its old name, `spelled`.
   * Its record moves over, and what `follow` made gets the new spelling.
   */
  async respell(holding: Holding, spelled: string, name: string): Promise<void> {
    const { dir, signal } = this.#options
    const { origin, urn } = holding
    const path = await this.pathOf(name)
    log('info', 'follow', () => `${holding.name} and ${name} are one file here`)
    if (origin?.fetched) {
      for (let [from, to] = [spelled, path]; from !== dir; [from, to] = [dirname(from), dirname(to)]) {
        const isOurs = from === spelled || this.#folders.has(from)
        if (isOurs && basename(from) !== basename(to))
          await disk.rename(from, join(dirname(from), basename(to)))
      }
      this.#folders.recall(path, origin.foundFolders ?? 0)
    }
    const { scheme, leafSize } = parseUrn(urn) ?? {}
    // The new name may have a record of its own, which says more only if the file was fetched under it.
    const known = this.#holdings.get(path)?.origin
    await this.#holdings.serve(path, {
      name,
      scheme,
      leafSize,
      signal,
      origin: known?.fetched ? known : origin,
    })
    await this.#holdings.remove(holding.path)
  }

  /** Forgets a file, and deletes it if it is as it was fetched. If `mayDelete` refuses, all stays, and this gives false. */
  async drop(holding: Holding, mayDelete: () => boolean): Promise<boolean> {
    const { path } = holding
    const stats = await entryAt(path)
    if (stats?.isFile() && (await this.#isOurs(holding, stats)) && isUnchanged(stats, await entryAt(path))) {
      if (!mayDelete()) return false
      log('info', 'follow', () => `deleting ${holding.name}`)
      await disk.remove(path)
      this.#options.onFile('deleted', holding)
      await this.#folders.removeEmptyAbove(path)
    } else if (stats) log('info', 'follow', () => `leaving ${holding.name}: the user had it, or edited it`)
    await this.#holdings.remove(path)
    return true
  }

  async tidy(): Promise<void> {
    await rmdir(this.#staging).catch(swallow)
  }

  /** The file is still what this catalogue put there. */
  async #isOurs(holding: Holding | undefined, stats: Stats): Promise<boolean> {
    const { origin } = holding ?? {}
    if (!holding || origin?.catalog !== this.#options.catalog || !origin.fetched) return false
    if (holding.stamp === stampOf(stats)) return holding.urn === origin.urn
    const root = parseUrn(origin.urn)
    if (!root) return false
    return !(await mismatchOf(holding.path, stats.size, { root, checksums: [] }, this.#options.signal))
  }

  /** Gets the content into the staging folder, from a local copy if one still has it. */
  async #stage(entry: Entry, root: Root, findCopy: () => string | undefined): Promise<string> {
    const { signal, peersFor } = this.#options
    const staged = join(this.#staging, hash('sha256', entry.name).slice(0, 32))
    const { size } = entry
    const target = { root, size, checksums: [], mirrors: [], trees: [], notes: [], peers: [] }
    const options = { output: staged, overwrite: true, signal, peerTimeoutMs: PEER_WAIT_MS }
    await this.#set.fetch(target, async () => {
      const copy = findCopy()
      await disk.makeFolder(this.#staging)
      if (copy) await replaceFile(staged, createReadStream(copy).on('error', swallow)).catch(swallow)
      return this.#client.download({ ...target, peers: peersFor(entry) }, options)
    })
    return staged
  }
}
