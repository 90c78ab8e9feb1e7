// Runs one job on the client, from its addresses to a seeded file.
import { stat } from 'node:fs/promises'
import { join, relative } from 'node:path'
import type { Client } from '../../client.js'
import type { DownloadResult } from '../../download/types.js'
import type { Target } from '../../link/target.js'
import { downloadOptions } from '../../options/engine.js'
import { settingsOf } from '../../options/texts.js'
import { swallow } from '../../util/debug-log.js'
import { ExitCode, messageOf, RootgetError, throwIfInterrupted } from '../../util/errors.js'
import { first } from '../../util/lists.js'
import { confine } from '../confine.js'
import type { Log } from '../log.js'
import { keepPrivate, type Serving } from '../serving.js'
import type { Intake } from './intake.js'
import type { Job } from './job.js'
import type { Queue } from './queue.js'
import { targetsOf } from './targets.js'

/** As in aria2. */
const MAX_RENAMES = 9999

/** A download that had begun gets this many times its tries. */
const RESUMED_PATIENCE = 3

export interface TransferParts {
  readonly client: Client
  readonly serving: Serving
  readonly queue: Queue
  readonly intake: Intake
  readonly state: string
  readonly log: Log
}

/** `a.tar.gz` becomes `a.1.tar.gz`. */
const numbered = (path: string, number: number): string =>
  path.replace(/(?<=[^\\/])(\.tar)?\.[^.\\/]+$|$/, (extension) => `.${number}${extension}`)

const isNameClash = (error: unknown): boolean =>
  error instanceof RootgetError &&
  [ExitCode.fileExists, ExitCode.busy].some((code) => code === error.exitCode)

class Transfer {
  readonly #job: Job
  readonly #signal: AbortSignal
  readonly #parts: TransferParts

  constructor(job: Job, signal: AbortSignal, parts: TransferParts) {
    this.#job = job
    this.#signal = signal
    this.#parts = parts
  }

  async run(): Promise<void> {
    const { record } = this.#job
    const { client, serving } = this.#parts
    const targets = await targetsOf(record, { http: () => client.httpClient(), signal: this.#signal })
    keepPrivate(this.#job, targets)
    if (targets.length > 1) return this.#spawn(targets)
    for (const note of first(targets).notes) this.#note(note)
    const result = await this.#fetchUnderFreeName(first(targets))
    const { path = '', urn, verified, seeding } = result
    const { size, mtimeMs } = await stat(path)
    Object.assign(record.progress, { path, urn, verified, size, completedBytes: size })
    record.file = { size, mtimeMs }
    this.#job.seeding = seeding
    await serving.keep(record, path, result).catch((error) => {
      if (!seeding) throw error
      this.#note(`it will not be seeded after a restart: ${messageOf(error)}`)
    })
  }

  /** The address led to a Metalink of several files. */
  async #spawn(targets: Target[]): Promise<void> {
    const { intake, queue } = this.#parts
    const parent = this.#job.record
    // A run that was cut short may have added them already.
    const added = queue.all().filter(({ record }) => record.following === parent.gid)
    const names = new Set(added.map(({ record }) => record.target?.name))
    if (parent.options.out)
      this.#note('out names the Metalink, which is not saved: its files keep their own names')
    const missing = targets.filter(({ name }) => !names.has(name))
    const gids = await intake.addTargets(missing, parent.options, { position: 0, parent })
    parent.followedBy = [...added.map(({ gid }) => gid), ...gids]
  }

  async #fetchUnderFreeName(target: Target): Promise<DownloadResult> {
    const { options, progress } = this.#job.record
    const name = options.out ?? target.name
    let wanted = progress.path ?? (name && join(this.#job.dir, name))
    for (let number = 0; ; number++) {
      try {
        return await this.#fetch(target, wanted && number > 0 ? numbered(wanted, number) : wanted)
      } catch (error) {
        const named = wanted ? undefined : this.#job.download?.status().path
        wanted ??= named
        // With the name known, `continue` and `check-integrity` can apply to the file that has it.
        if (named && isNameClash(error)) {
          number--
          continue
        }
        const renames = options['auto-file-renaming'] === 'true' && number < MAX_RENAMES
        if (!wanted || !renames || !isNameClash(error)) throw error
      } finally {
        this.#job.record.progress = this.#job.progress()
        this.#job.download = undefined
      }
    }
  }

  /** Without a `path`, the server names the file. */
  async #fetch(target: Target, path: string | undefined): Promise<DownloadResult> {
    const job = this.#job
    // Links may have been made since it was added.
    for (const each of path ? [path, `${path}.part`] : [job.dir]) await this.#confine(each)
    if (path) this.#refuseIfClaimed(path)
    throwIfInterrupted(this.#signal)
    const settings = downloadOptions(settingsOf(job.record.options))
    job.download = this.#parts.client.download(target, {
      ...settings,
      // After a reboot, the network may come up later than the daemon.
      ...(job.record.progress.path && {
        hasBegun: true,
        maxTries: settings.maxTries && settings.maxTries * RESUMED_PATIENCE,
      }),
      // These write into a file that exists, which must have been checked above.
      ...(!path && { repair: false, continue: false }),
      dir: job.dir,
      seed: this.#parts.serving.wants(job.record),
      output: path && relative(job.dir, path),
      signal: this.#signal,
      onNote: (text) => this.#note(text),
      onProgress: (status) => {
        const { progress } = job.record
        const isWriting = status.phase === 'downloading' || status.phase === 'finishing'
        if (!isWriting || status.path === progress.path) return
        job.record.progress = { ...job.progress(), path: status.path }
        job.save().catch(swallow)
      },
    })
    return job.download.done
  }

  /** A paused download has no lock on its part file, and another must not take it over. */
  #refuseIfClaimed(path: string): void {
    const owner = this.#parts.queue.withPath(path).find((other) => other !== this.#job && !other.isStopped)
    if (owner) throw new RootgetError(`${path} is being downloaded already, as ${owner.gid}`, ExitCode.busy)
  }

  #confine(path: string): Promise<string> {
    return confine(path, { downloads: this.#job.record.base, state: this.#parts.state })
  }

  #note(text: string): void {
    this.#job.note(text)
    this.#parts.log.info({ gid: this.#job.gid }, text)
  }
}

export const transfer = (job: Job, signal: AbortSignal, parts: TransferParts): Promise<void> =>
  new Transfer(job, signal, parts).run()
