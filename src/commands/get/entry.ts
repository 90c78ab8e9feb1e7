// One request of a `get`, as an entry of its file set: how it starts, and what is printed of it.
import { basename } from 'node:path'
import type { Client } from '../../client.js'
import type { ChecksumLists, Entry } from '../../download/file-set.js'
import type { Shortcut } from '../../download/shortcut.js'
import type { Download, DownloadOptions, DownloadResult, Seeding } from '../../download/types.js'
import { isFolderLink } from '../../link/catalog-prefix.js'
import type { Target } from '../../link/target.js'
import { chooseTargets, downloadOptions, resolveOptions } from '../../options/engine.js'
import { plainFileOf } from '../../options/plain.js'
import { ignore } from '../../util/async.js'
import { InterruptedError, UsageError } from '../../util/errors.js'
import { printable } from '../../util/text.js'
import { interruptSignal, print, printJson, type Flags } from '../common.js'
import { printHashLine } from '../hash.js'
import type { Failures } from './failures.js'
import type { CacheFilling } from './hf-cache.js'
import { Notes } from './notes.js'
import { outletOf, startTo, type Outlet } from './outlet.js'
import type { Progress } from './progress.js'
import { resultLines } from './results.js'
import type { Tally } from './tally.js'

/** What the entries of one `get` share. */
export interface Run {
  readonly client: Client
  readonly progress: Progress
  readonly seedings: Seeding[]
  /** The device or named pipe that `-o` names. */
  readonly device: Outlet | undefined
  /** `--no-seed` was given. */
  readonly unshared: boolean
  readonly tally: Tally
  readonly failures: Failures
}

function printResult({ seeding, ...result }: DownloadResult, { json, range }: Flags): void {
  const { path, urn } = result
  if (path === undefined) return void (json && process.stderr.write(`${printable(JSON.stringify(result))}\n`))
  if (json) printJson({ ...result, link: seeding?.link() })
  else if (urn && !range && !urn.startsWith('urn:bt')) printHashLine(urn, path)
  else print(printable(path))
}

export class GetEntry implements Entry {
  #download: Download | undefined
  #announced: Promise<void> | undefined
  #target: Target | undefined
  #notes: Notes | undefined

  /** `given` is what was typed or listed, or one of the files that this turned out to list. */
  constructor(
    private readonly given: string[] | Target,
    private readonly flags: Flags,
    private readonly run: Run,
    private cache?: CacheFilling,
  ) {}

  get #outlet(): Outlet | undefined {
    return outletOf(this.flags, this.run.device)
  }

  /** The inputs, if they are a folder's. */
  get #folder(): string[] | undefined {
    return Array.isArray(this.given) && this.given.some(isFolderLink) ? this.given : undefined
  }

  shortcut(): Promise<Shortcut | undefined> | undefined {
    if (this.flags.hfCache) return undefined
    const file = Array.isArray(this.given) && !this.#outlet ? plainFileOf(this.given, this.flags) : undefined
    return file && this.run.client.shortcut(file)
  }

  async targets(checksumLists: ChecksumLists): Promise<Target[]> {
    const { given, flags } = this
    if (!Array.isArray(given)) return [given]
    if (this.#folder) return [(await import('./folder.js')).folderTarget(given)]
    const hfCache = flags.hfCache ? await import('./hf-cache.js') : undefined
    hfCache?.checkCacheFlags(flags)
    const options = { ...resolveOptions(flags), checksumLists, signal: interruptSignal() }
    const targets = chooseTargets(await this.run.client.resolve(given, options), flags)
    this.cache = hfCache && new hfCache.CacheFilling(targets, flags)
    return this.cache?.blobs ?? targets
  }

  expand(targets: readonly Target[]): Entry[] {
    if (this.flags.out !== undefined)
      throw new UsageError(`-o is for one file, and the target lists ${targets.length}`)
    this.run.tally.expanded(targets)
    return targets.map((target) => new GetEntry(target, this.flags, this.run, this.cache))
  }

  #optionsFor({ name }: Target): DownloadOptions {
    const options = downloadOptions(this.flags)
    return this.cache ? { ...options, dir: this.cache.dir, output: name } : options
  }

  async start(target: Target): Promise<Download> {
    const { client, progress } = this.run
    const notes = new Notes(progress, () => this.#download?.status())
    const onNote = (text: string): void => notes.add(text)
    this.#notes = notes
    this.#target = target
    const options = {
      ...this.#optionsFor(target),
      unshared: this.run.unshared,
      signal: interruptSignal(),
      onNote,
      onOffered: this.flags.seed ? (link: string) => this.#printLink(link) : undefined,
    }
    if (target.listedIn && !this.#outlet) {
      const found = await (await import('./repository-file.js')).findUnedited(target, options)
      if (found) return found
    }
    target.notes.forEach(onNote)
    const download = this.#folder
      ? (await import('./folder.js')).startFolder(client, this.#folder, this.flags, options)
      : startTo(this.#outlet, client, target, options)
    if (this.flags.seed && !this.#folder && !target.torrent) this.#announced = this.#announce(download)
    progress.downloads.add(download)
    this.#download = download
    return download
  }

  async done(result: DownloadResult): Promise<void> {
    const { progress, seedings, tally } = this.run
    if (this.#download) progress.downloads.delete(this.#download)
    if (this.#outlet) await this.#outlet.flushed()
    if (result.seeding) seedings.push(result.seeding)
    const target = this.#target
    if (target?.listedIn && this.#download)
      await (await import('./repository-file.js')).recordSaved(target, this.#optionsFor(target), result)
    const paths = (target && (await this.cache?.name(target))) ?? [result.path]
    await this.#announced
    this.#notes?.end()
    tally.succeeded(result, this.#download?.status(), this.given)
    const advises = !tally.isSet && !this.flags.range
    progress.say(resultLines({ ...result, path: this.#outlet?.name ?? paths[0] }, advises))
    for (const path of paths) progress.print(() => printResult({ ...result, path }, this.flags))
    const link = this.#folder && !this.flags.json && result.seeding?.link()
    if (link) progress.print(() => print(link))
  }

  failed(thrown: unknown): void {
    const error = this.#outlet?.failure ?? thrown
    const { progress, tally, failures } = this.run
    if (this.#download) progress.downloads.delete(this.#download)
    this.#notes?.end()
    const status = this.#download?.status()
    tally.failed(status, error instanceof InterruptedError)
    const json = this.flags.json && !this.#outlet
    failures.report(error, { status, json, name: status?.name ?? this.#target?.name })
  }

  /** Prints this node's link as soon as a peer that follows it would be answered. */
  async #announce(download: Download): Promise<void> {
    const { client } = this.run
    const offered = new Promise<void>((resolve) => {
      const unsubscribe = client.servedFiles.subscribe((urn) => urn === download.status().urn && resolve())
      void download.done.then(() => resolve(), ignore).then(unsubscribe)
    })
    try {
      await offered
      await client.listen()
    } catch {
      return
    }
    const { urn, size, path } = download.status()
    if (urn === undefined || path === undefined) return
    this.#printLink(client.link({ urn, size, name: basename(path) }))
  }

  #printLink(link: string): void {
    this.run.progress.print(() => (this.flags.json ? printJson({ link }) : print(link)))
  }
}
