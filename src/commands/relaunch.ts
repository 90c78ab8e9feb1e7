// Under `ulimit -v`, WebAssembly needs a flag that Node takes only at its start. So the command runs again, with it.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { constants } from 'node:os'
import { isatty } from 'node:tty'
import { SMALL_RESERVATIONS } from '../util/address-space.js'

const PARENT_POLL_MS = 250

export async function relaunch(): Promise<never> {
  const flags = [...process.execArgv, SMALL_RESERVATIONS]
  const args = process.argv.slice(1)
  // Newer releases of Node can take this process's place.
  const { execve } = process as { execve?: (file: string, args: string[], env: object) => never }
  execve?.(process.execPath, [process.execPath, ...flags, ...args], process.env)
  const env = { ...process.env, ROOTGET_PARENT: String(process.pid) }
  const child = spawn(process.execPath, [...flags, ...args], { stdio: 'inherit', env })
  // A terminal sends Ctrl-C to both processes, and a second one would end the command at once.
  process.on('SIGINT', () => [0, 1, 2].some(isatty) || child.kill('SIGINT'))
  for (const signal of ['SIGTERM', 'SIGHUP'] as const) process.on(signal, () => child.kill(signal))
  const [code, signal] = (await once(child, 'exit')) as [number | null, NodeJS.Signals]
  process.exit(code ?? 128 + constants.signals[signal])
}

/** For the second process. Whoever kills the first one means both. */
export function endWithParent(): void {
  const parent = Number(process.env.ROOTGET_PARENT)
  delete process.env.ROOTGET_PARENT
  setInterval(() => process.ppid === parent || process.kill(process.pid, 'SIGKILL'), PARENT_POLL_MS).unref()
}
