// Brings a folder in line with a list: what is due, in which order, and what must not be deleted yet.
import { join } from 'node:path'
import type { Client } from '../../client.js'
import { setTime } from '../../store/output/copy/attributes.js'
import { attributesOf, NotCarriedError } from '../../store/output/copy/rules.js'
import { log, swallow } from '../../util/debug-log.js'
import { entryAt } from '../../util/disk.js'
import { fileError, RootgetError, throwIfInterrupted } from '../../util/errors.js'
import { countText } from '../../util/format.js'
import { foldCase } from '../../util/paths.js'
import { quoted } from '../../util/text.js'
import type { Listing } from '../catalogue/copy.js'
import type { Choice } from '../choice.js'
import type { Listed } from '../holdings/entries.js'
import { FILE_BATCH, type Holdings } from '../holdings/holdings.js'
import type { Holding } from '../holdings/journal.js'
import { eachAtOnce, groupBy } from '../turns.js'
import { FollowedContents } from './contents.js'
import { FollowedFiles } from './followed-files.js'
import { FollowedLinks } from './followed-links.js'
import { ListedNames } from './listed-names.js'
import { foldersAbove } from './made.js'
import { Place, type PlaceOptions } from './place.js'
import { folderStamp, listedFoldersOf, type Settled } from './settled.js'
import { Spellings } from './spelling.js'
import { Tally } from './tally.js'

/** rsync's exit code for the same. */
const DELETE_LIMIT_EXIT_CODE = 25

export class DeleteLimitError extends RootgetError {
  constructor(limit: number, skipped: number) {
    const message = `stopped deleting at the limit of --max-delete ${limit}: ${countText(skipped, 'file')} not deleted`
    super(message, DELETE_LIMIT_EXIT_CODE)
  }
}

export interface FolderOptions extends PlaceOptions {
  /** What it leaves out is neither fetched nor deleted. */
  readonly choice: Choice
  readonly delete: boolean
  /** The most files to delete before the folder next equals the list. */
  readonly maxDelete: number
}

/** The recorded files and links, and the made folders, that are no longer listed. */
interface Leaving {
  readonly files: Holding[]
  readonly links: string[]
  readonly folders: string[]
}

export class FollowedFolder {
  readonly #holdings: Holdings
  readonly #options: FolderOptions
  readonly #place: Place
  readonly #contents: FollowedContents
  readonly #files: FollowedFiles
  readonly #links: FollowedLinks
  readonly #listed: ListedNames
  readonly #due = new Set<string>()
  /** Since the last round that left no deletion undone. Trying again must not wear the limit down. */
  #deleted = 0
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
      const leaving = await this.#findLeaving(failures)
      // Deleting comes second, since a renamed file is copied from its old name. It may clear the way for a folder.
      let unplaced = await this.#placeDue()
      const before = this.#due.size
      failures.unshift(...(await this.#dropAll(leaving)))
      if (unplaced.length > 0 && this.#due.size + leaving.folders.length !== before)
        unplaced = await this.#placeDue()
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
      this.#attemptAll(wanted.get(kind) ?? [], 1, async (entry) => {
        await this.#clearWay(entry)
        await place(entry)
        this.#due.delete(entry.name)
      })
    wanted.get('folder')?.sort((a, b) => (a.name < b.name ? -1 : 1))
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
    return this.#attemptAll(due, 2 * FILE_BATCH, (entry) => {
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

  /** A file that a listed name still leads to, however that is spelled, is not among them. */
  async #findLeaving(failures: RootgetError[]): Promise<Leaving> {
    const { dir, catalog, choice } = this.#options
    const { made } = this.#place
    const leaving: Leaving = { files: [], links: [], folders: [] }
    const unlisted: Holding[] = []
    for (const name of this.#due) {
      const listed = this.#listed.get(name)
      if (listed && listed.kind !== 'folder') continue
      const path = await this.#place.pathOf(name).catch(swallow)
      const holding = path && this.#holdings.get(path)
      const isChosen = choice.has(name, false)
      if (holding && holding.origin?.catalog === catalog && isChosen) unlisted.push({ ...holding, name })
      else if (listed) continue
      else if (this.#options.delete && isChosen && made.links.has(name)) leaving.links.push(name)
      else this.#due.delete(name)
      if (this.#options.delete && !listed && made.folders.has(name) && choice.has(name, true))
        leaving.folders.push(name)
    }
    if (unlisted.length === 0) return leaving
    const files = [...this.#listed.names()].filter((name) => !this.#listed.get(name)?.kind)
    const [alike, spellings] = [groupBy(files, foldCase), new Spellings(dir)]
    for (const holding of unlisted) {
      try {
        const isStillListed = await this.#passToTwin(
          holding,
          alike.get(foldCase(holding.name)) ?? [],
          spellings,
        )
        if (this.#options.delete && !isStillListed) leaving.files.push(holding)
        else this.#settle(holding.name)
      } catch (error) {
        throwIfInterrupted(this.#options.signal)
        failures.push(failureOf(holding.name, error))
      }
    }
    return leaving
  }

  /** What has left is dealt with. A folder that takes its name is still due. */
  #settle(name: string): void {
    if (!this.#listed.get(name)) this.#due.delete(name)
  }

  /** Says whether one of the listed `names` is the very file of `holding`, and if so makes it that name's. */
  async #passToTwin(holding: Holding, names: readonly string[], spellings: Spellings): Promise<boolean> {
    for (const name of names) {
      const spelled = await spellings.of(holding.path)
      if (!spelled || spelled !== (await spellings.of(join(this.#options.dir, name)))) continue
      await this.#files.respell(holding, spelled, name)
      return true
    }
    return false
  }

  async #dropAll({ files, links, folders }: Leaving): Promise<RootgetError[]> {
    const { maxDelete } = this.#options
    const wanted = files.length > 0 ? this.#wanted().filter(({ kind }) => !kind) : []
    const byUrn = groupBy(wanted, ({ urn }) => urn)
    const byName = groupBy(wanted, ({ name }) => foldCase(name))
    const mayDelete = (): boolean => {
      if (this.#deleted >= maxDelete) return false
      this.#deleted++
      return true
    }
    let skipped = 0
    const failures = await this.#attemptAll(files, FILE_BATCH, async (holding) => {
      const { name, urn } = holding
      const successors = [...(byUrn.get(urn) ?? []), ...(byName.get(foldCase(name)) ?? [])]
      const awaited = successors.find((successor) => !standsInWay(name, successor.name))
      if (awaited) log('info', 'follow', () => `keeping ${name} until ${awaited.name} has arrived`)
      else if (await this.#files.drop(holding, mayDelete)) this.#settle(name)
      else skipped++
    })
    const linkFailures = await this.#attemptAll(
      links.map((name) => ({ name })),
      1,
      async ({ name }) => {
        if (await this.#links.drop(name, mayDelete)) this.#settle(name)
        else skipped++
      },
    )
    const names = [...files.map(({ name }) => name), ...links]
    await this.#removeEmpty([...folders, ...names.flatMap(foldersAbove)])
    if (skipped > 0) return [new DeleteLimitError(maxDelete, skipped), ...failures, ...linkFailures]
    if (!names.some((name) => this.#due.has(name) && !this.#listed.get(name))) this.#deleted = 0
    return [...failures, ...linkFailures]
  }

  /** The innermost first. */
  async #removeEmpty(folders: readonly string[]): Promise<void> {
    for (const name of [...new Set(folders)].sort().reverse()) {
      const isReachable = await this.#place.pathOf(name).catch(swallow)
      if (isReachable && this.#listed.get(name)?.kind !== 'folder') await this.#place.made.removeFolder(name)
    }
  }

  async #attemptAll<T extends { readonly name: string }>(
    files: readonly T[],
    width: number,
    act: (file: T) => Promise<void>,
  ): Promise<RootgetError[]> {
    const { signal } = this.#options
    const failures: RootgetError[] = []
    await eachAtOnce(files, width, signal, (file) =>
      act(file).catch((error: unknown) => void failures.push(failureOf(file.name, error))),
    )
    throwIfInterrupted(signal)
    return failures
  }
}

/** One is a file, where the other needs a folder. */
function standsInWay(name: string, other: string): boolean {
  const [a, b] = [foldCase(name), foldCase(other)]
  return a.startsWith(`${b}/`) || b.startsWith(`${a}/`)
}

function failureOf(name: string, error: unknown): RootgetError {
  const { message, exitCode } = fileError(error, 'store it')
  log('warn', 'follow', () => `${name}: ${message}`)
  return new RootgetError(
    `${quoted(name, 200)}: ${error instanceof NotCarriedError ? error.reason : message}`,
    exitCode,
  )
}
