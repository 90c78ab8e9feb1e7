// What all commands share. The process ends when an action settles, so a command that serves awaits its end.
import { Option, type Command } from 'commander'
import type { ClientOptions } from '../client.js'
import { clientOptions as optionsOfClient } from '../options/requests.js'
import { count, seconds, size } from '../options/kinds.js'
import type { Settings } from '../options/table.js'
import { capAdvice } from '../util/address-space.js'
import { sharedAbort } from '../util/async.js'
import { log } from '../util/debug-log.js'
import { ExitCode, messageOf, RootgetError } from '../util/errors.js'
import { printable } from '../util/text.js'
import { addFlags, parserOf, rowsUnder, withLog } from './flags.js'
import { clearStatus } from './status-line.js'

// Option values

export type Flags = Settings & { json?: boolean }

export const parseSize = parserOf(size)
export const parseDuration = parserOf(seconds)
export const parseCount = (min: number, max?: number): ((text: string) => number) => parserOf(count(min, max))

/** The parser of an option that may be repeated. */
export const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value]

/** Ends a command's help with examples, each `[what it does, command line]`. */
export const withExamples = (command: Command, examples: readonly (readonly [string, string])[]): Command =>
  command.addHelpText(
    'after',
    `\nExamples:\n${examples.map(([what, line]) => `  # ${what}\n  ${line}`).join('\n\n')}`,
  )

// The network

export type NetworkFlags = Settings

/** For a command that joins the network. It can also keep a log. */
export const addNetworkOptions = (command: Command): Command =>
  withLog(addFlags(command, rowsUnder('Network', 'Log')))

/** The options of a `Client`, with its notes going to standard error. */
export const clientOptions = (flags: Settings): ClientOptions => ({ ...optionsOfClient(flags), onNote: note })

/** The platform's state folder. */
export async function defaultStateFolder(): Promise<string> {
  const { default: envPaths } = await import('env-paths')
  const paths = envPaths('rootget', { suffix: '' })
  // env-paths calls XDG_STATE_HOME the log folder. macOS and Windows keep state with the data.
  return process.platform === 'darwin' || process.platform === 'win32' ? paths.data : paths.log
}

// Output

export const jsonOption = (): Option => new Option('--json', 'print results as JSON, one object per line')

/** One line of results. A stranger's text must be made `printable` first. */
export function print(line: string): void {
  if (process.stdout.isTTY) clearStatus()
  process.stdout.write(`${line}\n`)
}

/** What `printable` escapes, and JSON.stringify does not, becomes a JSON escape. */
export function printJson(value: object): void {
  print(printable(JSON.stringify(value)))
}

let lastNote: string | undefined

/** A message for the user, on standard error. The log hears it too. */
export function note(text: string): void {
  // The files of a list wait for one sender together.
  if (text === lastNote && text.startsWith('waiting for ')) return
  lastNote = text
  tell('notice', text)
}

function tell(level: 'notice' | 'error', text: string): void {
  log(level, 'message', () => text)
  clearStatus()
  process.stderr.write(`rootget: ${printable(text)}\n`)
}

interface Report {
  readonly json?: boolean
  /** They join the JSON line. */
  readonly details?: object
  /** What failed, where the error does not say. */
  readonly subject?: string
  /** Lines that follow the cause. */
  readonly more?: readonly string[]
}

/** Reports a failure and sets the exit code; the last failure's stands. */
export function reportError(error: unknown, options: Report = {}): void {
  const expected = error instanceof RootgetError
  const exitCode = expected ? error.exitCode : ExitCode.unknown
  const cause = expected ? error.message : capAdvice(error)
  const subject = options.subject === undefined ? '' : `${options.subject}: `
  tell('error', subject + (cause ?? `unexpected error: ${messageOf(error)}`))
  for (const line of options.more ?? []) process.stderr.write(`  ${printable(line)}\n`)
  if (cause === undefined && error instanceof Error && error.stack) {
    process.stderr.write(`${error.stack.split('\n').map(printable).join('\n')}\n`)
  }
  if (options.json) printJson({ error: messageOf(error), exitCode, ...options.details })
  process.exitCode = exitCode
}

// Stopping

const interruption = sharedAbort()
let watchingSignals = false

export const interrupt = (): void => interruption.abort()

export const hasTerminal = (): boolean => process.stdout.isTTY || process.stderr.isTTY

/** Aborts at SIGINT, SIGTERM, the loss of its terminal or a closed standard output. A second signal ends the process. */
export function interruptSignal(): AbortSignal {
  if (!watchingSignals) {
    watchingSignals = true
    const onSignal = (): void =>
      interruption.signal.aborted ? process.exit(ExitCode.interrupted) : interrupt()
    process.on('SIGINT', onSignal).on('SIGTERM', onSignal)
    if (hasTerminal()) process.on('SIGHUP', interrupt)
  }
  return interruption.signal
}

export type SeedFlags = Pick<Settings, 'seedTime' | 'seedRatio'>

export const addSeedOptions = (command: Command): Command =>
  addFlags(
    command,
    rowsUnder('Seeding').filter(({ key }) => key !== 'seed'),
  )

const SEED_POLL_MS = 100

/**
 * Waits until `--seed-time` or `--seed-ratio` is reached, or `signal` aborts; each is a normal end.
 * `totals` gives the size of all that is being served, and the bytes uploaded so far.
 */
export function untilSeeded(
  { seedTime = Infinity, seedRatio = 0 }: SeedFlags,
  totals: () => { size: number; uploadedBytes: number },
  signal: AbortSignal,
): Promise<void> {
  const deadline = performance.now() + seedTime
  const ratioReached = (): boolean => {
    const { size, uploadedBytes } = totals()
    return uploadedBytes >= seedRatio * size
  }
  return new Promise((resolve) => {
    const check = (): void => {
      if (!signal.aborted && performance.now() < deadline && !(seedRatio > 0 && ratioReached())) return
      clearInterval(timer)
      signal.removeEventListener('abort', check)
      resolve()
    }
    // With no end to watch for, the timer only keeps the process alive.
    const timer = setInterval(check, seedTime === Infinity && seedRatio === 0 ? 3_600_000 : SEED_POLL_MS)
    signal.addEventListener('abort', check)
    check()
  })
}
