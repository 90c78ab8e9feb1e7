// Which finished downloads the daemon serves, for how long, and the account that it gives of all that it serves.
import { dirname, sep } from 'node:path'
import { isWithin } from '../util/paths.js'
import type { Holdings } from '../collection/holdings/holdings.js'
import { Journal, type Holding } from '../collection/holdings/journal.js'
import { IndexState } from '../collection/holdings/state.js'
import type { DownloadResult, Seeding } from '../download/types.js'
import { carriesCredentials } from '../link/credentials.js'
import type { Target } from '../link/target.js'
import { headersOf } from '../options/requests.js'
import { settingsOf } from '../options/texts.js'
import { swallow } from '../util/debug-log.js'
import type { Job } from './queue/job.js'
import type { JobRecord } from './queue/record.js'
import { previewOf } from './queue/targets.js'
import type { ServedPlace } from './views.js'

const LIMIT_POLL_MS = 250

export type ServedFile = Pick<Holding, 'urn' | 'size' | 'name' | 'path' | 'state'>

/** The addresses as they were given count too: one may be a Metalink's, behind a login. */
function needsCredentials({ uris, options }: JobRecord, targets: readonly Target[]): boolean {
  const mirrors = [...uris.map((url) => ({ url })), ...targets.flatMap((target) => target.mirrors)]
  const settings = settingsOf(options)
  return carriesCredentials({ mirrors }, headersOf(settings), settings.ftpUser)
}

/** Unless the user has chosen, marks a download that has credentials as not to be seeded, even if they go later. */
export function keepPrivate(job: Job, targets: readonly Target[]): void {
  if (!job.record.options.seed && needsCredentials(job.record, targets)) markPrivate(job)
}

/** Those that this run has marked, and not the user. */
const marked = new WeakSet<Job>()

/** Holders of the swarm key may have it while it arrives. The mark stays, since the next run may have no key. */
export const isOnlyPrivate = (job: Job): boolean => marked.has(job)

/** The same, for one that turns out to use the daemon's cookies, .netrc or certificate. */
export function markPrivate(job: Job): void {
  const { record } = job
  if (record.options.seed) return
  marked.add(job)
  record.options = { ...record.options, seed: 'false' }
  job.note(
    'it is not served to others, since it is fetched with credentials. To serve it, add it with --seed',
  )
}

/** rootget 0.1 seeded what needed credentials. This takes those files off the holdings, before any is served. */
export async function withdrawPrivate(stopped: readonly Job[], state: string): Promise<void> {
  const found: Job[] = []
  for (const job of stopped) {
    if (!job.record.file || job.record.options.seed) continue
    // A record that can no longer be read may have had credentials too.
    const isPrivate = await previewOf(job.record)
      .then((target) => needsCredentials(job.record, [target]))
      .catch((error: unknown) => swallow(error) ?? true)
    if (isPrivate) found.push(job)
  }
  if (found.length === 0) return
  const lock = await IndexState.lock(state)
  try {
    const journal = await Journal.read(state)
    for (const { record } of found) if (record.progress.path) journal.write({ path: record.progress.path })
    await journal.commit()
  } finally {
    await lock.close()
  }
  for (const { record } of found) record.options = { ...record.options, seed: 'false' }
  await Promise.all(found.map((job) => job.save()))
}

function limitOf({ options }: JobRecord, seeding: Seeding): (() => boolean) | undefined {
  const { seedTime = Infinity, seedRatio = 0 } = settingsOf(options)
  const deadline = performance.now() + seedTime
  if (seedTime === Infinity && seedRatio === 0) return undefined
  return () =>
    performance.now() >= deadline || (seedRatio > 0 && seeding.uploadedBytes >= seedRatio * seeding.size)
}

export class Serving {
  /** False if the daemon was started with `--no-seed`. */
  readonly enabled: boolean
  readonly #holdings: Holdings
  /** Those with a time or a ratio, by path. They are not recorded, so they never outlast the daemon. */
  readonly #limited = new Map<string, { seeding: Seeding; isOver(): boolean }>()
  /** Two can share a folder. The queue, and not the holdings, has them seeded after a restart. */
  readonly #torrents = new Map<Seeding, { isOver?: () => boolean; stop(): Promise<void> }>()
  #timer: NodeJS.Timeout | undefined
  #counted: { key: string; places: ServedPlace[] } | undefined

  constructor(holdings: Holdings, enabled: boolean) {
    this.#holdings = holdings
    this.enabled = enabled
  }

  /** How many files others can fetch. */
  get count(): number {
    return this.enabled ? this.#total : 0
  }

  wants({ options }: JobRecord): boolean {
    const { seed, seedTime, range } = settingsOf(options)
    return this.enabled && !range && (seed ?? seedTime !== 0)
  }

  /** Takes over a finished download's seeding, if it has one. */
  async keep(record: JobRecord, path: string, { seeding, existed }: DownloadResult): Promise<void> {
    const isOver = seeding && limitOf(record, seeding)
    // What was seeded under this name would be hashed again, and the new file served in its place.
    if (!existed && (!seeding || isOver) && this.#holdings.get(path)) await this.#holdings.remove(path)
    if (seeding ?? !existed) await this.#stopLimited(path)
    if (!seeding) return
    // The holdings keep files. A folder's link is served until the daemon stops.
    if (!isOver && !('files' in seeding)) return this.#holdings.add(seeding)
    this.#limited.set(path, { seeding, isOver: isOver ?? (() => false) })
    this.#timer ??= setInterval(() => this.#endWhatIsOver(), LIMIT_POLL_MS)
  }

  /** The same for a torrent. `onEnd` hears of any end but the daemon's own. */
  keepTorrent(
    record: JobRecord,
    seeding: Seeding,
    onEnd: () => void,
  ): { isForGood: boolean; stop: () => Promise<void> } {
    const isOver = limitOf(record, seeding)
    const stop = (): Promise<void> => {
      if (this.#torrents.delete(seeding)) onEnd()
      return seeding.stop()
    }
    this.#torrents.set(seeding, { isOver, stop })
    if (isOver) this.#timer ??= setInterval(() => this.#endWhatIsOver(), LIMIT_POLL_MS)
    return { isForGood: !isOver, stop }
  }

  /** A torrent's file has taken the place of one that was served. */
  async withdrawReplaced(path: string, { existed }: DownloadResult): Promise<void> {
    if (!existed && this.#holdings.get(path)) await this.#holdings.remove(path)
    if (!existed) await this.#stopLimited(path)
  }

  /** Stops serving a file, or all under a folder. Returns whether there was any. */
  async remove(path: string): Promise<boolean> {
    const before = this.#total
    for (const [seeding, kept] of this.#torrents) if (isWithin(path, seeding.path)) await kept.stop()
    for (const each of this.#limited.keys()) if (isWithin(path, each)) await this.#stopLimited(each)
    await this.#holdings.remove(path)
    return this.#total < before
  }

  *files(): Generator<ServedFile> {
    if (!this.enabled) return
    for (const { seeding } of this.#limited.values()) yield { ...seeding, state: 'held' }
    for (const seeding of this.#torrents.keys()) yield { ...seeding, state: 'held' }
    yield* this.#holdings.list()
  }

  /** The files by where they are: in one of `folders`, in the download folder, or where an earlier run left them. */
  places(downloads: string, folders: readonly string[]): ServedPlace[] {
    if (!this.enabled) return []
    const key = JSON.stringify([this.count, this.#holdings.bytes, folders])
    if (this.#counted?.key === key) return this.#counted.places
    const placeAt = (path: string, kind: ServedPlace['kind']): ServedPlace => ({
      path,
      kind,
      files: 0,
      bytes: 0,
    })
    const named = [...folders.map((path) => placeAt(path, 'folder')), placeAt(downloads, 'downloads')]
    const earlier = new Map<string, ServedPlace>()
    for (const { path, name, size, state } of this.files()) {
      if (state === 'missing') continue
      let place = named.find((each) => isWithin(each.path, path))
      if (!place) {
        // A file of a seeded folder is named by its path in that folder.
        const inFolder = `${sep}${name.replaceAll('/', sep)}`
        const folder = path.endsWith(inFolder) ? path.slice(0, -inFolder.length) || sep : dirname(path)
        place = earlier.get(folder) ?? placeAt(folder, 'earlier')
        earlier.set(folder, place)
      }
      place.files++
      place.bytes += size
    }
    this.#counted = { key, places: [...named, ...earlier.values()] }
    return this.#counted.places
  }

  async close(): Promise<void> {
    clearInterval(this.#timer)
    for (const path of this.#limited.keys()) await this.#stopLimited(path)
    await Promise.all([...this.#torrents.keys()].map((seeding) => seeding.stop()))
  }

  get #total(): number {
    return this.#holdings.count + this.#limited.size + this.#torrents.size
  }

  #endWhatIsOver(): void {
    for (const kept of this.#torrents.values()) if (kept.isOver?.()) kept.stop().catch(swallow)
    for (const [path, limited] of this.#limited) if (limited.isOver()) this.#stopLimited(path).catch(swallow)
    if (this.#limited.size + this.#torrents.size > 0) return
    clearInterval(this.#timer)
    this.#timer = undefined
  }

  async #stopLimited(path: string): Promise<void> {
    const limited = this.#limited.get(path)
    this.#limited.delete(path)
    await limited?.seeding.stop()
  }
}
