// The command `aria2c`: aria2's arguments, files and console, on rootget's file set and daemon.
import type { Settings } from '../../options/table.js'
import { ExitCode, RootgetError, UsageError } from '../../util/errors.js'
import { interrupt, interruptSignal, print } from '../common.js'
import { detach, isDetached, runDetached } from '../detach.js'
import { startLog } from '../flags.js'
import { requestsOf, type Requests } from '../get/requests.js'
import { Session } from '../get/session.js'
import { stopWithProcess } from '../get/stop-with-process.js'
import { helpText, versionText } from './about.js'
import { parseArguments } from './arguments.js'
import type { Context } from './context.js'
import { Outcomes } from './outcomes.js'
import { Screen } from './screen.js'
import { settingsOf, type Aria2Settings } from './settings.js'

const STOP_POLL_MS = 200
const NO_REQUESTS: Requests = Object.assign([], { count: 0 })

function stopAfter(seconds: number): void {
  const deadline = performance.now() + seconds * 1000
  setInterval(() => performance.now() >= deadline && interrupt(), STOP_POLL_MS).unref()
}

const hasInput = (targets: string[], { inputFile, metalinkFile }: Settings): boolean =>
  targets.length > 0 || inputFile !== undefined || metalinkFile !== undefined

/** The URLs beside `-T` are its mirrors, and no download of their own. */
async function requestsIn(targets: string[], flags: Settings): Promise<Requests> {
  if (!hasInput(targets, flags)) return NO_REQUESTS
  if (flags.torrentFile === undefined) return requestsOf(targets, flags, 'session')
  if (flags.inputFile !== undefined || flags.metalinkFile !== undefined)
    throw new UsageError('-T does not go with -i or -M: list the torrent, or give its path as a target')
  return requestsOf(targets, { ...flags, forceSequential: false })
}

async function run(
  targets: string[],
  { flags, standing, warnings }: Aria2Settings,
  onReady: () => Promise<void>,
): Promise<void> {
  startLog(flags, 'aria2c')
  const requests = await requestsIn(targets, flags)
  const screen = new Screen(flags)
  const outcomes = new Outcomes(flags, screen)
  const kept: { session?: Session } = {}
  const keepSession: Context['keepSession'] = (unfinished) => {
    if (flags.saveSession === undefined) return undefined
    kept.session = new Session(flags.saveSession, standing, unfinished)
    kept.session.saveEvery(flags.saveSessionInterval, (message) => screen.say('error', message))
    return kept.session
  }
  for (const warning of warnings) screen.say('warn', warning)
  interruptSignal()
  if (flags.stop) stopAfter(flags.stop)
  if (flags.stopWithProcess) stopWithProcess(flags.stopWithProcess, (text) => screen.say('notice', text))
  const context = { flags, requests, screen, outcomes, keepSession, onReady }
  try {
    if (flags.enableRpc) await (await import('./service.js')).runService(context)
    else await (await import('./batch.js')).runBatch(context)
  } finally {
    screen.finish(outcomes.results)
    await kept.session?.close()
  }
  // What a signal kept from starting is unfinished too.
  const wasCutShort = !flags.enableRpc && interruptSignal().aborted && outcomes.completeCount < requests.count
  process.exitCode = outcomes.exitCode || (wasCutShort ? ExitCode.interrupted : 0)
}

export async function aria2c(args: readonly string[]): Promise<void> {
  const { settings: typed, targets: given, asksFor } = parseArguments(args)
  if (asksFor) return print(asksFor === 'help' ? helpText() : versionText())
  const settings = await settingsOf(typed)
  const { flags } = settings
  const targets = flags.torrentFile === undefined ? given : [flags.torrentFile, ...given]
  if (!flags.enableRpc && !hasInput(targets, flags))
    throw new RootgetError('nothing to download: give a URL, a Metalink, a torrent, -i LIST or --enable-rpc')
  if (isDetached()) return runDetached<true>((onReady) => run(targets, settings, () => onReady(true)))
  if (!flags.daemon) return run(targets, settings, () => Promise.resolve())
  const keepsInput = flags.inputFile === '-' || flags.metalinkFile === '-'
  await detach(['aria2c', ...args], { keepsInput, ifSilent: 'aria2c ended while starting in the background' })
}
