import { Client } from '../client.js'
import { Holdings } from '../collection/holdings/holdings.js'
import type { DownloadOptions } from '../download/types.js'
import { serveFiles } from '../net/http/gateway.js'
import { hasWebSettings } from '../options/requests.js'
import { deferred, unlessAborted } from '../util/async.js'
import { swallow } from '../util/debug-log.js'
import { disk } from '../util/disk.js'
import { fileError, messageOf } from '../util/errors.js'
import { takeLock } from '../util/lock.js'
import { logToFile } from '../util/log-file.js'
import { VERSION } from '../util/package.js'
import { Collections } from './collections.js'
import { openLog, type Log } from './log.js'
import { metricsOf } from './metrics.js'
import { GlobalOptions } from './queue/global-options.js'
import { Intake } from './queue/intake.js'
import type { Job } from './queue/job.js'
import { Queue, type QueueEvent } from './queue/queue.js'
import { QueueStore } from './queue/store.js'
import { Transfer } from './queue/transfer.js'
import { aria2Methods } from './rpc/aria2.js'
import { Dispatcher, NOTIFICATIONS } from './rpc/dispatcher.js'
import { rootgetMethods } from './rpc/rootget.js'
import { Access } from './server/access.js'
import { startServer } from './server/server.js'
import { servingOf, type Services } from './services.js'
import { Serving, withdrawPrivate } from './serving.js'
import type { DaemonSettings } from './settings.js'
import { recordSpeeds } from './speed-history.js'
import { daemonFiles, PRIVATE_FOLDER, storedSecret, writeRecord, type Contact } from './state.js'
import { loadTorrents, resumeSeeding } from './torrents/start.js'
import { servingLines } from './views.js'

/** Lets the reply to `aria2.shutdown` leave first. */
const SHUTDOWN_DELAY_MS = 50

export interface DaemonHooks {
  /** Stops it cleanly. */
  readonly signal: AbortSignal
  /** Gets each line of the log too. */
  readonly echo?: NodeJS.WritableStream
  /** Its downloads treat files that are there as aria2c does. */
  readonly asAria2?: DownloadOptions['asAria2']
  /** Comes before any call is answered, and before any download starts. */
  beforeServing?(services: Services): Promise<void>
  onReady(contact: Contact, services: Services): unknown
  onEvent?(event: QueueEvent, job: Job): void
  /** For `aria2.saveSession`. The daemon's own queue is on disk before each call returns. */
  saveSession?(): Promise<void>
}

/** Undoes each step of a start, last first. */
type OnStop = (undo: () => unknown) => void

const makeFolder = (path: string, mode?: number): Promise<void> =>
  disk.makeFolder(path, mode).catch((error) => Promise.reject(fileError(error, `make the folder ${path}`)))

async function start(
  settings: DaemonSettings,
  hooks: DaemonHooks,
  log: Log,
  onStop: OnStop,
  stop: () => void,
): Promise<{ contact: Contact; services: Services }> {
  const { state, dir, serves } = settings
  const files = daemonFiles(state)
  const folders = { downloads: dir, state, reserved: settings.reserved }
  await makeFolder(dir)
  const secret = settings.rpcSecret ?? (await storedSecret(files))
  const access = new Access({
    secret,
    isOpen: settings.isOpen,
    hosts: settings.allowedHosts,
    origins: settings.allowedOrigins,
  })
  const global = new GlobalOptions(files.options, settings.options)
  await global.load(log)

  const onNote = (text: string): void => log.info(text)
  const client = new Client({
    ...settings.client,
    ...(!serves && { dialOnly: true, http: undefined }),
    ...(!serves && !hooks.asAria2 && !settings.client.dht && { btListen: '127.0.0.1:0' }),
    state,
    onNote,
    isOwner: (request) => access.isOwner(request),
  })
  onStop(() => client.close())
  // What the user set up is tried now, so that a mistake in it fails the start and not each download.
  await client.listen()
  if (hasWebSettings(settings.client)) await client.httpClient()

  const store = new QueueStore(files)
  const { torrents } = store
  const queue: Queue = new Queue({
    store,
    log,
    concurrency: () => global.settings.maxConcurrentDownloads,
    stepsOf: (job, signal) => new Transfer(job, signal, { ...services, asAria2: hooks.asAria2 }),
    onEvent(event, job) {
      const { gid, name, verified, error } = job.view()
      log[event === 'error' ? 'warn' : 'info']({ gid, name, verified, error }, `download ${event}`)
      if (event === 'complete' && job.torrent) server.notify(NOTIFICATIONS.torrentComplete, gid)
      server.notify(NOTIFICATIONS[event], gid)
      hooks.onEvent?.(event, job)
    },
  })
  await queue.load()
  await loadTorrents(queue.all(), torrents)
  await withdrawPrivate(queue.stopped(), state)
  const holdings = await Holdings.open(client, state, { onNote })
  onStop(() => holdings.close())
  // A peer that this node calls could otherwise ask it what it holds.
  if (!serves) await holdings.index?.service.stop()
  const serving = new Serving(holdings, serves)
  onStop(() => serving.close())
  onStop(() => queue.close())
  const collections = new Collections({ client, holdings, folders, log, path: files.folders })
  await collections.load(settings.seeded)
  onStop(() => collections.close())
  const speeds = recordSpeeds(() => client.totals())
  onStop(() => speeds.stop())

  const services: Services = {
    ...{ client, holdings, serving, queue, global, collections, access, folders, state, log, torrents },
    intake: new Intake({ queue, global, folders, torrents, serves }),
    listen: settings.client.listen ?? [],
    isKeyed: settings.client.swarmKey !== undefined,
    speeds: speeds.samples,
    version: settings.version ?? VERSION,
    saveSession: () => hooks.saveSession?.(),
    applyOptions() {
      const { downloadLimit, uploadLimit } = global.settings
      client.setLimits({ download: downloadLimit, upload: uploadLimit })
      queue.advance()
    },
    requestStop: () => void setTimeout(stop, SHUTDOWN_DELAY_MS),
  }
  await hooks.beforeServing?.(services)
  const methods = { ...aria2Methods(services), ...rootgetMethods(services) }
  const server = await startServer(
    {
      access,
      log,
      rpc: new Dispatcher(methods, (token) => access.admits(token), log),
      serveFile: (request, response) => serveFiles(client.servedFiles, request, response, { owner: true }),
      metrics: () => metricsOf(services),
    },
    settings.rpcHost,
    settings.rpcPort,
  )
  onStop(() => server.close())
  const contact = { pid: process.pid, url: server.url, secret }
  await writeRecord(files.contact, contact)
  onStop(() => disk.remove(files.contact))

  services.applyOptions()
  queue.start()
  collections.start()
  onStop(resumeSeeding(services))
  const lines = servingLines({ serving: servingOf(services), gateway: client.gatewayUrl })
  log.info({ addresses: client.addresses() }, lines.join(' | '))
  return { contact, services }
}

/** Runs a daemon until `signal` aborts or a caller shuts it down. */
export async function runDaemon(settings: DaemonSettings, hooks: DaemonHooks): Promise<void> {
  const files = daemonFiles(settings.state)
  await makeFolder(files.folder, PRIVATE_FOLDER)
  const unlock = await takeLock(files.lock, `a daemon is running already: ${settings.state}`)
  const logFile = openLog(files.log, { ...settings.log, echo: hooks.echo })
  const { log } = logFile
  // One download's stray promise must not end the others.
  const onRejection = (error: unknown): void => log.error({ err: error }, 'unhandled rejection')
  const stopped = deferred()
  const onException = (error: Error): void => {
    log.error({ err: error }, 'uncaught exception')
    stopped.reject(error)
  }
  process.on('unhandledRejection', onRejection).on('uncaughtException', onException)
  const undos: (() => unknown)[] = []
  let stopDebugLog: (() => void) | undefined
  try {
    stopDebugLog = settings.debugLog && logToFile(settings.debugLog.path, settings.debugLog.level)
    const { contact, services } = await start(
      settings,
      hooks,
      log,
      (undo) => undos.unshift(undo),
      stopped.resolve,
    )
    log.info({ version: VERSION, pid: contact.pid, url: contact.url, dir: settings.dir }, 'started')
    await hooks.onReady(contact, services)
    await Promise.race([stopped.promise, unlessAborted(deferred().promise, hooks.signal).catch(swallow)])
  } catch (error) {
    log.error(messageOf(error))
    throw error
  } finally {
    for (const undo of undos) {
      try {
        await undo()
      } catch (error) {
        log.error({ err: error }, 'a part failed to stop')
      }
    }
    log.info('stopped')
    await logFile.close()
    stopDebugLog?.()
    await unlock()
    process.off('unhandledRejection', onRejection).off('uncaughtException', onException)
  }
}
