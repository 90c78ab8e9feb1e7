// Turns what callers ask for into checked records. Nothing here uses the network.
import { join } from 'node:path'
import pLimit from 'p-limit'
import { isCatalogLink } from '../../link/catalog-prefix.js'
import { formatMagnet } from '../../link/magnet.js'
import { expandPatterns } from '../../link/patterns.js'
import { Selection } from '../../link/selection.js'
import type { Target } from '../../link/target.js'
import { formatTorrentMagnet } from '../../link/torrent/magnet.js'
import { chooseTargets } from '../../options/engine.js'
import { ownAddress } from '../../options/read.js'
import { headersOf } from '../../options/requests.js'
import { inherit, layered, settingsOf, type Options } from '../../options/texts.js'
import type { Torrent } from '../../torrent/types.js'
import { deferred } from '../../util/async.js'
import { UsageError } from '../../util/errors.js'
import { first } from '../../util/lists.js'
import { quoted } from '../../util/text.js'
import { confine, type Folders } from '../confine.js'
import type { TorrentDocuments } from '../torrents/documents.js'
import { chosenBy, outlineOf, recordedFiles, totalsOf } from '../torrents/outline.js'
import { namesTorrent } from '../torrents/targets.js'
import type { GlobalOptions } from './global-options.js'
import type { Job } from './job.js'
import { newGid, type NewJob, type Queue } from './queue.js'
import { storeTarget, type JobRecord } from './record.js'
import { previewOf, trustOptions } from './targets.js'
import { isWebUrl, sameTrust, shownUri } from './uris.js'

export const MAX_URIS = 1000
const CHECKS_AT_ONCE = 32

/** A change to these needs no restart of the download. */
const LIVE_OPTIONS = ['max-download-limit', 'max-upload-limit', 'seed-ratio']

export interface IntakeParts {
  readonly queue: Queue
  readonly global: GlobalOptions
  readonly folders: Folders
  readonly torrents: TorrentDocuments
  /** False if the daemon was started with `--no-seed`. */
  readonly serves: boolean
}

function checkUris(uris: readonly string[]): void {
  if (uris.length === 0) throw new UsageError('URI is not provided.')
  if (uris.length > MAX_URIS) throw new UsageError(`a download may have at most ${MAX_URIS} addresses`)
  if (uris.some(isCatalogLink)) {
    throw new UsageError('that is a catalogue link: give it alone to "rootget add", or to rootget.follow')
  }
}

export class Intake {
  readonly #parts: IntakeParts
  /** Settles when the last call of `addUris` has taken its place. */
  #lastPlaced: Promise<unknown> = Promise.resolve()

  constructor(parts: IntakeParts) {
    this.#parts = parts
  }

  /** Returns the gid. Calls that overlap are checked and stored together, and take their places in turn.
   * `base` is the folder that the download cannot leave. */
  async addUris(
    given: readonly string[],
    options: Options,
    position?: number,
    base = this.#base,
  ): Promise<string> {
    const earlier = this.#lastPlaced
    const placed = deferred()
    this.#lastPlaced = earlier.then(() => placed.promise)
    try {
      const job = await this.#jobOfUris(given, options, base)
      await earlier
      const stored = this.#parts.queue.add([job], position)
      placed.resolve()
      return first(await stored)
    } finally {
      placed.resolve()
    }
  }

  /** `mirrors` join its web seeds. Returns the gid. */
  async addTorrent(
    torrent: Torrent,
    mirrors: readonly string[],
    options: Options,
    position?: number,
    base = this.#base,
  ): Promise<string> {
    const { queue, torrents } = this.#parts
    const { metainfo, notes } = torrent
    if (!metainfo || !mirrors.every((uri) => isWebUrl(uri) && !namesTorrent(uri)))
      throw new UsageError('only the URLs of mirrors can go with a torrent')
    const job = await this.#jobOfUris([formatTorrentMagnet(torrent), ...mirrors], options, base)
    chosenBy(job.options, torrent, metainfo)
    const progress = { ...job.progress, ...totalsOf(recordedFiles(job, torrent)) }
    const saved = await torrents.write(torrent, metainfo)
    try {
      const added = { ...job, progress, notes: [...notes], torrent: saved, outline: outlineOf(torrent) }
      return first(await queue.add([added], position))
    } catch (error) {
      await torrents.remove(saved)
      throw error
    }
  }

  /** One download for each chosen file of a Metalink. Returns their gids. */
  async addMetalink(
    listed: readonly Target[],
    given: Options,
    position?: number,
    base = this.#base,
  ): Promise<string[]> {
    const settings = settingsOf(given)
    const targets = chooseTargets(
      new Selection(settings).pick(listed, ({ name = '' }) => name),
      settings,
    )
    const { out, tree, checksum = [] } = settings
    if (targets.length > 1 && (out || tree || !checksum.every(isWebUrl))) {
      throw new UsageError(`out, tree and a hash are for one file, and the Metalink lists ${targets.length}`)
    }
    const shared = targets.length > 1 ? { ...given, gid: '' } : given
    const set = targets.length > 1 ? newGid() : undefined
    const jobs = await pLimit(CHECKS_AT_ONCE).map(targets, async (target) => {
      const job = await this.#jobOfTarget(target, shared, base)
      if (tree ?? settings.checksum) await previewOf(job)
      return { ...job, set }
    })
    return this.#parts.queue.add(jobs, position)
  }

  /** The files of a Metalink or a repository that `parent` fetched. Its `out` named that document, and its checksums are in them. */
  async addTargets(
    targets: readonly Target[],
    { out, checksum, ...options }: Options,
    { position, parent }: { position: number; parent: JobRecord },
  ): Promise<string[]> {
    const jobs = await pLimit(CHECKS_AT_ONCE).map(targets, async (target) => ({
      ...(await this.#jobOfTarget(target, options, parent.base)),
      following: parent.gid,
    }))
    return this.#parts.queue.add(jobs, position)
  }

  async changeOptions(job: Job, changes: Options): Promise<void> {
    const { record } = job
    // Only what is unset now falls back on the global options, which may have gained credentials since.
    const fallbacks = Object.entries(inherit(this.#parts.global.values, {})).filter(
      ([name]) => changes[name] === '',
    )
    const options = layered(Object.fromEntries(fallbacks), record.options, changes)
    this.#check(options, changes)
    if (options.referer === '*') options.referer = ownAddress(record.uris)
    options.dir = await this.#place(options, record.progress.name, record.base)
    const changed = Object.keys({ ...options, ...record.options }).filter(
      (name) => options[name] !== record.options[name],
    )
    const isLive = changed.every((name) => LIVE_OPTIONS.includes(name))
    if (!isLive && record.uris.length > 0) await previewOf({ ...record, options })
    const fixed = ['dir', 'out', ...(job.torrent ? [] : ['select-file'])]
    if (record.progress.path && changed.some((name) => fixed.includes(name))) {
      const names = job.torrent ? 'dir and out' : 'dir, out and select-file'
      throw new UsageError(`GID#${job.gid} has started, so its ${names} cannot change`)
    }
    if (job.torrent?.metainfo) chosenBy(options, job.torrent, job.torrent.metainfo)
    record.options = options
    if (job.torrent?.metainfo) Object.assign(record.progress, totalsOf(recordedFiles(record, job.torrent)))
    const { maxDownloadLimit = 0, maxUploadLimit = 0 } = settingsOf(options)
    job.download?.setLimits({ download: maxDownloadLimit, upload: maxUploadLimit })
    if (isLive) await job.save()
    else await this.#parts.queue.restart(job)
  }

  /** Returns how many addresses went, and how many came. */
  async changeUris(
    job: Job,
    remove: string[],
    add: string[],
    position = Infinity,
  ): Promise<[number, number]> {
    const { uris: before, options } = job.record
    const kept = before.filter((uri) => !remove.includes(uri) && !remove.includes(shownUri(uri)))
    const fresh = [...new Set(add)].filter((uri) => !kept.includes(uri))
    const uris = kept.toSpliced(position, 0, ...fresh)
    checkUris(uris)
    const isSameTorrent =
      !job.torrent || before.filter(namesTorrent).join() === uris.filter(namesTorrent).join()
    if (
      !isSameTorrent ||
      !sameTrust(await previewOf({ uris: before, options }), await previewOf({ uris, options }))
    ) {
      throw new UsageError(`that would change what GID#${job.gid} trusts: add a new download`)
    }
    job.record.uris = uris
    await this.#parts.queue.restart(job)
    return [before.length - kept.length, fresh.length]
  }

  /** Throws if `dir` or `out` leads where no new download may go. */
  async checkPlace(options: Options): Promise<void> {
    await this.#place(options, undefined, this.#base)
  }

  get #base(): string {
    return this.#parts.folders.downloads
  }

  async #jobOfUris(patterns: readonly string[], options: Options, base: string): Promise<NewJob> {
    const isExpanded =
      (options['parameterized-uri'] || this.#parts.global.values['parameterized-uri']) === 'true'
    const given = isExpanded ? expandPatterns(patterns, MAX_URIS) : patterns
    // A client retries with the addresses that it was shown, which lack passwords and piece hashes.
    const earlier = this.#parts.queue.get(options['rootget-retry']?.toLowerCase() ?? '')?.record
    const originals = given.map((uri) => earlier?.uris.find((original) => shownUri(original) === uri))
    const uris = [...new Set(given.map((uri, index) => originals[index] ?? uri.trim()))]
    const target = originals.some(Boolean) ? earlier?.target : undefined
    checkUris(uris)
    const followTorrent = options['follow-torrent'] || (this.#parts.global.values['follow-torrent'] ?? '')
    const preview = await previewOf({
      uris,
      options: { ...options, 'follow-torrent': followTorrent },
      target,
    })
    const named = { ...preview, name: preview.name ?? preview.torrent?.name }
    return { ...(await this.#newJob(named, uris, options, base)), target, outline: preview.torrent }
  }

  async #jobOfTarget(target: Target, given: Options, base: string): Promise<NewJob> {
    const { root, size, name, mirrors, peers } = target
    const link = root ? [formatMagnet({ urn: root.urn, size, name, peers })] : []
    const options = {
      ...given,
      ...(!given.checksum && trustOptions(target)),
      'select-file': '',
      include: '',
      exclude: '',
      'bt-peer': '',
    }
    const uris = [...link, ...mirrors.map(({ url }) => url)]
    const notes = target.torrent ? ['its torrent is not used: add that as a download of its own'] : []
    return { ...(await this.#newJob(target, uris, options, base)), notes, target: storeTarget(target) }
  }

  async #newJob(target: Target, uris: string[], given: Options, base: string): Promise<NewJob> {
    const { gid, pause, ...options } = inherit(this.#parts.global.values, { ...given, 'rootget-retry': '' })
    this.#check(options, given)
    if (options.referer === '*') options.referer = ownAddress(uris)
    options.dir = await this.#place(options, target.name, base)
    const { name, size, root } = target
    return {
      gid: gid?.toLowerCase(),
      status: pause === 'true' ? 'paused' : 'waiting',
      base,
      uris,
      options,
      progress: { name, size, urn: root?.urn, completedBytes: 0, uploadedBytes: 0, sources: [] },
      notes: [],
    }
  }

  #check(options: Options, given: Options): void {
    // It throws for a header that cannot be sent.
    headersOf(settingsOf(given))
    if (given.seed === 'true' && !this.#parts.serves) {
      throw new UsageError('it cannot be seeded: the daemon was started with --no-seed')
    }
    if (options.seed === 'true' && options.range) throw new UsageError('only a whole file can be seeded')
  }

  /** Checks where the file would go, and returns `dir` in full. */
  async #place({ dir = '', out }: Options, name: string | undefined, base: string): Promise<string> {
    const folders = { ...this.#parts.folders, downloads: base }
    if (out && /^[\\/]|^[a-z]:[\\/]|(^|[\\/])\.\.([\\/]|$)|(^|[\\/])\.?$/i.test(out)) {
      throw new UsageError(`out must name a file inside dir, and ${quoted(out)} does not`)
    }
    const folder = await confine(dir, folders)
    const file = out ?? name
    if (file) await confine(join(folder, file), folders)
    return folder
  }
}
