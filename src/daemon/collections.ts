// The folders that the daemon seeds, and the catalogues that it follows.
import { createHash } from 'node:crypto'
import { stat } from 'node:fs/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import * as v from 'valibot'
import type { Client } from '../client.js'
import type { Holdings } from '../collection/holdings/holdings.js'
import { Selection } from '../link/selection.js'
import { deferred, unlessAborted } from '../util/async.js'
import { swallow } from '../util/debug-log.js'
import { fileError, messageOf, UsageError } from '../util/errors.js'
import { SCHEME_NAMES } from '../verify/roots.js'
import { confine, refuseAroundState } from './confine.js'
import type { Log } from './log.js'
import { RecordFile } from './record-file.js'
import type { DaemonSettings } from './settings.js'
import type { FolderView } from './views.js'

export const MAX_FOLDERS = 256
const RETRY_MS = 30_000

/** The fields of a folder's `--include` and `--exclude`. */
export const PATTERNS = { include: v.optional(v.array(v.string())), exclude: v.optional(v.array(v.string())) }

const spec = v.variant('kind', [
  v.object({
    kind: v.literal('seed'),
    path: v.string(),
    catalog: v.boolean(),
    allowEmpty: v.optional(v.boolean()),
    scheme: v.optional(v.picklist(SCHEME_NAMES)),
    ...PATTERNS,
  }),
  v.object({
    kind: v.literal('follow'),
    path: v.string(),
    link: v.string(),
    shard: v.optional(v.string()),
    delete: v.boolean(),
    maxDelete: v.optional(v.number()),
    ...PATTERNS,
  }),
])
const schema = v.object({ folders: v.array(v.object({ spec, base: v.string() })) })

type Spec = v.InferOutput<typeof spec>

interface Folder {
  readonly gid: string
  readonly spec: Spec
  /** The download folder that a caller added it under. None if the daemon's settings name it. */
  readonly base?: string
  readonly controller: AbortController
  ended?: Promise<void>
  status: FolderView['status']
  error?: string
  catalogLink?: () => string
  /** What is wrong while it runs. */
  warning?: () => string | undefined
}

export interface CollectionParts {
  readonly client: Client
  readonly holdings: Holdings
  readonly folders: { readonly downloads: string; readonly state: string }
  readonly log: Log
  /** Of the stored list. */
  readonly path: string
}

/** A folder's id comes from its path, so one named in the settings keeps it too. */
const folderOf = (spec: Spec, base?: string): Folder => ({
  gid: createHash('sha256').update(spec.path).digest('hex').slice(0, 16),
  spec,
  base,
  controller: new AbortController(),
  status: 'starting',
})

async function halt(folder: Folder | undefined): Promise<void> {
  folder?.controller.abort()
  await folder?.ended
}

async function shardOf(text: string | undefined): Promise<{ index: number; count: number } | undefined> {
  return text === undefined ? undefined : (await import('../collection/catalogue/shard.js')).parseShard(text)
}

export class Collections {
  readonly #parts: CollectionParts
  readonly #file: RecordFile<v.InferOutput<typeof schema>>
  readonly #folders = new Map<string, Folder>()

  constructor(parts: CollectionParts) {
    this.#parts = parts
    this.#file = new RecordFile(parts.path, schema)
  }

  async load(seeded: DaemonSettings['seeded']): Promise<void> {
    const stored = (await this.#file.read(this.#parts.log))?.folders ?? []
    const folders = [
      ...stored.map(({ spec, base }) => folderOf(spec, base)),
      ...seeded.map((each) => folderOf({ kind: 'seed', ...each })),
    ]
    for (const folder of folders) this.#folders.set(folder.gid, folder)
  }

  start(): void {
    for (const folder of this.#folders.values()) folder.ended ??= this.#keepRunning(folder)
  }

  async close(): Promise<void> {
    await Promise.all([...this.#folders.values()].map(halt))
  }

  views(): FolderView[] {
    return [...this.#folders.values()].map(({ gid, spec, status, error, warning, catalogLink }) => ({
      gid,
      kind: spec.kind,
      path: spec.path,
      shard: spec.kind === 'follow' ? spec.shard : undefined,
      status,
      error: error ?? warning?.(),
      catalogLink: catalogLink?.(),
    }))
  }

  has(gid: string): boolean {
    return this.#folders.has(gid)
  }

  /** Returns its id. Adding a folder again replaces its settings, such as the shard. */
  async add(given: Spec): Promise<string> {
    const { folders } = this.#parts
    const path = await confine(given.path, folders)
    await refuseAroundState(path, folders.state)
    // A pattern that cannot be used is refused now, and not at each try.
    new Selection(given)
    if (given.kind === 'seed') {
      await stat(path).catch((error) => Promise.reject(fileError(error, `seed ${path}`)))
    } else {
      ;(await import('../collection/catalogue/link.js')).parseCatalogLink(given.link)
      await shardOf(given.shard)
    }
    const folder = folderOf({ ...given, path }, folders.downloads)
    const old = this.#changeable(folder.gid)
    if (!old && this.#folders.size >= MAX_FOLDERS) {
      throw new UsageError(`the daemon keeps at most ${MAX_FOLDERS} folders`)
    }
    this.#folders.set(folder.gid, folder)
    folder.ended = halt(old).then(() => this.#keepRunning(folder))
    await this.#save()
    return folder.gid
  }

  /** Its files stay on disk, and are no longer served. */
  async remove(gid: string): Promise<void> {
    const folder = this.#changeable(gid)!
    this.#folders.delete(gid)
    await halt(folder)
    await this.#parts.holdings.remove(folder.spec.path)
    await this.#save()
  }

  #changeable(gid: string): Folder | undefined {
    const folder = this.#folders.get(gid)
    if (!folder || folder.base) return folder
    throw new UsageError(`${folder.spec.path} is named by the daemon's flags or config file: change it there`)
  }

  #save(): Promise<void> {
    const added = [...this.#folders.values()].filter(({ base }) => base)
    return this.#file.write({ folders: added.map(({ spec, base }) => ({ spec, base })) })
  }

  /** A disk that is not mounted yet, or a publisher that is away, may be there later. */
  async #keepRunning(folder: Folder): Promise<void> {
    const { signal } = folder.controller
    while (!signal.aborted) {
      try {
        await this.#run(folder, signal)
      } catch (error) {
        if (signal.aborted) return
        const message = messageOf(error)
        if (message !== folder.error) this.#parts.log.warn({ gid: folder.gid }, message)
        Object.assign(folder, { status: 'error', error: message, catalogLink: undefined })
      }
      await sleep(RETRY_MS, undefined, { signal }).catch(swallow)
    }
  }

  async #run(folder: Folder, signal: AbortSignal): Promise<void> {
    const { client, holdings, folders, log } = this.#parts
    const { gid, spec, base } = folder
    if (base) await confine(spec.path, { ...folders, downloads: base })
    await refuseAroundState(spec.path, folders.state)
    const shared = { signal, onNote: (text: string) => log.info({ gid }, text) }
    let running: { done?: Promise<void>; warning(): string | undefined; stop(): Promise<void> }
    if (spec.kind === 'seed') {
      const { seedFolder } = await import('../collection/catalogue/seed-folder.js')
      const seeded = await seedFolder(client, holdings, spec.path, { ...spec, ...shared })
      folder.catalogLink = seeded.catalogLink
      running = seeded
    } else {
      const { follow } = await import('../collection/follow/follow.js')
      const options = { ...spec, ...shared, dir: spec.path, shard: await shardOf(spec.shard) }
      const followed = await follow(client, holdings, spec.link, options)
      folder.catalogLink = () => followed.link()
      running = followed
    }
    Object.assign(folder, { status: 'active', error: undefined, warning: () => running.warning() })
    await unlessAborted(running.done ?? deferred().promise, signal).finally(() => running.stop())
  }
}
