// daemon start, stop and status.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { parse } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { callerOf, loginUrl } from '../../daemon/remote.js'
import type { DaemonSettings } from '../../daemon/settings.js'
import { daemonFiles, type Contact } from '../../daemon/state.js'
import { servingLines, type DaemonView } from '../../daemon/views.js'
import { speedText } from '../../util/format.js'
import { deferred, ignore } from '../../util/async.js'
import { ExitCode, messageOf, RootgetError } from '../../util/errors.js'
import { lockHolder } from '../../util/lock.js'
import { builtPath } from '../../util/package.js'
import { printable } from '../../util/text.js'
import { interruptSignal, note, print, printJson } from '../common.js'
import { settingsOf } from './config.js'
import { connect, stateFolder } from './connect.js'
import type { DaemonFlags, StartFlags } from './flags.js'

/** Marks the process that `start` detaches. Its settings come by a pipe, which keeps the secret out of `ps`. */
const DETACHED = 'ROOTGET_DETACHED'
const STOP_TIMEOUT_MS = 60_000
const STOP_POLL_MS = 25

type Report = { contact: Contact } | { error: string; exitCode: number }

async function run(
  settings: DaemonSettings,
  onReady: (contact: Contact) => unknown,
  echo?: NodeJS.WritableStream,
): Promise<void> {
  const signal = interruptSignal()
  const { runDaemon } = await import('../../daemon/daemon.js')
  await runDaemon(settings, { signal, onReady, echo })
}

async function runDetached(): Promise<void> {
  // The parent may be gone by now, which is no reason to stop.
  const report = (message: Report): Promise<void> =>
    new Promise((resolve) => process.send?.(message, () => resolve()))
  const [settings] = (await once(process, 'message')) as [DaemonSettings]
  await run(settings, (contact) => report({ contact })).catch(async (error: Error) => {
    const exitCode = error instanceof RootgetError ? error.exitCode : ExitCode.unknown
    await report({ error: messageOf(error), exitCode })
    throw error
  })
}

async function detach(settings: DaemonSettings): Promise<Contact> {
  const args = [...process.execArgv, builtPath('cli.js'), 'daemon', 'start', '--state', settings.state]
  const child = spawn(process.execPath, args, {
    detached: true,
    windowsHide: true,
    // It must not keep a disk busy by standing in one of its folders.
    cwd: parse(settings.state).root,
    env: { ...process.env, [DETACHED]: '1' },
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  })
  const outcome = deferred<Report>()
  const error = `the daemon ended while starting: see ${daemonFiles(settings.state).log}`
  child.on('message', outcome.resolve).on('error', outcome.reject)
  child.on('disconnect', () => outcome.resolve({ error, exitCode: ExitCode.unknown }))
  child.send(settings, ignore)
  const report = await outcome.promise
  if ('error' in report) throw new RootgetError(report.error, report.exitCode)
  return report.contact
}

/** Without `login` the secret is left out: a service manager keeps standard output in its journal. */
async function describe(contact: Contact, json: boolean | undefined, login: boolean): Promise<void> {
  const { history, ...view } = await callerOf(contact)<DaemonView>('rootget.getStatus')
  const page = login ? loginUrl(contact) : `${contact.url}/`
  const rpc = `${contact.url}/jsonrpc`
  if (json)
    return printJson({ running: true, page, rpc, secret: login ? contact.secret : undefined, ...view })
  const counts = Object.entries(view.downloads).flatMap(([state, count]) =>
    count ? `${count} ${state}` : [],
  )
  const row = (name: string, value: string): string => `  ${name.padEnd(10)} ${printable(value)}`
  const lines = [
    row('page', page),
    row('rpc', rpc),
    row('folder', view.dir),
    row('downloads', counts.join(', ') || 'none'),
    row('holdings', String(view.holdings)),
    row('speed', `${speedText(view.speed)} down, ${speedText(view.uploadSpeed)} up`),
    ...servingLines(view).map((line, index) => row(index === 0 ? 'serving' : '', line)),
    ...(view.gateway ? [row('gateway', view.gateway)] : []),
    ...view.addresses.map((address) => row('peer', address)),
  ]
  print([`rootget ${view.version} is running as process ${view.pid}`, ...lines].join('\n'))
}

export async function start(flags: StartFlags): Promise<void> {
  if (process.env[DETACHED] && process.send) return runDetached()
  const settings = await settingsOf(flags)
  const { foreground, json } = flags
  if (!foreground) return describe(await detach(settings), json, true)
  await run(settings, (contact) => describe(contact, json, process.stdout.isTTY), process.stderr)
}

export async function status(flags: DaemonFlags): Promise<void> {
  await describe((await connect(flags)).contact, flags.json, true)
}

/** Stopping a daemon that is not running is no error. */
export async function stop(flags: DaemonFlags): Promise<void> {
  const { lock } = daemonFiles(await stateFolder(flags))
  const pid = await lockHolder(lock)
  if (pid !== undefined) {
    // The call comes first because a signal on Windows ends a process with no chance to clean up.
    await connect(flags)
      .then(({ call }) => call('aria2.shutdown'))
      .catch(async () => (await lockHolder(lock)) === pid && process.kill(pid))
    const deadline = Date.now() + STOP_TIMEOUT_MS
    while ((await lockHolder(lock)) === pid) {
      if (Date.now() > deadline) {
        throw new RootgetError(`the daemon, process ${pid}, has not stopped after a minute`, ExitCode.timeout)
      }
      await sleep(STOP_POLL_MS)
    }
  }
  if (flags.json) printJson({ running: false, pid })
  else note(pid === undefined ? 'the daemon is not running' : 'the daemon has stopped')
}
