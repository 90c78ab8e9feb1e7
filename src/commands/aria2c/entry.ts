// One download of an aria2c without RPC, as an entry of its file set.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { resolve } from 'node:path'
import type { Client } from '../../client.js'
import type { ChecksumLists, Entry } from '../../download/file-set.js'
import type { Download, DownloadOptions, DownloadResult, Seeding } from '../../download/types.js'
import { nameFromUrl } from '../../link/names.js'
import type { Target } from '../../link/target.js'
import { chooseTargets, downloadOptions, resolveOptions } from '../../options/engine.js'
import type { Settings } from '../../options/table.js'
import { swallow } from '../../util/debug-log.js'
import { ExitCode, InterruptedError, messageOf, RootgetError, UsageError } from '../../util/errors.js'
import { interruptSignal } from '../common.js'
import { outletOf, startTo, type Outlet } from '../get/outlet.js'
import { shownAddress, type Item } from './formats.js'
import type { Outcomes } from './outcomes.js'
import type { Screen } from './screen.js'

/** What the entries of one run share. */
export interface Batch {
  readonly client: Client
  readonly screen: Screen
  readonly outcomes: Outcomes
  readonly device: Outlet | undefined
  readonly running: Set<Aria2Entry>
  readonly seedings: Seeding[]
}

export interface Asked {
  readonly gid: string
  /** What was typed or listed, or one of the files that this turned out to list. */
  readonly given: string[] | Target
  readonly flags: Settings
}

/** Asks for the file, and stops at its first bytes. Those cannot be checked, and go nowhere. */
function startDryRun(client: Client, target: Target, options: DownloadOptions): Download {
  if (target.torrent && target.mirrors.length === 0)
    throw new UsageError('--dry-run cannot ask for a torrent: "rootget inspect" shows what it holds')
  const { mirrors, size, name } = target
  const bare =
    mirrors.length > 0 ? { mirrors, size, name, checksums: [], peers: [], trees: [], notes: [] } : target
  const stream = client.stream(bare, { ...options, range: undefined, requireTree: false, seed: false })
  const done = Promise.race([stream.done, once(stream.readable, 'data')]).then((): DownloadResult => {
    const { size = 0, sources } = stream.status()
    stream.readable.destroy()
    return { size, sources, verified: 'none', existed: false, receivedBytes: 0, seconds: 1 }
  })
  done.catch(swallow)
  return {
    done,
    status: () => stream.status(),
    map: () => [],
    setLimits: (limits) => stream.setLimits(limits),
  }
}

export class Aria2Entry implements Entry {
  readonly #outlet: Outlet | undefined
  #download: Download | undefined
  #startedAt = 0
  /** Where it would go, if nothing is in the way. */
  #expectedPath: string | undefined

  constructor(
    private readonly asked: Asked,
    private readonly batch: Batch,
  ) {
    this.#outlet = outletOf(asked.flags, batch.device)
  }

  item(): Item {
    const { gid, given, flags } = this.asked
    const first = Array.isArray(given) ? given[0] : (given.mirrors[0]?.url ?? given.root?.urn)
    const status = this.#download?.status()
    const torrent = status?.torrent
    return {
      gid,
      uri: shownAddress(first),
      path: status?.path ?? this.#outlet?.name ?? this.#expectedPath,
      dir: flags.dir,
      torrentFiles: torrent && (() => torrent.files()),
      isUnnamed:
        this.#expectedPath === undefined &&
        status?.verified === undefined &&
        status?.sources.every(({ reason }) => reason !== undefined),
      size: status?.size,
      completedBytes: status?.completedBytes ?? 0,
      speed: status?.speed ?? 0,
      secondsLeft: status?.secondsLeft,
      connections: status?.sources.reduce((sum, source) => sum + source.connections, 0),
    }
  }

  async targets(checksumLists: ChecksumLists): Promise<Target[]> {
    const { given, flags } = this.asked
    this.batch.running.add(this)
    if (!Array.isArray(given)) return [given]
    const options = { ...resolveOptions(flags), checksumLists, signal: interruptSignal() }
    return chooseTargets(await this.batch.client.resolve(given, options), flags)
  }

  expand(targets: readonly Target[]): Entry[] {
    const { flags } = this.asked
    if (flags.out !== undefined)
      throw new UsageError(`-o is for one file, and the target lists ${targets.length}`)
    return targets.map(
      (given) => new Aria2Entry({ gid: randomBytes(8).toString('hex'), given, flags }, this.batch),
    )
  }

  start(target: Target): Download {
    const { flags } = this.asked
    const { client, screen, outcomes } = this.batch
    const onNote = (text: string): void => screen.say('notice', text)
    const options = {
      ...downloadOptions(flags),
      rename: flags.autoFileRenaming,
      asAria2: { onRename: (path: string) => outcomes.renamed(path) },
      unshared: target.torrent ? flags.seed === false : !flags.seed,
      signal: interruptSignal(),
      onNote,
    }
    target.notes.forEach(onNote)
    const name =
      flags.out ?? target.name ?? (flags.dryRun ? nameFromUrl(target.mirrors[0]?.url ?? '') : undefined)
    this.#expectedPath = name && resolve(flags.dir ?? '.', name)
    this.#startedAt = performance.now()
    outcomes.started(this.item())
    this.#download = flags.dryRun
      ? startDryRun(client, target, options)
      : startTo(this.#outlet, client, target, options)
    return this.#download
  }

  async done({ seeding, receivedBytes, seconds }: DownloadResult): Promise<void> {
    if (!this.asked.flags.dryRun) await this.#outlet?.flushed()
    if (seeding) this.batch.seedings.push(seeding)
    if (seeding) this.batch.screen.say('notice', `Seeding ${seeding.link()}`)
    this.batch.outcomes.completed({ ...this.item(), speed: receivedBytes / seconds })
  }

  failed(cause: unknown): void {
    const error = this.#outlet?.failure ?? cause
    const seconds = (performance.now() - this.#startedAt) / 1000
    const item = { ...this.item(), speed: (this.#download?.status().receivedBytes ?? 0) / seconds }
    if (error instanceof InterruptedError) return this.batch.outcomes.interrupted(item)
    const code = error instanceof RootgetError ? error.exitCode : ExitCode.unknown
    this.batch.outcomes.failed(item, { code, message: messageOf(error) })
  }

  ended(): void {
    this.batch.running.delete(this)
  }
}
