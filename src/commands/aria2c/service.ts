// aria2c --enable-rpc: the daemon, with aria2's console, hooks and session file.
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { Writable } from 'node:stream'
import { runDaemon } from '../../daemon/daemon.js'
import type { Job } from '../../daemon/queue/job.js'
import { MAX_UNFINISHED, type Queue, type QueueEvent } from '../../daemon/queue/queue.js'
import { servingOf, type Services } from '../../daemon/services.js'
import type { DaemonSettings } from '../../daemon/settings.js'
import { servingLines } from '../../daemon/views.js'
import { resolveTargets } from '../../link/resolve.js'
import { ARIA2_VERSION } from '../../options/aria2.js'
import { placeUnderDir, withHome } from '../../options/paths.js'
import type { Settings } from '../../options/table.js'
import { optionsOf } from '../../options/texts.js'
import { swallow, type LogLevel } from '../../util/debug-log.js'
import { ExitCode, fileError, messageOf, RootgetError, UsageError } from '../../util/errors.js'
import { isWithin } from '../../util/paths.js'
import { interruptSignal } from '../common.js'
import { daemonSettings } from '../daemon/config.js'
import type { Request } from '../get/requests.js'
import type { Context } from './context.js'
import { shownAddress, type Item } from './formats.js'
import type { Screen } from './screen.js'
import type { Session, Unfinished } from '../get/session.js'
import { usualConfigs } from './settings.js'

const WIDENING = ['rpcListenAll', 'rpcHost', 'rpcAllowHost', 'rpcAllowOriginAll', 'rpcAllowOrigin'] as const

/** With no secret, whoever reaches the port can write files, so nothing may widen who does. */
function guarded(flags: Settings, screen: Screen): Settings {
  if (flags.rpcSecret !== undefined) return flags
  const wasWider = WIDENING.some((key) => flags[key])
  screen.say(
    'warn',
    `There is no --rpc-secret, so any program on this machine may call, and no other host or web page${wasWider ? ', whatever the other options say' : ''}.`,
  )
  return Object.fromEntries(Object.entries(flags).filter(([key]) => !WIDENING.some((each) => each === key)))
}

/** A caller that could download over one of these could set a hook, or leave the folder at the next start. */
function ownFiles(flags: Settings): string[] {
  const hooks = [
    flags.onDownloadStart,
    flags.onDownloadPause,
    flags.onDownloadStop,
    flags.onDownloadComplete,
    flags.onDownloadError,
    flags.onBtDownloadComplete,
  ]
  const paths = [
    ...usualConfigs(),
    flags.confPath,
    flags.inputFile,
    flags.saveSession,
    flags.loadCookies,
    flags.netrcPath,
    flags.caFile,
    flags.swarmKey,
    ...hooks,
  ]
  return paths.flatMap((path) => (path ? resolve(withHome(path)) : []))
}

function itemOf(job: Job): Item {
  const { gid, path, size, completedBytes, speed, connections, secondsLeft } = job.view()
  const { uris, options } = job.record
  const uri = shownAddress(uris[0])
  const expected = options.out && join(job.dir, options.out)
  const torrentFiles = job.torrent && (() => job.torrentFiles())
  return {
    gid,
    uri,
    torrentFiles,
    path: path ?? expected,
    size,
    completedBytes,
    speed,
    connections,
    secondsLeft,
  }
}

function unfinishedIn(queue: Queue): Unfinished[] {
  const failed = queue.stopped().filter(({ record }) => record.status === 'error')
  return [...failed, ...queue.active(), ...queue.waiting()].map(({ record }) => {
    const { gid, uris, options, status, target } = record
    const out = options.out ?? target?.name ?? ''
    return { uris, options: { gid, ...options, out, pause: status === 'paused' ? 'true' : '' } }
  })
}

/** Shows the daemon's warnings, such as the hint for a refused origin. Downloads have messages of their own. */
const warningsTo = (screen: Screen): Writable =>
  new Writable({
    write(line: Buffer, _encoding, done): void {
      const { level, msg, gid } = JSON.parse(line.toString()) as {
        level: LogLevel
        msg: string
        gid?: string
      }
      if (level === 'warn' && !gid) screen.show(level, msg)
      done()
    },
  })

/** The owner's own downloads may go anywhere, and come from a local Metalink or torrent. A caller's may not. */
async function add({ inputs, flags }: Request, { intake, folders }: Services): Promise<unknown> {
  const { dir, out } = placeUnderDir(flags.dir, flags.out)
  const base = isWithin(folders.downloads, dir) ? folders.downloads : dir
  const options = optionsOf({ ...flags, dir, out }, 'add')
  const isLocal = inputs.length > 0 && !/^\s*[a-z][a-z\d+.-]+:/i.test(inputs[0] ?? '')
  if (!isLocal) return intake.addUris(inputs, options, undefined, base)
  const targets = await resolveTargets(inputs.slice(0, 1))
  const torrent = targets[0]?.torrent
  if (torrent?.metainfo) return intake.addTorrent(torrent, inputs.slice(1), options, undefined, base)
  if (inputs.length > 1) return intake.addUris(inputs, options, undefined, base)
  return intake.addMetalink(targets, options, undefined, base)
}

class Service {
  readonly #startedAt = new WeakMap<Job, { time: number; bytes: number }>()
  /** Those that could not be queued. The session file keeps them. */
  readonly #refused: Unfinished[] = []
  #queue: Queue | undefined
  #session: Session | undefined

  constructor(private readonly context: Context) {}

  async run(settings: DaemonSettings): Promise<void> {
    const { screen, outcomes } = this.context
    await runDaemon(settings, {
      signal: interruptSignal(),
      echo: warningsTo(screen),
      asAria2: { onRename: (path) => outcomes.renamed(path) },
      beforeServing: (services) => this.#load(services),
      onEvent: (event, job) => this.#report(event, job),
      saveSession: async () => {
        if (!this.#session) throw new UsageError('Filename is not given.')
        await this.#session.save()
      },
      onReady: ({ url }, services) => {
        const port = new URL(url).port
        screen.say('notice', `IPv4 RPC: listening on TCP port ${port} of ${settings.rpcHost}`)
        if (settings.serves) screen.say('notice', servingLines({ serving: servingOf(services) }).join(' | '))
        this.#session = this.context.keepSession(() => [...this.#refused, ...unfinishedIn(services.queue)])
        screen.follow(() => services.queue.active().map(itemOf))
        return this.context.onReady()
      },
    })
    for (const job of this.#queue?.active() ?? []) outcomes.interrupted(this.#ended(job))
  }

  async #load(services: Services): Promise<void> {
    const { requests, outcomes } = this.context
    this.#queue = services.queue
    // With --state the queue outlives a run too, and has these already.
    const fresh = [...requests].filter(({ flags }) => !services.queue.get(flags.gid ?? ''))
    const adding = fresh.map((request) =>
      add(request, services).catch((error: unknown) => {
        const { inputs, flags } = request
        const item = {
          gid: flags.gid ?? '0'.repeat(16),
          uri: shownAddress(inputs[0]),
          completedBytes: 0,
          speed: 0,
        }
        const code = error instanceof RootgetError ? error.exitCode : ExitCode.unknown
        outcomes.failed(item, { code, message: messageOf(error) })
        this.#refused.push({ uris: inputs, options: optionsOf(flags, 'session') })
      }),
    )
    await Promise.all(adding)
  }

  #report(event: QueueEvent, job: Job): void {
    const { outcomes } = this.context
    const { error, progress } = job.record
    if (event === 'start') {
      this.#startedAt.set(job, { time: performance.now(), bytes: progress.completedBytes })
      outcomes.started(itemOf(job))
    } else if (event === 'pause') outcomes.paused(itemOf(job))
    else if (event === 'complete') outcomes.completed(this.#ended(job))
    else if (event === 'error' && error) outcomes.failed(this.#ended(job), error)
    else outcomes.removed(this.#ended(job))
  }

  #ended(job: Job): Item {
    const item = itemOf(job)
    const { time = 0, bytes = item.completedBytes } = this.#startedAt.get(job) ?? {}
    return { ...item, speed: (Math.max(0, item.completedBytes - bytes) * 1000) / (performance.now() - time) }
  }
}

export async function runService(context: Context): Promise<void> {
  const { requests, screen } = context
  if (requests.count > MAX_UNFINISHED)
    throw new UsageError(`with --enable-rpc the queue holds at most ${MAX_UNFINISHED} downloads`)
  if (context.flags.dryRun || [...requests].some(({ flags }) => flags.dryRun))
    throw new UsageError('--dry-run is refused with --enable-rpc, whose downloads always write')
  const flags = guarded(context.flags, screen)
  // As with aria2, several may run at once, and only the session file outlives one.
  const state =
    flags.state ??
    (await mkdtemp(join(tmpdir(), 'rootget-aria2c-')).catch((error: unknown) => {
      throw fileError(error, `make a folder in ${tmpdir()}`)
    }))
  try {
    const settings = daemonSettings(
      { ...flags, dir: flags.dir ?? '.', noSeed: !flags.seed, log: undefined, logLevel: undefined },
      resolve(state),
    )
    await new Service(context).run({
      ...settings,
      reserved: ownFiles(flags),
      isOpen: flags.rpcSecret === undefined,
      version: ARIA2_VERSION,
    })
  } finally {
    if (flags.state === undefined) await rm(state, { recursive: true, force: true }).catch(swallow)
  }
}
