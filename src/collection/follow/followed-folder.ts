// Brings a folder in line with a list of files. It writes only inside the folder, and replaces or deletes only what it fetched.
import { hash } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { rmdir } from 'node:fs/promises'
import { dirname, join, relative, sep } from 'node:path'
import pLimit from 'p-limit'
import type { Client } from '../../client.js'
import { pathFor } from '../../download/placement.js'
import { mismatchOf } from '../../download/trust/whole-check.js'
import { safeRelativePath } from '../../link/names.js'
import { ignore } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { disk, replaceFile, syncFolder } from '../../util/disk.js'
import {
  fileError,
  FileExistsError,
  FormatError,
  RootgetError,
  throwIfInterrupted,
} from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import { parseUrn } from '../../verify/roots.js'
import type { Listing } from '../catalogue/copy.js'
import type { Entry } from '../holdings/entries.js'
import { entryAt, isWithin, STAGING_PREFIX, stampOf } from '../holdings/files.js'
import { FILE_BATCH, type Holdings } from '../holdings/holdings.js'
import type { Holding } from '../holdings/journal.js'
import { batchesOf } from '../turns.js'

const DOWNLOADS_AT_ONCE = 8
/** A peer that lacks a file now is asked again in the next round. */
const PEER_WAIT_MS = 10_000

export interface FolderOptions {
  /** Absolute, without symbolic links. */
  readonly dir: string
  readonly catalog: string
  readonly delete: boolean
  readonly signal: AbortSignal
  readonly peersFor: (entry: Entry) => string[]
  readonly onFile: (change: 'fetched' | 'deleted', file: Holding) => void
}

export class FollowedFolder {
  readonly #client: Client
  readonly #holdings: Holdings
  readonly #options: FolderOptions
  /** By name. While a file changes, two contents may have one name: the later stands. */
  readonly #listed = new Map<string, Entry[]>()
  readonly #due = new Set<string>()
  readonly #downloads = pLimit(DOWNLOADS_AT_ONCE)
  readonly #staging: string

  constructor(client: Client, holdings: Holdings, options: FolderOptions) {
    this.#client = client
    this.#holdings = holdings
    this.#options = options
    this.#staging = join(options.dir, STAGING_PREFIX + options.catalog.slice(0, 16))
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
    for (const { path, origin } of this.#holdings.list()) {
      const { dir, catalog } = this.#options
      if (origin?.catalog === catalog && isWithin(dir, path))
        this.#due.add(relative(dir, path).replaceAll(sep, '/'))
    }
  }

  forgetListing(): void {
    this.#listed.clear()
  }

  /** Does what is due, and returns what went wrong. That stays due. */
  async round(): Promise<RootgetError[]> {
    if (this.#due.size === 0) return []
    const copies = new Map<string, string>()
    for (const { urn, path, state } of this.#holdings.list()) if (state === 'held') copies.set(urn, path)
    const fetchDue = (): Promise<RootgetError[]> =>
      this.#forEachDue(true, (name) => this.#place(this.#listed.get(name)!.at(-1)!, copies))
    // Deleting comes second, since a renamed file is copied from its old name. It may clear the way for a folder.
    let failures = await fetchDue()
    const before = this.#due.size
    const undeleted = await this.#forEachDue(false, (name) => this.#drop(name))
    if (failures.length > 0 && this.#options.delete && this.#due.size < before) failures = await fetchDue()
    await rmdir(this.#staging).catch(swallow)
    return [...failures, ...undeleted]
  }

  async #forEachDue(listed: boolean, act: (name: string) => Promise<void>): Promise<RootgetError[]> {
    const failures: RootgetError[] = []
    const attempt = async (name: string): Promise<void> => {
      try {
        await act(name)
        this.#due.delete(name)
      } catch (error) {
        const { message, exitCode } = fileError(error, 'store it')
        failures.push(new RootgetError(`${quoted(name, 200)}: ${message}`, exitCode))
      }
    }
    for (const names of batchesOf(
      [...this.#due].filter((name) => this.#listed.has(name) === listed),
      FILE_BATCH,
    )) {
      await Promise.all(names.map(attempt))
      throwIfInterrupted(this.#options.signal)
    }
    return failures
  }

  async #pathOf(name: string): Promise<string> {
    const safe = safeRelativePath(name)
    if (!safe || safe.startsWith(STAGING_PREFIX))
      throw new FormatError('the name is not a safe relative path')
    const path = await pathFor(safe, { dir: this.#options.dir })
    if (isWithin(this.#holdings.index!.state.folder, path))
      throw new FormatError('the name leads into the state folder')
    return path
  }

  /** The file is still what this catalogue put there. */
  async #isOurs(holding: Holding | undefined, stamp: string): Promise<boolean> {
    const { origin } = holding ?? {}
    if (!holding || origin?.catalog !== this.#options.catalog || !origin.fetched) return false
    if (holding.stamp === stamp) return holding.urn === origin.urn
    const trust = { root: parseUrn(origin.urn), checksums: [] }
    return (await mismatchOf(holding.path, holding.size, trust, this.#options.signal)) === undefined
  }

  async #place(entry: Entry, copies: Map<string, string>): Promise<void> {
    const { catalog, signal, onFile } = this.#options
    const { name, urn, size } = entry
    const root = parseUrn(urn)
    if (root?.urn !== urn) throw new FormatError('its URN is of an unknown kind')
    const path = await this.#pathOf(name)
    const [stats, holding] = [await entryAt(path), this.#holdings.get(path)]
    if (stats && !stats.isFile())
      throw new FileExistsError('something that is not a regular file has that name')
    if (stats && holding?.urn === urn && holding.origin && this.#holdings.isCurrent(holding, stampOf(stats)))
      return
    const record = (fetched: boolean): Promise<Holding> =>
      this.#holdings.serve(path, { name, known: entry, origin: { catalog, urn, fetched } })
    if (
      stats?.size === size &&
      !(await this.#downloads(() => mismatchOf(path, size, { root, checksums: [] }, signal)))
    ) {
      return void (await record(holding?.origin?.fetched === true && holding.origin.urn === urn))
    }
    if (stats && !(await this.#isOurs(holding, stampOf(stats)))) {
      throw new FileExistsError(
        'a file that was not fetched from this catalogue, or was edited since, has that name',
      )
    }
    await this.#downloads(async () => {
      const staged = join(this.#staging, hash('sha256', name).slice(0, 32))
      const copy = copies.get(urn)
      await disk.makeFolder(this.#staging)
      if (copy && copy !== path) await replaceFile(staged, createReadStream(copy)).catch(swallow)
      const target = {
        root,
        size,
        checksums: [],
        mirrors: [],
        trees: [],
        notes: [],
        peers: this.#options.peersFor(entry),
      }
      await this.#client.download(target, {
        output: staged,
        overwrite: true,
        signal,
        peerTimeoutMs: PEER_WAIT_MS,
      }).done
      await disk.makeFolder(dirname(await this.#pathOf(name)))
      const now = await entryAt(path)
      if ((now && stampOf(now)) !== (stats && stampOf(stats)))
        throw new FileExistsError('it changed during the download')
      await disk.rename(staged, path)
      await syncFolder(dirname(path))
      copies.set(urn, path)
    })
    onFile('fetched', await record(true))
  }

  async #drop(name: string): Promise<void> {
    const { dir, catalog, onFile } = this.#options
    const path = this.#options.delete ? await this.#pathOf(name).catch(swallow) : undefined
    const holding = path && this.#holdings.get(path)
    if (!holding || holding.origin?.catalog !== catalog) return
    const stats = await entryAt(path)
    if (stats?.isFile() && (await this.#isOurs(holding, stampOf(stats)))) {
      await disk.remove(path)
      onFile('deleted', holding)
      for (let folder = dirname(path); folder !== dir && (await rmdir(folder).then(() => true, ignore));)
        folder = dirname(folder)
    }
    await this.#holdings.remove(path)
  }
}
