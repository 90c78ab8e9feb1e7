// Brings a folder in line with a list of files: what is due, in which order, and what must not be deleted yet.
import { join } from 'node:path'
import type { Client } from '../../client.js'
import { safeRelativePath } from '../../link/names.js'
import { log, swallow } from '../../util/debug-log.js'
import { fileError, RootgetError, throwIfInterrupted } from '../../util/errors.js'
import { countText } from '../../util/format.js'
import { foldCase } from '../../util/paths.js'
import { quoted } from '../../util/text.js'
import type { Listing } from '../catalogue/copy.js'
import type { Entry } from '../holdings/entries.js'
import { nameIn } from '../holdings/files.js'
import { FILE_BATCH, type Holdings } from '../holdings/holdings.js'
import type { Holding } from '../holdings/journal.js'
import { batchesOf } from '../turns.js'
import { type FileOptions, FollowedFiles } from './followed-files.js'
import { Spellings } from './spelling.js'

/** rsync's exit code for the same. */
const DELETE_LIMIT_EXIT_CODE = 25

export class DeleteLimitError extends RootgetError {
  constructor(limit: number, skipped: number) {
    const message = `stopped deleting at the limit of --max-delete ${limit}: ${countText(skipped, 'file')} not deleted`
    super(message, DELETE_LIMIT_EXIT_CODE)
  }
}

export interface FolderOptions extends FileOptions {
  readonly delete: boolean
  /** The most files to delete before the folder next equals the list. */
  readonly maxDelete: number
}

function groupBy<T>(items: Iterable<T>, keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>()
  for (const item of items) {
    const key = keyOf(item)
    const group = groups.get(key)
    if (group) group.push(item)
    else groups.set(key, [item])
  }
  return groups
}

export class FollowedFolder {
  readonly #holdings: Holdings
  readonly #options: FolderOptions
  readonly #files: FollowedFiles
  /** By name. While a file changes, two contents may have one name: the later stands. */
  readonly #listed = new Map<string, Entry[]>()
  readonly #due = new Set<string>()
  /** Since the last round that left no deletion undone. Trying again must not wear the limit down. */
  #deleted = 0

  constructor(client: Client, holdings: Holdings, options: FolderOptions) {
    this.#holdings = holdings
    this.#options = options
    this.#files = new FollowedFiles(client, holdings, options)
  }

  get count(): number {
    return this.#listed.size
  }

  update({ removed, added }: Listing): void {
    for (const { name, urn } of removed) {
      const left = this.#listed.get(name)?.filter((entry) => entry.urn !== urn) ?? []
      if (left.length > 0) this.#listed.set(name, left)
      else this.#listed.delete(name)
    }
    for (const entry of added) this.#listed.set(entry.name, [...(this.#listed.get(entry.name) ?? []), entry])
    for (const { name } of [...removed, ...added]) this.#due.add(name)
  }

  /** Makes the next round look at every file, and not only at those that the catalogue changed. */
  reviewAll(): void {
    for (const name of this.#listed.keys()) this.#due.add(name)
    for (const { path } of this.#files.recorded()) this.#due.add(nameIn(this.#options.dir, path))
  }

  forgetListing(): void {
    this.#listed.clear()
  }

  /** Does what is due, and returns what went wrong. That stays due. */
  async round(): Promise<RootgetError[]> {
    if (this.#due.size === 0) return []
    const { leaving, failures: unsettled } = await this.#findLeaving()
    const copies = new Map<string, string>()
    for (const { urn, path, state } of this.#holdings.list()) if (state === 'held') copies.set(urn, path)
    const fetchDue = (): Promise<RootgetError[]> =>
      this.#attemptAll(this.#wanted(), async (entry) => {
        await this.#files.place(entry, copies)
        this.#due.delete(entry.name)
      })
    // Deleting comes second, since a renamed file is copied from its old name. It may clear the way for a folder.
    let failures = await fetchDue()
    const before = this.#due.size
    const undeleted = await this.#dropAll(leaving)
    if (failures.length > 0 && this.#due.size < before) failures = await fetchDue()
    await this.#files.tidy()
    return [...undeleted, ...unsettled, ...failures]
  }

  #wanted(): Entry[] {
    return [...this.#due].flatMap((name) => this.#listed.get(name)?.at(-1) ?? [])
  }

  /** The recorded files to drop. One that a listed name still leads to, however that is spelled, is not among them. */
  async #findLeaving(): Promise<{ leaving: Holding[]; failures: RootgetError[] }> {
    const { dir, catalog } = this.#options
    const unlisted: Holding[] = []
    for (const name of [...this.#due].filter((each) => !this.#listed.has(each))) {
      const path = await this.#files.pathOf(name).catch(swallow)
      const holding = path && this.#holdings.get(path)
      if (holding && holding.origin?.catalog === catalog) unlisted.push({ ...holding, name })
      else this.#due.delete(name)
    }
    const leaving: Holding[] = []
    const failures: RootgetError[] = []
    if (unlisted.length === 0) return { leaving, failures }
    const alike = groupBy(this.#listed.keys(), (name) => foldCase(safeRelativePath(name) ?? name))
    const spellings = new Spellings(dir)
    for (const holding of unlisted) {
      const twins = alike.get(foldCase(nameIn(dir, holding.path))) ?? []
      try {
        const isStillListed = await this.#passToTwin(holding, twins, spellings)
        if (this.#options.delete && !isStillListed) leaving.push(holding)
        else this.#due.delete(holding.name)
      } catch (error) {
        throwIfInterrupted(this.#options.signal)
        failures.push(failureOf(holding.name, error))
      }
    }
    return { leaving: [...new Map(leaving.map((each) => [each.path, each])).values()], failures }
  }

  /** Says whether one of the listed `names` is the very file of `holding`, and if so makes it that name's. */
  async #passToTwin(holding: Holding, names: readonly string[], spellings: Spellings): Promise<boolean> {
    for (const name of names) {
      const path = join(this.#options.dir, safeRelativePath(name) ?? name)
      if (path === holding.path) return true
      const spelled = await spellings.of(holding.path)
      if (!spelled || spelled !== (await spellings.of(path))) continue
      await this.#files.respell(holding, spelled, name)
      return true
    }
    return false
  }

  async #dropAll(leaving: readonly Holding[]): Promise<RootgetError[]> {
    const { maxDelete } = this.#options
    const wanted = leaving.length > 0 ? this.#wanted() : []
    const byUrn = groupBy(wanted, ({ urn }) => urn)
    const byName = groupBy(wanted, ({ name }) => foldCase(name))
    const mayDelete = (): boolean => {
      if (this.#deleted >= maxDelete) return false
      this.#deleted++
      return true
    }
    let skipped = 0
    const failures = await this.#attemptAll(leaving, async (holding) => {
      const { name, urn } = holding
      const successors = [...(byUrn.get(urn) ?? []), ...(byName.get(foldCase(name)) ?? [])]
      const awaited = successors.find((successor) => !standsInWay(name, successor.name))
      if (awaited) log('info', 'follow', () => `keeping ${name} until ${awaited.name} has arrived`)
      else if (await this.#files.drop(holding, mayDelete)) this.#due.delete(name)
      else skipped++
    })
    if (skipped > 0) return [new DeleteLimitError(maxDelete, skipped), ...failures]
    if (!leaving.some(({ name }) => this.#due.has(name))) this.#deleted = 0
    return failures
  }

  async #attemptAll<T extends Entry>(
    files: readonly T[],
    act: (file: T) => Promise<void>,
  ): Promise<RootgetError[]> {
    const failures: RootgetError[] = []
    for (const batch of batchesOf(files, FILE_BATCH)) {
      await Promise.all(
        batch.map((file) => act(file).catch((error: unknown) => failures.push(failureOf(file.name, error)))),
      )
      throwIfInterrupted(this.#options.signal)
    }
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
  return new RootgetError(`${quoted(name, 200)}: ${message}`, exitCode)
}
