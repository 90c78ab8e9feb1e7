// Brings a folder in line with a list: what is due, and in which order.
import { join } from 'node:path'
import type { Client } from '../../client.js'
import { setTime } from '../../store/output/copy/attributes.js'
import { attributesOf } from '../../store/output/copy/rules.js'
import { swallow } from '../../util/debug-log.js'
import { entryAt } from '../../util/disk.js'
import { fileError, type RootgetError } from '../../util/errors.js'
import type { Listing } from '../catalogue/copy.js'
import type { Listed } from '../holdings/entries.js'
import { FILE_BATCH, type Holdings } from '../holdings/holdings.js'
import { groupBy } from '../turns.js'
import { attemptAll } from './attempts.js'
import { FollowedContents } from './contents.js'
import { Departures, type FolderOptions } from './departures.js'
import { FollowedFiles } from './followed-files.js'
import { FollowedLinks } from './followed-links.js'
import { ListedNames } from './listed-names.js'
import { foldersAbove } from './made.js'
import { Place } from './place.js'
import { folderStamp, listedFoldersOf, type Settled } from './settled.js'
import { Tally } from './tally.js'

const byName = (a: Listed, b: Listed): number => (a.name < b.name ? -1 : 1)

export class FollowedFolder {
  readonly #holdings: Holdings
  readonly #options: FolderOptions
  readonly #place: Place
  readonly #contents: FollowedContents
  readonly #files: FollowedFiles
  readonly #links: FollowedLinks
  readonly #listed: ListedNames
  readonly #due = new Set<string>()
  readonly #departures: Departures
  /** The files that are listed, and that a resumed run has not read of. */
  #unread = 0
  #resumedFolders: string[] = []

  private constructor(holdings: Holdings, options: FolderOptions, place: Place, contents: FollowedContents) {
    this.#holdings = holdings
    this.#options = options
    this.#place = place
    this.#contents = contents
    this.#files = new FollowedFiles(holdings, place, contents)
    this.#links = new FollowedLinks(holdings, place, this.#files)
    this.#listed = new ListedNames(options.choice)
    const parts = {
      holdings,
      place,
      contents,
      files: this.#files,
      links: this.#links,
      listed: this.#listed,
      due: this.#due,
    }
    this.#departures = new Departures(parts, options)
  }

  static async open(client: Client, holdings: Holdings, options: FolderOptions): Promise<FollowedFolder> {
    const place = await Place.open(options)
    const contents = new FollowedContents(client, await client.network(), holdings, place)
    return new FollowedFolder(holdings, options, place, contents)
  }

  get count(): number {
    return this.#listed.files + this.#unread
  }

  update(listing: Listing): void {
    this.#listed.update(listing)
    for (const side of [listing.removed, listing.added]) for (const { name } of side) this.#due.add(name)
  }

  /** Makes the next round look at every file, and not only at those that the catalogue changed. */
  reviewAll(): void {
    const { folders, links } = this.#place.made
    for (const names of [this.#listed.names(), folders, links.keys()])
      for (const name of names) this.#due.add(name)
    for (const { name } of this.#files.recorded()) this.#due.add(name)
  }

  forgetListing(): void {
    this.#listed.clear()
  }

  /** In place of the whole listing, for partial holdings. */
  resume(settled: Settled): void {
    this.#unread = settled.files
    this.#resumedFolders = settled.folders.map(([name]) => name)
    this.#listed.update({ removed: [], added: listedFoldersOf(settled) })
  }

  /** Of a resumed run: reads the records that a change bears on. Call it before `update`. */
  async recall({ removed, added }: Listing): Promise<void> {
    const { dir, choice } = this.#options
    const entries = [...removed, ...added].filter(({ kind }) => kind !== 'folder')
    this.#unread -= removed.filter(({ name, kind }) => !kind && choice.has(name, false)).length
    if (entries.length === 0) return
    await this.#holdings.recall(
      entries.map(({ name }) => join(dir, name)),
      entries.map(({ urn }) => urn),
    )
  }

  /** Of every folder that has something listed in it. Nothing while the catalogue is between two states. */
  stamps(): Settled['folders'] | undefined {
    if (this.#listed.hasRivals) return undefined
    const folders = new Set(['', ...this.#resumedFolders, ...this.#foldersAround(this.#listed.names())])
    return [...folders].map((name) => [
      name,
      folderStamp(this.#options.dir, name),
      this.#listed.get(name)?.mtimeMs ?? null,
    ])
  }

  /** Does what is due, and returns what went wrong. That stays due. */
  async round(): Promise<RootgetError[]> {
    if (this.#due.size === 0) return []
    const touched = this.#foldersAround(this.#due)
    const failures: RootgetError[] = []
    const attempt = async (step: () => Promise<unknown>): Promise<void> => {
      await step().catch((error: unknown) => failures.push(fileError(error, 'record the files')))
    }
    try {
      const leaving = await this.#departures.find(failures)
      // Deleting comes second, since a renamed file is copied from its old name. It may clear the way for a folder.
      let unplaced = await this.#placeDue()
      failures.unshift(...(await this.#departures.dropAll(leaving)))
      const hasCleared = [leaving.files, leaving.links, leaving.folders].some(({ length }) => length > 0)
      if (unplaced.length > 0 && hasCleared) unplaced = await this.#placeDue()
      for (const failure of unplaced) failures.push(failure)
    } finally {
      await this.#contents.tidy()
      await attempt(() => this.#place.made.save())
    }
    await this.#setTimes(touched)
    await attempt(() => this.#holdings.commit())
    return failures
  }

  #wanted(): Listed[] {
    return [...this.#due].flatMap((name) => this.#listed.get(name) ?? [])
  }

  /** The folders that lead to these names, and those that they are. */
  #foldersAround(names: Iterable<string>): Set<string> {
    const folders = new Set<string>()
    for (const name of names) {
      if (this.#listed.get(name)?.kind === 'folder') folders.add(name)
      for (const folder of foldersAbove(name)) folders.add(folder)
    }
    return folders
  }

  /** Folders come first, and links last: they may lead through the folders, or take the name of a file that has moved. */
  async #placeDue(): Promise<RootgetError[]> {
    const { made, writer } = this.#place
    const wanted = groupBy(this.#wanted(), ({ kind = 'file' }) => kind)
    const placeAll = (kind: string, place: (entry: Listed) => Promise<unknown>): Promise<RootgetError[]> =>
      attemptAll(this.#options.signal, wanted.get(kind) ?? [], 1, async (entry) => {
        await this.#clearWay(entry)
        await place(entry)
        this.#due.delete(entry.name)
      })
    wanted.get('folder')?.sort(byName)
    const folders = await placeAll('folder', ({ name }) =>
      this.#place.pathOf(name).then(() => writer.makeFolder(name)),
    )
    const files = await this.#placeFiles(wanted.get('file') ?? [])
    const links = await placeAll('link', (entry) => this.#links.place(entry))
    for (const error of wanted.has('link') && made.links.size > 1 ? await this.#links.dropEscaped() : []) {
      this.#due.add(error.entry)
      links.push(error)
    }
    return [...folders, ...files, ...links]
  }

  async #placeFiles(entries: readonly Listed[]): Promise<RootgetError[]> {
    const { dir, underWay } = this.#options
    const due = entries.filter((entry) => !(this.#files.isInPlace(entry) && this.#due.delete(entry.name)))
    // Neighbours share the sync of their folder.
    due.sort(byName)
    await this.#keepMoved(due, dir)
    const tally = new Tally(due, this.#contents)
    /** The first file of each content that is under way. The others wait, and copy it. */
    const firsts = new Map<string, Promise<void>>()
    const place = async (entry: Listed): Promise<void> => {
      await firsts.get(entry.urn)?.catch(swallow)
      await this.#clearWay(entry)
      await this.#files.place(entry)
      this.#due.delete(entry.name)
      tally.done(entry)
    }
    if (due.length > 0) underWay?.add(tally)
    return attemptAll(this.#options.signal, due, FILE_BATCH, (entry) => {
      const placing = place(entry)
      if (firsts.has(entry.urn)) return placing
      firsts.set(entry.urn, placing)
      return placing.finally(() => firsts.delete(entry.urn))
    }).finally(() => underWay?.delete(tally))
  }

  /** Keeps the contents that are about to be replaced under one name, and are wanted under another. */
  async #keepMoved(due: readonly Listed[], dir: string): Promise<void> {
    const replaced = due.flatMap(({ name, urn }) => {
      const holding = this.#holdings.get(join(dir, name))
      return holding && holding.urn !== urn ? holding : []
    })
    const wanted = new Set(replaced.length > 0 ? due.map(({ urn }) => urn) : [])
    for (const holding of replaced)
      if (wanted.has(holding.urn)) await this.#contents.keep(holding).catch(swallow)
  }

  /** A link or an empty folder that `follow` made holds nothing, so it gives way to an entry of another kind. */
  async #clearWay({ name, kind }: Listed): Promise<void> {
    const { made } = this.#place
    if (kind !== 'link' && made.links.has(name)) await this.#links.drop(name, () => true)
    if (kind !== 'folder' && made.folders.has(name))
      await this.#place.pathOf(name).then(() => made.removeFolder(name))
  }

  async #setTimes(folders: Iterable<string>): Promise<void> {
    for (const name of folders) {
      const { kind, mtimeMs } = this.#listed.get(name) ?? {}
      const path = kind === 'folder' && (await this.#place.pathOf(name).catch(swallow))
      const stats = path && entryAt(path)
      if (stats && stats.isDirectory() && attributesOf(stats).mtimeMs !== mtimeMs) setTime(path, mtimeMs)
    }
  }
}
