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
import { hasWorkingFiles } from '../../store/output/working-files.js'
import { ignore } from '../../util/async.js'
import { entryAt } from '../../util/disk.js'
import { FileExistsError, InterruptedError, UsageError } from '../../util/errors.js'
import { sizeText } from '../../util/format.js'
import { printable } from '../../util/text.js'
import { interruptSignal, print, printJson, reportError, type Flags } from '../common.js'
import { printHashLine } from '../hash.js'
import type { CacheFilling } from './hf-cache.js'
import { outletOf, startTo, type Outlet } from './outlet.js'
import { resultLines, sourceLines, type Progress } from './progress.js'

/** What the entries of one `get` share. */
export interface Run {
  readonly client: Client
  readonly progress: Progress
  readonly seedings: Seeding[]
  /** The device or named pipe that `-o` names. */
  readonly device: Outlet | undefined
  /** `--no-seed` was given. */
  readonly unshared: boolean
  /** It was asked for several files. */
  readonly isList: boolean
  /** An interruption has been reported, which is said once for all. */
  wasInterrupted?: boolean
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
    return targets.map((target) => new GetEntry(target, this.flags, this.run, this.cache))
  }

  #optionsFor({ name }: Target): DownloadOptions {
    const options = downloadOptions(this.flags)
    return this.cache ? { ...options, dir: this.cache.dir, output: name } : options
  }

  async start(target: Target): Promise<Download> {
    const { client, progress } = this.run
    const onNote = (text: string): void => progress.say([text])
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
    const { progress, seedings } = this.run
    if (this.#download) progress.downloads.delete(this.#download)
    if (this.#outlet) await this.#outlet.flushed()
    if (result.seeding) seedings.push(result.seeding)
    const target = this.#target
    if (target?.listedIn && this.#download)
      await (await import('./repository-file.js')).recordSaved(target, this.#optionsFor(target), result)
    const paths = (target && (await this.cache?.name(target))) ?? [result.path]
    await this.#announced
    progress.say(resultLines({ ...result, path: this.#outlet?.name ?? paths[0] }))
    for (const path of paths) progress.print(() => printResult({ ...result, path }, this.flags))
    const link = this.#folder && !this.flags.json && result.seeding?.link()
    if (link) progress.print(() => print(link))
  }

  failed(thrown: unknown): void {
    const error = this.#outlet?.failure ?? thrown
    const { progress, isList } = this.run
    const json = this.flags.json && !this.#outlet
    const isRepeat = error instanceof InterruptedError && this.run.wasInterrupted && !json
    this.run.wasInterrupted ||= error instanceof InterruptedError
    if (isRepeat && !this.#download) return
    if (!this.#download) return progress.print(() => reportError(error, { json }))
    progress.downloads.delete(this.#download)
    const { path, size, completedBytes, verified, sources } = this.#download.status()
    const lines = sourceLines(sources)
    if (lines.length > 0) progress.say(['sources:', ...lines])
    const carriesOn =
      size !== undefined &&
      completedBytes > 0 &&
      (verified === 'segments' || error instanceof InterruptedError)
    if (path && carriesOn && hasWorkingFiles(path))
      progress.say([`${sizeText(completedBytes)} of ${basename(path)} is kept: the same command carries on`])
    if (isRepeat) return
    const isOfThisRun = isList && path && (entryAt(path)?.mtimeMs ?? 0) >= performance.timeOrigin
    const cause =
      error instanceof FileExistsError && isOfThisRun
        ? new FileExistsError(
            `two downloads have the same name, ${path}: give one another, with out= in a list`,
          )
        : error
    progress.print(() => reportError(cause, { json, details: { path, completedBytes, sources } }))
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
