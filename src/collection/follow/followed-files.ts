// Changes one file of a followed folder. It replaces only what matched the catalogue, and deletes only what it fetched.
import { lstatSync, type Stats } from 'node:fs'
import { chmod, chown } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import pLimit from 'p-limit'
import { mismatchOf } from '../../download/trust/whole-check.js'
import { setAttributes } from '../../store/output/copy/attributes.js'
import { type Attributes, attributesOf } from '../../store/output/copy/rules.js'
import { log, swallow } from '../../util/debug-log.js'
import { disk, syncFolder } from '../../util/disk.js'
import { FileExistsError, FormatError } from '../../util/errors.js'
import { parseUrn } from '../../verify/roots.js'
import type { Root } from '../../verify/types.js'
import type { Listed } from '../holdings/entries.js'
import { entryAt, stampOf } from '../holdings/files.js'
import type { Holdings } from '../holdings/holdings.js'
import type { Holding, Origin } from '../holdings/journal.js'
import { DOWNLOADS_AT_ONCE, type FollowedContents } from './contents.js'
import type { Place } from './place.js'

const isUnchanged = (before: Stats | undefined, now: Stats | undefined): boolean =>
  (before && stampOf(before)) === (now && stampOf(now))

/** Gives `path` the owner, where that is allowed, and the mode of the file that it replaces. No set-id bit goes to new content. */
async function inherit(path: string, old: Stats): Promise<void> {
  const [fresh, mode] = [lstatSync(path), old.mode & 0o777]
  if (fresh.uid !== old.uid || fresh.gid !== old.gid) await chown(path, old.uid, old.gid).catch(swallow)
  if ((fresh.mode & 0o777) !== mode) await chmod(path, mode)
}

/** An executable bit that the user has set stays, as does any that the catalogue says nothing about. */
function attributesFor(entry: Listed, stats: Stats | undefined, origin: Origin | undefined): Attributes {
  const isUsers = entry.executable === undefined || origin?.executable === false
  const isKept = isUsers && stats !== undefined && attributesOf(stats).executable
  return { executable: entry.executable === true || isKept, mtimeMs: entry.mtimeMs }
}

function hasAttributes(stats: Stats, wanted: Attributes): boolean {
  const { executable, mtimeMs } = attributesOf(stats)
  return executable === wanted.executable && mtimeMs === (wanted.mtimeMs ?? mtimeMs)
}

export class FollowedFiles {
  readonly #holdings: Holdings
  readonly #place: Place
  readonly #contents: FollowedContents
  readonly #checks = pLimit(DOWNLOADS_AT_ONCE)
  /** Two names may be one to the file system, so a look at a name and the rename to it go together. */
  readonly #naming = pLimit(1)

  constructor(holdings: Holdings, place: Place, contents: FollowedContents) {
    this.#holdings = holdings
    this.#place = place
    this.#contents = contents
    for (const { name, origin } of this.recorded()) {
      if (origin?.fetched) place.made.recall(name, origin.foundFolders ?? 0)
    }
  }

  /** The files in the folder that were fetched from this catalogue, or found as it lists them. */
  *recorded(): Generator<Pick<Holding, 'name' | 'origin'>> {
    for (const { path, origin } of this.#holdings.list()) {
      const name = origin?.catalog === this.#place.options.catalog ? this.#place.nameOf(path) : undefined
      if (name !== undefined) yield { name, origin }
    }
  }

  /** Whether the file is there as it is listed, by its record and its stamp. */
  isInPlace(entry: Listed): boolean {
    const { name, urn, executable } = entry
    const holding = this.#holdings.get(join(this.#place.options.dir, name))
    const { origin } = holding ?? {}
    if (holding?.urn !== urn || !origin || origin.urn !== urn) return false
    if (origin.executable !== executable) return false
    try {
      const stats = entryAt(holding.path)
      if (!stats?.isFile() || !hasAttributes(stats, attributesFor(entry, stats, origin))) return false
      return this.#holdings.isCurrent(holding, stampOf(stats))
    } catch (error) {
      return swallow(error) ?? false
    }
  }

  /** Makes `entry` be there. */
  async place(entry: Listed): Promise<void> {
    const { catalog, signal, overwrite, onFile } = this.#place.options
    const { name, urn, size } = entry
    const root = parseUrn(urn)
    if (root?.urn !== urn) throw new FormatError('its URN is of an unknown kind')
    const path = await this.#place.pathOf(name)
    const [stats, holding] = [entryAt(path), this.#holdings.get(path)]
    if (stats && !stats.isFile())
      throw new FileExistsError('something that is not a regular file has that name')
    const origin = holding?.origin?.catalog === catalog ? holding.origin : undefined
    const attributes = attributesFor(entry, stats, origin)
    const isKnown = stats && holding?.urn === urn && this.#holdings.isCurrent(holding, stampOf(stats))
    const matches =
      stats?.size === size &&
      (isKnown || !(await this.#checks(() => mismatchOf(path, size, { root, checksums: [] }, signal))))
    // A file with a second name may lie outside the folder too, so it is not changed in place.
    if (matches && (stats.nlink <= 1 || hasAttributes(stats, attributes))) {
      log('debug', 'follow', () => `${name} is there already`)
      if (!isUnchanged(stats, entryAt(path)))
        throw new FileExistsError('it changed while it was being checked')
      const known = setAttributes(path, attributes, stats) ? lstatSync(path) : stats
      return void (await this.#record(entry, path, known, origin?.fetched === true && origin.urn === urn))
    }
    const isUnedited = stats && (await this.#isUnedited(holding, stats))
    if (stats && !matches && !isUnedited && !overwrite) {
      throw new FileExistsError(
        'a file that was not fetched from this catalogue, or was edited since, has that name',
      )
    }
    log('info', 'follow', () => `${stats ? 'replacing' : 'fetching'} ${name}`)
    const placed = await this.#write(entry, root, attributes, stats)
    const isFetched = !stats || (isUnedited === true && origin?.fetched === true)
    onFile('fetched', await this.#record(entry, path, placed, isFetched))
  }

  /**
   * The file of `holding` is listed as `name` now, which this file system takes for its old name, `spelled`.
   * Its record moves over, and what `follow` made gets the new spelling.
   */
  async respell(holding: Holding, spelled: string, name: string): Promise<void> {
    const { made, options } = this.#place
    const { dir, signal } = options
    const { origin, urn } = holding
    const path = await this.#place.pathOf(name)
    log('info', 'follow', () => `${holding.name} and ${name} are one file here`)
    if (origin?.fetched) {
      for (let [from, to] = [spelled, path]; from !== dir; [from, to] = [dirname(from), dirname(to)]) {
        const oldName = this.#place.nameOf(from) ?? ''
        if ((from !== spelled && !made.folders.has(oldName)) || basename(from) === basename(to)) continue
        await disk.rename(from, join(dirname(from), basename(to)))
        made.forgetFolder(oldName)
      }
      made.recall(name, origin.foundFolders ?? 0)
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
    const stats = entryAt(path)
    const isOurs = stats?.isFile() && holding.origin?.fetched && (await this.#isUnedited(holding, stats))
    if (isOurs && isUnchanged(stats, entryAt(path))) {
      if (!mayDelete()) return false
      log('info', 'follow', () => `deleting ${holding.name}`)
      await disk.remove(path)
      this.#place.options.onFile('deleted', holding)
    } else if (stats) log('info', 'follow', () => `leaving ${holding.name}: the user had it, or edited it`)
    await this.#holdings.remove(path, { indexLater: true })
    return true
  }

  /** Whether a link may take the name of the file at `path`: it is as it was fetched. */
  async givesWay(path: string, stats: Stats): Promise<boolean> {
    const holding = this.#holdings.get(path)
    return holding?.origin?.fetched === true && this.#isUnedited(holding, stats)
  }

  /** The stamp is of the moment when the content was known, so that an edit since then shows. */
  #record(entry: Listed, path: string, known: Stats, fetched: boolean): Promise<Holding> {
    const { name, urn, size, executable } = entry
    const { made, options } = this.#place
    const foundFolders = made.foundAbove(name) || undefined
    const origin = { catalog: options.catalog, urn, fetched, foundFolders, executable }
    return this.#holdings.serve(path, {
      name,
      known: { urn, size, stamp: stampOf(known) },
      origin,
      indexLater: true,
    })
  }

  /** The file is still what this catalogue put there, or found there. */
  async #isUnedited(holding: Holding | undefined, stats: Stats): Promise<boolean> {
    const { catalog, signal } = this.#place.options
    const { origin } = holding ?? {}
    if (!holding || origin?.catalog !== catalog) return false
    if (holding.stamp === stampOf(stats)) return holding.urn === origin.urn
    const root = parseUrn(origin.urn)
    if (!root) return false
    return !(await this.#checks(() => mismatchOf(holding.path, stats.size, { root, checksums: [] }, signal)))
  }

  async #write(entry: Listed, root: Root, attributes: Attributes, old: Stats | undefined): Promise<Stats> {
    const { writer, options } = this.#place
    const path = join(options.dir, entry.name)
    const requireUnchanged = (): void => {
      if (!isUnchanged(old, entryAt(path))) throw new FileExistsError('it changed during the download')
    }
    const bytes = await this.#contents.read(entry, root, old && path)
    if (bytes) {
      if (old) requireUnchanged()
      return lstatSync(await writer.saveFile(entry.name, bytes, attributes, old))
    }
    const staged = await this.#contents.stage(entry, root, old && path)
    if (old) await inherit(staged, old)
    setAttributes(staged, attributes)
    const placed = await this.#naming(async () => {
      await writer.prepare(entry.name)
      requireUnchanged()
      await disk.rename(staged, path)
      return lstatSync(path)
    })
    await syncFolder(dirname(path))
    return placed
  }
}
