// daemon start, stop and status.
import { once } from 'node:events'
import { parse } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { callerOf, loginUrl } from '../../daemon/remote.js'
import type { DaemonSettings } from '../../daemon/settings.js'
import { daemonFiles, type Contact } from '../../daemon/state.js'
import { servingLines, type DaemonView } from '../../daemon/views.js'
import { speedText } from '../../util/format.js'
import { ExitCode, RootgetError } from '../../util/errors.js'
import { lockHolder } from '../../util/lock.js'
import { printable } from '../../util/text.js'
import { interruptSignal, note, print, printJson } from '../common.js'
import { detach, isDetached, runDetached } from '../detach.js'
import { settingsOf } from './config.js'
import { connect, stateFolder } from './connect.js'
import type { DaemonFlags, StartFlags } from './flags.js'

const STOP_TIMEOUT_MS = 60_000
const STOP_POLL_MS = 25

async function run(
  settings: DaemonSettings,
  onReady: (contact: Contact) => unknown,
  echo?: NodeJS.WritableStream,
): Promise<void> {
  const signal = interruptSignal()
  const { runDaemon } = await import('../../daemon/daemon.js')
  await runDaemon(settings, { signal, onReady, echo })
}

async function runInBackground(onReady: (contact: Contact) => unknown): Promise<void> {
  const [settings] = (await once(process, 'message')) as [DaemonSettings]
  await run(settings, onReady)
}

const startInBackground = (settings: DaemonSettings): Promise<Contact> =>
  detach(['daemon', 'start', '--state', settings.state], {
    // It must not keep a disk busy by standing in one of its folders.
    cwd: parse(settings.state).root,
    message: settings,
    ifSilent: `the daemon ended while starting: see ${daemonFiles(settings.state).log}`,
  })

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
  if (isDetached()) return runDetached(runInBackground)
  const settings = await settingsOf(flags)
  const { foreground, json } = flags
  if (!foreground) return describe(await startInBackground(settings), json, true)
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
