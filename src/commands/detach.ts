// Runs the command again in the background, and waits for its word that it has started.
import { spawn } from 'node:child_process'
import { deferred, ignore } from '../util/async.js'
import { ExitCode, messageOf, RootgetError } from '../util/errors.js'
import { builtPath } from '../util/package.js'

/** Marks the process that `detach` starts. */
const DETACHED = 'ROOTGET_DETACHED'

type Report<T> = { ready: T } | { error: string; exitCode: number }

export interface Detaching {
  readonly cwd?: string
  /** It reads this process's standard input. */
  readonly keepsInput?: boolean
  /** Sent by a pipe, which keeps a secret out of `ps`. */
  readonly message?: object
  /** The error, if it ends without a word. */
  readonly ifSilent: string
}

export const isDetached = (): boolean => Boolean(process.env[DETACHED]) && process.connected

/** Gives what the new process passes to `onReady`, or throws its error. */
export async function detach<T>(args: readonly string[], how: Detaching): Promise<T> {
  const child = spawn(process.execPath, [...process.execArgv, builtPath('cli.cjs'), ...args], {
    detached: true,
    windowsHide: true,
    cwd: how.cwd,
    env: { ...process.env, [DETACHED]: '1' },
    stdio: [how.keepsInput ? 'inherit' : 'ignore', 'ignore', 'ignore', 'ipc'],
  })
  const outcome = deferred<Report<T>>()
  child.on('message', outcome.resolve).on('error', outcome.reject)
  child.on('disconnect', () => outcome.resolve({ error: how.ifSilent, exitCode: ExitCode.unknown }))
  if (how.message) child.send(how.message, ignore)
  const report = await outcome.promise
  if ('error' in report) throw new RootgetError(report.error, report.exitCode)
  return report.ready
}

/** The other side of `detach`. */
export async function runDetached<T>(
  work: (onReady: (ready: T) => Promise<void>) => Promise<void>,
): Promise<void> {
  // The parent may be gone by now, which is no reason to stop.
  const report = (message: Report<T>): Promise<void> =>
    new Promise((resolve) => process.send?.(message, () => resolve()))
  try {
    await work((ready) => report({ ready }))
  } catch (error) {
    const exitCode = error instanceof RootgetError ? error.exitCode : ExitCode.unknown
    await report({ error: messageOf(error), exitCode })
    throw error
  }
}
