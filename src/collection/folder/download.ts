// The download of a folder by its link, which looks to its caller like that of one file.
import { basename, dirname, join, resolve } from 'node:path'
import type { Client } from '../../client.js'
import type {
  Download,
  DownloadOptions,
  DownloadResult,
  DownloadStatus,
  FileCounts,
  MapEntry,
} from '../../download/types.js'
import { readFolderInputs, type FolderLink } from '../../link/folder-link.js'
import { Selection, type Patterns } from '../../link/selection.js'
import { CopyRecord } from '../../store/output/copy/record.js'
import { CopyWriter } from '../../store/output/copy/writer.js'
import { sharedAbort } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { entryAt, temporaryFor } from '../../util/disk.js'
import { FileExistsError, InterruptedError, UsageError, VerificationError } from '../../util/errors.js'
import { takeLock } from '../../util/lock.js'
import { checksumsIn } from '../../util/option-keys.js'
import { narrowed, RateLimiter, SpeedMeter } from '../../util/rate.js'
import { quoted, redactUrl } from '../../util/text.js'
import { FolderCopy } from './copy.js'
import { Earlier } from './earlier.js'
import { LargeFiles, sumOfSources } from './large.js'
import { rootOf, SMALL_FILE_BYTES, type FileEntry, type Head } from './records.js'
import { RemoteFolder, type Found } from './remote.js'
import { Aside, sendersOf } from './senders.js'
import { ServedFolder } from './serve.js'

const TICK_MS = 250

/** `output` names the folder. `overwrite` and `repair` both let edited files be replaced. */
export interface FolderDownloadOptions extends Omit<DownloadOptions, 'range'> {
  /** Which of its files. Default: all. */
  selection?: Patterns
  /** Multiaddrs, beside the link's. */
  peers?: readonly string[]
}

class FolderDownload implements Download {
  readonly done: Promise<DownloadResult>
  readonly #stop = sharedAbort()
  readonly #meter = new SpeedMeter()
  readonly #limiter = new RateLimiter()
  readonly #selection: Selection
  readonly #remote: RemoteFolder
  readonly #large: LargeFiles
  readonly #startedAt = performance.now()
  /** With `seed`: what has come, to be served onward. */
  #served: ServedFolder | undefined
  readonly #pages: [hash: string, bytes: Uint8Array, folder: string][] = []
  readonly #largeFiles: Found<FileEntry>[] = []
  #phase: DownloadStatus['phase'] = 'connecting'
  #head: Head | undefined
  #path: string | undefined
  #copy: FolderCopy | undefined
  #limit: number
  #failure: { error: unknown } | undefined
  #neededLogin = false

  constructor(
    private readonly client: Client,
    private readonly link: FolderLink,
    private readonly options: FolderDownloadOptions,
  ) {
    const { signal } = this.#stop
    const { selection, peers, onPath, onProgress, seed, asAria2, ...rest } = options
    const onLogin = (): void => {
      this.#neededLogin = true
      options.access?.onLogin?.()
    }
    const shared = { ...rest, access: { ...options.access, onLogin }, signal }
    const forFiles = { ...shared, continue: false, rename: false, conditionalGet: false, remoteTime: false }
    const flow = narrowed(client.traffic.download, this.#meter, this.#limiter)
    const labels = link.mirrors.map(({ url }) => redactUrl(url))
    this.#selection = new Selection(selection)
    this.#limit = options.downloadLimit ?? 0
    this.#large = new LargeFiles(client, forFiles, labels, () => this.#shareLimit())
    this.#remote = new RemoteFolder(
      link,
      { client, flow, signal, options: shared },
      (hash, bytes, folder) => {
        if (seed) this.#pages.push([hash, new Uint8Array(bytes), folder])
      },
    )
    this.done = this.#run()
  }

  status(): DownloadStatus {
    const large = this.#large.status()
    const size =
      this.#isPartial || this.#phase === 'done' ? this.#copy?.listed.bytes : (this.#head ?? this.link).size
    const completedBytes = Math.min(size ?? 0, (this.#copy?.placed.bytes ?? 0) + large.completedBytes)
    const speed = this.#meter.speed + large.speed
    return {
      phase: this.#phase,
      name: this.#path === undefined ? this.link.name : basename(this.#path),
      path: this.#path,
      verified: this.#head && this.#large.verified,
      ...{ size, completedBytes, speed, uploadedBytes: 0, uploadSpeed: 0 },
      receivedBytes: this.#meter.total + large.receivedBytes,
      secondsLeft: size !== undefined && speed > 0 ? (size - completedBytes) / speed : undefined,
      sources: sumOfSources([...this.#remote.supply.statuses(), ...large.sources]),
      countFiles: () => this.#countFiles(),
    }
  }

  #countFiles(): FileCounts | undefined {
    if (!this.#copy || !this.#head) return undefined
    const { listed, placed, skippedFiles } = this.#copy
    const total = this.#isPartial || this.#phase === 'done' ? listed.files : this.#head.files
    return { total, done: placed.files - skippedFiles, skipped: skippedFiles }
  }

  /** A folder has no order of bytes, so this says only how much is done. */
  map(): MapEntry[] {
    const { completedBytes } = this.status()
    return completedBytes > 0 ? [{ start: 0, end: completedBytes }] : []
  }

  setLimits({ download = this.#limit }: { download?: number; upload?: number }): void {
    this.#limit = download
    this.#shareLimit()
  }

  get #isPartial(): boolean {
    const { include, exclude } = this.options.selection ?? {}
    return Boolean(include?.length || exclude?.length)
  }

  #shareLimit(): void {
    const { running } = this.#large
    const share = Math.ceil(this.#limit / Math.max(1, running.size + Number(this.#remote.supply.isBusy)))
    this.#limiter.rate = share
    for (const download of running) download.setLimits({ download: share })
  }

  #fail(error: unknown): void {
    this.#failure ??= { error }
    this.#stop.abort()
    this.#remote.close()
  }

  async #run(): Promise<DownloadResult> {
    const { signal, onProgress } = this.options
    const signals = [this.client.traffic.signal, signal ?? []].flat()
    const interrupt = (): void => this.#fail(new InterruptedError())
    for (const each of signals) each.addEventListener('abort', interrupt)
    if (signals.some(({ aborted }) => aborted)) interrupt()
    this.#shareLimit()
    const timer = setInterval(() => {
      this.#shareLimit()
      onProgress?.(this.status())
    }, TICK_MS)
    try {
      const head = await this.#remote.open()
      const path = await this.#placeFor(head)
      const existed = !(await this.#fill(path, head))
      if (!this.#isPartial) await this.#remote.sayComplete()
      const seeding = await this.#seed(path, head)
      this.#phase = 'done'
      const { size = 0, receivedBytes, sources } = this.status()
      const seconds = (performance.now() - this.#startedAt) / 1000
      return { path, size, verified: this.#large.verified, existed, receivedBytes, seconds, sources, seeding }
    } catch (error) {
      this.#phase = 'failed'
      await this.#served?.stopLarge()
      throw this.#failure ? this.#failure.error : error
    } finally {
      clearInterval(timer)
      for (const each of signals) each.removeEventListener('abort', interrupt)
      this.#stop.abort()
      this.#remote.close()
    }
  }

  /** The folder's name is a stranger's, so it may not be a link to somewhere else. */
  async #placeFor(head: Head): Promise<string> {
    const { dir = '.', output, onPath } = this.options
    if (output === undefined && (this.link.name ?? head.name) !== head.name)
      throw new VerificationError(
        `the folder is called ${quoted(head.name)}, which is not what its link says: name it with -o`,
      )
    const path = output === undefined ? await new CopyWriter(dir).pathOf(head.name) : resolve(dir, output)
    await onPath?.(path)
    if (output === undefined && entryAt(path)?.isSymbolicLink())
      throw new FileExistsError(
        `${path} is a symbolic link: to fill the folder that it leads to, name that with -o`,
      )
    this.#head = head
    this.#path = path
    return path
  }

  /** Returns whether anything had to change. */
  async #fill(path: string, head: Head): Promise<boolean> {
    const { overwrite = false, repair = false, seed, onNote = swallow } = this.options
    const { signal } = this.#stop
    const isNew = !entryAt(path)
    await new CopyWriter(path).makeFolder('')
    // Beside a folder that rootget has named, and inside one that the user has, whose parent may not be ours to write.
    const recordIn = (home: string): string =>
      temporaryFor(join(home, basename(path))).replace(/tmp$/, 'folder')
    const [usual, other] = this.options.output === undefined ? [dirname(path), path] : [path, dirname(path)]
    const recordPath = recordIn(!entryAt(recordIn(usual)) && entryAt(recordIn(other)) ? other : usual)
    const aside = new Aside(recordPath.replace(/folder$/, `before-${this.link.hash.slice(0, 8)}`), onNote)
    const unlock = await takeLock(`${recordPath}.lock`, path)
    let record: CopyRecord | undefined
    try {
      record = new CopyRecord(recordPath)
      const earlier = new Earlier(path, record, head, {
        overwrite: overwrite || repair,
        senders: sendersOf(this.link),
        aside,
        signal,
      })
      this.#phase = 'downloading'
      this.#copy = new FolderCopy({
        ...{ head, earlier, signal, onNote, remote: this.#remote, selection: this.#selection },
        writer: new CopyWriter(path, (name) => earlier.remember(name, 'folder', true), this.options.onPath),
        download: (...file) => this.#large.download(...file),
        fail: (error) => this.#fail(error),
        onFile: (found) => void (seed && found.entry.size > SMALL_FILE_BYTES && this.#largeFiles.push(found)),
      })
      await this.#copy.run()
      return isNew || this.#copy.hasChanged
    } finally {
      record?.close()
      await unlock()
    }
  }

  async #seed(path: string, head: Head): Promise<DownloadResult['seeding']> {
    const { seed, seedIsDefault, uploadLimit, onNote } = this.options
    const hasLogin = this.#neededLogin || this.link.mirrors.some(({ url }) => new URL(url).username !== '')
    if (!seed || (seedIsDefault && hasLogin)) return undefined
    const served = new ServedFolder(this.client, path, { onNote })
    this.#served = served
    for (const page of this.#pages.splice(0)) served.addPage(...page)
    for (const { name, entry } of this.#largeFiles.splice(0)) {
      const known = { root: rootOf(entry, head), size: entry.size }
      served.addLarge(await this.client.seed(join(path, name), { known }))
    }
    const mirrors = hasLogin ? [] : this.link.mirrors.filter(({ typed }) => !typed)
    return served.start(this.link.hash, head, { mirrors, uploadLimit })
  }
}

/**
 * Downloads a folder to `dir/NAME`. `inputs` are its link, and perhaps more mirrors and peers. If some entries cannot be
 * placed, `onNote` names each, the rest arrive, and `done` rejects.
 */
export function downloadFolder(
  client: Client,
  inputs: string | readonly string[],
  options: FolderDownloadOptions = {},
): Download {
  if (checksumsIn(options).length > 0 || (options as DownloadOptions).range)
    throw new UsageError('a checksum or a range is for one file, and this link is for a folder')
  if ('swarmKey' in options && options.swarmKey !== undefined && !client.isKeyed)
    throw new UsageError('swarmKey is for the whole node: give it to new Client')
  return new FolderDownload(client, readFolderInputs([inputs].flat(), options.peers), options)
}
