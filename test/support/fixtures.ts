// Things that last for one test and are cleaned up after it.
import { mkdtempSync, realpathSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { onTestFinished } from 'vitest'
import { launchDaemon } from './daemon.js'
import { CLI, launch, until } from './process.js'

/** Outside sample files. Only the interop tests read them. */
export const SAMPLES = fileURLToPath(new URL('../../../shared/samples', import.meta.url))

export function tempFolder(): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'rootget-')))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

export const start: typeof launch = (command, args, options) => {
  const running = launch(command, args, options)
  onTestFinished(async () => void (await running.stop('SIGKILL')))
  return running
}

type Options = Parameters<typeof launch>[2]

/** Starts the built command. */
export const startRootget = (args: string[], options?: Options) =>
  start(process.execPath, [CLI, ...args], options)

/** Runs the built command to its end. */
export const rootget = (args: string[], options?: Options) => startRootget(args, options).exited

export async function startDaemon({ state = tempFolder(), dir = tempFolder(), flags = [] } = {}) {
  const daemon = await launchDaemon(state, dir, flags)
  onTestFinished(async () => void (await daemon.stop('SIGKILL')))
  const reaches = (gid: string, status: string) =>
    until(async () => {
      const view = await daemon.call('rootget.getDownload', gid)
      if (view.status === 'error' && status !== 'error') throw new Error(view.error.message)
      return view.status === status && view
    }, `status ${status}`)
  return { ...daemon, reaches, cli: (...args: string[]) => rootget([...args, '--state', state]) }
}
