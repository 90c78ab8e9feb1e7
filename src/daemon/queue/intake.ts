// Turns what callers ask for into checked records. Nothing here uses the network.
import { join } from 'node:path'
import { formatMagnet } from '../../link/magnet.js'
import { strongest } from '../../download/trust/whole-check.js'
import { resolveTargets } from '../../link/resolve.js'
import type { Target } from '../../link/target.js'
import { deferred } from '../../util/async.js'
import { UsageError } from '../../util/errors.js'
import { first } from '../../util/lists.js'
import { quoted } from '../../util/text.js'
import { confine } from '../confine.js'
import type { GlobalOptions } from './global-options.js'
import type { Job } from './job.js'
import { inheritedFrom, layered, type Options } from './options.js'
import type { NewJob, Queue } from './queue.js'
import { loadTarget, storeTarget, type JobRecord } from './record.js'
import { isWebUrl, sameTrust, shownUri } from './uris.js'

export const MAX_URIS = 1000

const LIVE_OPTIONS = ['max-download-limit', 'max-upload-limit']

export interface IntakeParts {
  readonly queue: Queue
  readonly global: GlobalOptions
  readonly folders: { readonly downloads: string; readonly state: string }
}

async function readUris(uris: readonly string[], { checksum }: Options): Promise<Target> {
  if (uris.length === 0) throw new UsageError('URI is not provided.')
  if (uris.length > MAX_URIS) throw new UsageError(`a download may have at most ${MAX_URIS} addresses`)
  if (uris.some((uri) => /^\s*rootget:/i.test(uri))) {
    throw new UsageError('that is a catalogue link: give it alone to "rootget add", or to rootget.follow')
  }
  // A checksum list on the web is fetched when the download starts.
  const checksums = checksum && !isWebUrl(checksum) ? [checksum] : []
  const [target] = await resolveTargets(uris, { localFiles: false, checksums })
  return target!
}

export class Intake {
  readonly #parts: IntakeParts
  /** Settles when the last call of `addUris` has taken its place. */
  #lastPlaced: Promise<unknown> = Promise.resolve()

  constructor(parts: IntakeParts) {
    this.#parts = parts
  }

  /** Returns the gid. Calls that overlap are checked and stored together, and take their places in turn. */
  async addUris(given: readonly string[], options: Options, position?: number): Promise<string> {
    const earlier = this.#lastPlaced
    const placed = deferred()
    this.#lastPlaced = earlier.then(() => placed.promise)
    try {
      const job = await this.#jobOfUris(given, options)
      await earlier
      const stored = this.#parts.queue.add([job], position)
      placed.resolve()
      return first(await stored)
    } finally {
      placed.resolve()
    }
  }

  async #jobOfUris(given: readonly string[], options: Options): Promise<NewJob> {
    // A client retries with the addresses that it was shown, which lack passwords and piece hashes.
    const earlier = this.#parts.queue.get(options['rootget-retry']?.toLowerCase() ?? '')?.record
    const originals = given.map((uri) => earlier?.uris.find((original) => shownUri(original) === uri))
    const uris = [...new Set(given.map((uri, index) => originals[index] ?? uri.trim()))]
    const stored = originals.some(Boolean) ? earlier?.target : undefined
    const target = await readUris(uris, options)
    const job = await this.#newJob(stored ? loadTarget(stored) : target, uris, options, this.#base)
    return { ...job, target: stored }
  }

  /** One download for each file of a Metalink. `parent` is the download that fetched it. */
  async addTargets(
    targets: readonly Target[],
    given: Options,
    { position, parent }: { position?: number; parent?: JobRecord } = {},
  ): Promise<string[]> {
    const { gid, out, checksum, ...shared } = given
    const jobs: NewJob[] = []
    for (const target of targets) {
      const { root, size, name, mirrors, peers, pieces, checksums } = target
      const link = root ? [formatMagnet({ urn: root.urn, size, name, peers })] : []
      // These keep a retry verified, even one that comes after this download has left the list.
      const best = strongest(checksums)
      const options = {
        ...shared,
        ...(targets.length === 1 && { gid: gid ?? '', out: out ?? '', checksum: checksum ?? '' }),
        ...(best && !checksum && { checksum: `${best.algorithm}=${best.hex}` }),
        ...(pieces && !root && !best && { 'require-tree': 'true' }),
      }
      const uris = [...link, ...mirrors.map(({ url }) => url)]
      const job = await this.#newJob(target, uris, options, parent?.base ?? this.#base)
      jobs.push({ ...job, target: storeTarget(target), following: parent?.gid })
    }
    return this.#parts.queue.add(jobs, position)
  }

  async changeOptions(job: Job, changes: Options): Promise<void> {
    const { record } = job
    const options = layered(this.#defaults, record.options, changes)
    options.dir = await this.#place(options, record.progress.name, record.base)
    if (changes.checksum) await readUris(record.uris, options)
    const changed = Object.keys({ ...options, ...record.options }).filter(
      (name) => options[name] !== record.options[name],
    )
    if (record.progress.path && changed.some((name) => name === 'dir' || name === 'out')) {
      throw new UsageError(`GID#${job.gid} has started, so its dir and out cannot change`)
    }
    record.options = options
    job.download?.setLimits({
      download: Number(options['max-download-limit']),
      upload: Number(options['max-upload-limit']),
    })
    if (changed.every((name) => LIVE_OPTIONS.includes(name))) await job.save()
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
    if (!sameTrust(await readUris(before, options), await readUris(uris, options))) {
      throw new UsageError(`that would change what GID#${job.gid} trusts: add a new download`)
    }
    job.record.uris = uris
    await this.#parts.queue.restart(job)
    return [before.length - kept.length, fresh.length]
  }

  get #base(): string {
    return this.#parts.folders.downloads
  }

  get #defaults(): Options {
    return inheritedFrom(this.#parts.global.values)
  }

  async #newJob(target: Target, uris: string[], given: Options, base: string): Promise<NewJob> {
    const { gid, pause, ...options } = layered(this.#defaults, given, { 'rootget-retry': '' })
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
