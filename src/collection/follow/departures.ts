// What has left a catalogue: which of it may be deleted, and what must not be deleted yet.
import { join } from 'node:path'
import { log, swallow } from '../../util/debug-log.js'
import { RootgetError, throwIfInterrupted } from '../../util/errors.js'
import { countText } from '../../util/format.js'
import { foldCase } from '../../util/paths.js'
import type { Choice } from '../choice.js'
import { FILE_BATCH, type Holdings } from '../holdings/holdings.js'
import type { Holding } from '../holdings/journal.js'
import { groupBy } from '../turns.js'
import { attemptAll, failureOf } from './attempts.js'
import type { FollowedContents } from './contents.js'
import type { FollowedFiles } from './followed-files.js'
import type { FollowedLinks } from './followed-links.js'
import type { ListedNames } from './listed-names.js'
import { foldersAbove } from './made.js'
import type { Place, PlaceOptions } from './place.js'
import { Spellings } from './spelling.js'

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

interface Parts {
  readonly holdings: Holdings
  readonly place: Place
  readonly contents: FollowedContents
  readonly files: FollowedFiles
  readonly links: FollowedLinks
  readonly listed: ListedNames
  /** The names to look at. One that is dealt with is taken out. */
  readonly due: Set<string>
}

export class Departures {
  readonly #holdings: Holdings
  readonly #place: Place
  readonly #contents: FollowedContents
  readonly #files: FollowedFiles
  readonly #links: FollowedLinks
  readonly #listed: ListedNames
  readonly #due: Set<string>
  readonly #options: FolderOptions
  /** Since the last round that left no deletion undone. Trying again must not wear the limit down. */
  #deleted = 0

  constructor({ holdings, place, contents, files, links, listed, due }: Parts, options: FolderOptions) {
    this.#holdings = holdings
    this.#place = place
    this.#contents = contents
    this.#files = files
    this.#links = links
    this.#listed = listed
    this.#due = due
    this.#options = options
  }

  /** A file that a listed name still leads to, however that is spelled, is not among them. */
  async find(failures: RootgetError[]): Promise<Leaving> {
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

  async dropAll({ files, links, folders }: Leaving): Promise<RootgetError[]> {
    const { maxDelete } = this.#options
    const wanted =
      files.length > 0
        ? [...this.#due].flatMap((name) => this.#listed.get(name) ?? []).filter(({ kind }) => !kind)
        : []
    const byUrn = groupBy(wanted, ({ urn }) => urn)
    const byFoldedName = groupBy(wanted, ({ name }) => foldCase(name))
    const mayDelete = (): boolean => {
      if (this.#deleted >= maxDelete) return false
      this.#deleted++
      return true
    }
    const names = [...files.map(({ name }) => name), ...links]
    const isBlocked = blockedBy(names)
    let skipped = 0
    const failures = await attemptAll(this.#options.signal, files, FILE_BATCH, async (holding) => {
      const { name, urn } = holding
      const successors = [...(byUrn.get(urn) ?? []), ...(byFoldedName.get(foldCase(name)) ?? [])]
      const awaited = successors.find((successor) => !isBlocked(successor.name))
      if (!awaited && byUrn.has(urn)) await this.#contents.keep(holding).catch(swallow)
      if (awaited) log('info', 'follow', () => `keeping ${name} until ${awaited.name} has arrived`)
      else if (await this.#files.drop(holding, mayDelete)) this.#settle(name)
      else skipped++
    })
    const linkFailures = await attemptAll(
      this.#options.signal,
      links.map((name) => ({ name })),
      1,
      async ({ name }) => {
        if (await this.#links.drop(name, mayDelete)) this.#settle(name)
        else skipped++
      },
    )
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
}

/** Tells whether a name has to wait for one of `leaving` to go: one is a file, where the other needs a folder. */
function blockedBy(leaving: readonly string[]): (name: string) => boolean {
  const names = new Set(leaving.map(foldCase))
  const folders = new Set([...names].flatMap(foldersAbove))
  return (name) => folders.has(foldCase(name)) || foldersAbove(foldCase(name)).some((each) => names.has(each))
}
