// Runs one job on the client, from its addresses to a seeded file.
import { stat } from 'node:fs/promises'
import { relative } from 'node:path'
import type { Client } from '../../client.js'
import { downloadFolder } from '../../collection/folder/download.js'
import type { ChecksumLists, Entry } from '../../download/file-set.js'
import type { Download, DownloadOptions, DownloadResult, DownloadStatus } from '../../download/types.js'
import { isFolderLink } from '../../link/catalog-prefix.js'
import type { Target } from '../../link/target.js'
import { downloadOptions } from '../../options/engine.js'
import { folderOptions } from '../../options/folders.js'
import { settingsOf } from '../../options/texts.js'
import type { Torrent } from '../../torrent/types.js'
import { swallow } from '../../util/debug-log.js'
import { ExitCode, messageOf, RootgetError, UsageError } from '../../util/errors.js'
import { confine, confineFolder, type Folders } from '../confine.js'
import type { Log } from '../log.js'
import { isOnlyPrivate, keepPrivate, markPrivate, type Serving } from '../serving.js'
import type { TorrentDocuments } from '../torrents/documents.js'
import { outlineOf } from '../torrents/outline.js'
import type { Intake } from './intake.js'
import type { Job } from './job.js'
import type { JobSteps, Queue } from './queue.js'
import { targetsOf } from './targets.js'

/** A download that had begun gets this many times its tries. */
const RESUMED_PATIENCE = 3

/** The runs that have joined their torrent's swarm. */
const claimed = new WeakSet<object>()

export interface TransferParts {
  readonly client: Client
  readonly serving: Serving
  readonly queue: Queue
  readonly intake: Intake
  readonly state: string
  readonly folders: Folders
  readonly torrents: TorrentDocuments
  readonly log: Log
  readonly asAria2?: DownloadOptions['asAria2']
}

export class Transfer implements JobSteps {
  constructor(
    private readonly job: Job,
    private readonly signal: AbortSignal,
    private readonly parts: TransferParts,
  ) {}

  async targets(checksumLists: ChecksumLists): Promise<Target[]> {
    const { job, signal, parts } = this
    const kept = job.record.torrent && (await parts.torrents.read(job.record.torrent))
    const targets = await targetsOf(
      job.record,
      {
        isKeyed: parts.client.isKeyed,
        http: () => parts.client.httpClient(),
        ftp: () => parts.client.ftpClient(),
        onLogin: () => this.#onLogin(),
        checksumLists,
        signal,
      },
      kept,
    )
    keepPrivate(job, targets)
    if (targets.length === 1 && targets[0]?.torrent) await this.#claim(targets[0].torrent)
    return targets
  }

  /** The address led to a Metalink or a repository of several files. They join the queue as downloads of their own. */
  async expand(targets: readonly Target[]): Promise<Entry[]> {
    const { intake, queue } = this.parts
    const parent = this.job.record
    // A run that was cut short may have added them already.
    const added = queue.all().filter(({ record }) => record.following === parent.gid)
    const names = new Set(added.map(({ record }) => record.target?.name))
    if (parent.options.out && targets[0]?.listedIn)
      throw new UsageError(`out is for one file, and the repository has ${targets.length}`)
    if (parent.options.out)
      this.#note('out names the Metalink, which is not saved: its files keep their own names')
    const missing = targets.filter(({ name }) => !names.has(name))
    const gids = await intake.addTargets(missing, parent.options, { position: 0, parent })
    parent.followedBy = [...added.map(({ gid }) => gid), ...gids]
    return []
  }

  start(target: Target): Download {
    const { job, signal, parts } = this
    const { options, progress } = job.record
    for (const note of target.notes) this.#note(note)
    const settings = downloadOptions(settingsOf(options))
    const isFolder = job.record.uris.some(isFolderLink)
    const all: DownloadOptions = {
      ...settings,
      ...(progress.path &&
        !isFolder && {
          output: relative(job.dir, progress.path),
          // After a reboot, the network may come up later than the daemon.
          hasBegun: true,
          maxTries: settings.maxTries && settings.maxTries * RESUMED_PATIENCE,
        }),
      dir: job.dir,
      rename: options['auto-file-renaming'] === 'true',
      asAria2: parts.asAria2,
      seed: parts.serving.wants(job.record),
      seedIsDefault: !options.seed,
      access: { ...settings.access, onLogin: () => this.#onLogin() },
      unshared:
        (options.seed === 'false' && !(parts.client.isKeyed && isOnlyPrivate(job))) ||
        (target.torrent !== undefined && !parts.serving.enabled && !parts.asAria2),
      signal,
      onPath: (path) => this.#allow(path),
      onNote: (text) => this.#note(text),
      onProgress: (status) => this.#recordPath(status),
    }
    job.download = isFolder
      ? downloadFolder(parts.client, job.record.uris, { ...folderOptions(settingsOf(options)), ...all })
      : parts.client.download(target, all)
    return job.download
  }

  async done(result: DownloadResult): Promise<void> {
    const { job, parts } = this
    const { record } = job
    const { path = '', urn, sha256, verified, seeding } = result
    if (job.torrent && job.download) return this.#torrentDone(job.download, result)
    job.letGo()
    const stats = await stat(path)
    const { size, mtimeMs } = stats.isDirectory() ? { size: result.size, mtimeMs: stats.mtimeMs } : stats
    Object.assign(record.progress, { path, urn, sha256, verified, size, completedBytes: size })
    record.file = { size, mtimeMs }
    job.seeding = seeding
    await parts.serving.keep(record, path, result).catch((error) => {
      if (!seeding) throw error
      this.#note(`it will not be seeded after a restart: ${messageOf(error)}`)
    })
  }

  async #torrentDone(download: Download, result: DownloadResult): Promise<void> {
    const { job, parts } = this
    const { record } = job
    const { path = '', size, seeding } = result
    job.letGo()
    Object.assign(record.progress, { path, size, completedBytes: size })
    const mark = (isSeeded: boolean): void => void (record.torrent &&= { ...record.torrent, isSeeded })
    const onEnd = (): void => {
      record.progress.uploadedBytes = seeding?.uploadedBytes ?? 0
      job.seededTorrent = undefined
      mark(false)
      job.save().catch(swallow)
    }
    job.seeding = seeding
    const kept = seeding && parts.serving.keepTorrent(record, seeding, onEnd)
    job.seededTorrent = kept && { download, stop: kept.stop }
    mark(kept?.isForGood === true)
    await parts.serving.withdrawReplaced(path, result)
  }

  /** A node is in a swarm once. This download takes over from an earlier one that only seeds. */
  async #claim(torrent: Torrent): Promise<void> {
    const { job, parts } = this
    const isSame = ({ torrent: other }: Job): boolean =>
      (['v1', 'v2'] as const).some((kind) => torrent[kind] !== undefined && torrent[kind] === other?.[kind])
    const others = parts.queue.all().filter((other) => other !== job && isSame(other))
    const owner = others.find((other) => other.run && claimed.has(other.run))
    if (owner)
      throw new RootgetError(`this torrent is being downloaded already, as ${owner.gid}`, ExitCode.busy)
    if (job.run) claimed.add(job.run)
    job.torrent = outlineOf(torrent, torrent.metainfo ?? job.torrent?.metainfo)
    for (const other of others) await other.seededTorrent?.stop()
  }

  /** The metadata is known. It is kept, so that a restart needs no peer or server for it. */
  async #keepTorrent(top: string): Promise<void> {
    const { job, parts } = this
    const status = job.download?.status().torrent
    const metainfo = status?.metainfo()
    if (!status || !metainfo) return
    if (metainfo.isFolder) await confineFolder(top, parts.folders)
    job.torrent = outlineOf(status.torrent, metainfo)
    if (job.record.torrent) return
    const added = settingsOf(job.record.options).btTracker?.flatMap((each) => each.split(',')) ?? []
    const trackers = status.torrent.trackers.filter((tier) => !tier.every((url) => added.includes(url)))
    job.record.torrent = await parts.torrents.write({ ...status.torrent, trackers }, metainfo)
    job.record.progress.name = metainfo.name
    await job.save()
  }

  /** Links may have been made since it was added. And a paused download has no lock, but another must not take its part. */
  async #allow(path: string): Promise<void> {
    const { job, parts } = this
    await confine(path, { ...parts.folders, downloads: job.record.base })
    const owner = parts.queue.withPath(path).find((other) => other !== job && !other.isStopped)
    if (owner) throw new RootgetError(`${path} is being downloaded already, as ${owner.gid}`, ExitCode.busy)
    await this.#keepTorrent(path)
  }

  /** A path is the download's own once it writes there. */
  #recordPath({ phase, path, completedBytes }: DownloadStatus): void {
    const { job } = this
    const isWriting =
      phase === 'downloading' || phase === 'finishing' || (phase === 'failed' && completedBytes > 0)
    if (!isWriting || path === job.record.progress.path) return
    job.record.progress = { ...job.progress(), path }
    job.save().catch(swallow)
  }

  /** It is stored at once: after a restart, the part must not be offered before the login is needed again. */
  #onLogin(): void {
    if (this.job.record.options.seed) return
    markPrivate(this.job)
    this.job.save().catch(swallow)
  }

  #note(text: string): void {
    this.job.note(text)
    this.parts.log.info({ gid: this.job.gid }, text)
  }
}
