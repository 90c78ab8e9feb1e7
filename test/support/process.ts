import { spawn, type SpawnOptions } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'

export const CLI = fileURLToPath(new URL('../../dist/cli.cjs', import.meta.url))

/** Polls until `probe` gives something truthy, and returns that. */
export async function until<T>(probe: () => T | Promise<T>, what = String(probe), timeoutMs = 45_000) {
  const deadline = Date.now() + timeoutMs
  for (;;) {
    const value = await probe()
    if (value) return value as NonNullable<T>
    if (Date.now() > deadline) throw new Error(`timed out waiting for ${what}`)
    await sleep(20)
  }
}

/** Starts a process and collects its output. The caller stops it. */
export function launch(
  command: string,
  args: string[],
  options: SpawnOptions & { input?: Uint8Array | string } = {},
) {
  const child = spawn(command, args, { ...options, stdio: 'pipe' })
  const out: Buffer[] = []
  const err: Buffer[] = []
  child.stdout.on('data', (chunk) => out.push(chunk))
  child.stderr.on('data', (chunk) => err.push(chunk))
  child.stdin.on('error', () => {}).end(options.input)
  const stdout = () => Buffer.concat(out).toString()
  const stderr = () => Buffer.concat(err).toString()
  let ended = false
  const exited = once(child, 'close').then(([code]) => {
    ended = true
    return { code: code as number | null, stdout: stdout(), stderr: stderr(), bytes: Buffer.concat(out) }
  })
  return {
    child,
    exited,
    stdout,
    stderr,
    /** The first whole line of standard output that matches. */
    line: (pattern: RegExp) =>
      until(() => {
        const found = stdout()
          .split('\n')
          .slice(0, -1)
          .find((line) => pattern.test(line))
        if (!found && ended) throw new Error(`${command} ended without printing ${pattern}\n${stderr()}`)
        return found
      }, `a line like ${pattern}`),
    stop(signal: NodeJS.Signals = 'SIGTERM') {
      child.kill(signal)
      return exited
    },
  }
}
