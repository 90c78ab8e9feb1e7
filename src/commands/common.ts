// What all commands share. The process ends when an action settles, so a command that serves awaits its end.
import { InvalidArgumentError, Option, type Command } from 'commander'
import { sharedAbort } from '../util/async.js'
import { ExitCode, messageOf, RootgetError } from '../util/errors.js'
import { printable } from '../util/text.js'

// Option values

const NUMBER_AND_UNIT = /^(\d+(?:\.\d+)?|\.\d+)\s*([a-z/]*)$/i

/** Bytes, or bytes a second. As in aria2, K, M, G and T are powers of 1024. */
export function parseSize(text: string): number {
  const [, number, unit = ''] = NUMBER_AND_UNIT.exec(text.trim()) ?? []
  const prefix = /^(?:([kmgt])i?)?b?(?:\/s)?$/.exec(unit.toLowerCase())
  const bytes = prefix ? Math.ceil(Number(number) * 1024 ** ' kmgt'.indexOf(prefix[1] ?? ' ')) : NaN
  if (!Number.isSafeInteger(bytes)) throw new InvalidArgumentError('Give a size such as 4096, 500K or 1.5M.')
  return bytes
}

const UNIT_MS = new Map(Object.entries({ ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }))

const durationIn =
  (bareUnit: string) =>
  (text: string): number => {
    const [, number, unit = ''] = NUMBER_AND_UNIT.exec(text.trim()) ?? []
    const ms = Math.round(Number(number) * (UNIT_MS.get(unit.toLowerCase() || bareUnit) ?? NaN))
    if (!Number.isSafeInteger(ms)) throw new InvalidArgumentError('Give a time such as 30s, 5m, 2h or 1d.')
    return ms
  }

/** Milliseconds. A bare number counts seconds. */
export const parseDuration = durationIn('s')

/** Makes a parser of whole numbers from `min` to `max`. */
export const parseCount =
  (min: number, max = Number.MAX_SAFE_INTEGER) =>
  (text: string): number => {
    const count = /^\d+$/.test(text.trim()) ? Number(text) : NaN
    if (count >= min && count <= max) return count
    const bounds = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`
    throw new InvalidArgumentError(`Give a whole number ${bounds}.`)
  }

function parseRatio(text: string): number {
  const [, number, unit] = NUMBER_AND_UNIT.exec(text.trim()) ?? []
  if (unit !== '') throw new InvalidArgumentError('Give a number such as 1 or 2.5.')
  return Number(number)
}

/** The parser of an option that may be repeated. */
export const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value]

/** Ends a command's help with examples, each `[what it does, command line]`. */
export const withExamples = (command: Command, examples: readonly (readonly [string, string])[]): Command =>
  command.addHelpText(
    'after',
    `\nExamples:\n${examples.map(([what, line]) => `  # ${what}\n  ${line}`).join('\n\n')}`,
  )

// The network

export interface HttpFlags {
  proxy?: string
  caFile?: string
  userAgent?: string
}

export interface NetworkFlags extends HttpFlags {
  listen?: string[]
  bootstrap?: string[]
  lan?: boolean
  http?: string
  downloadLimit?: number
  uploadLimit?: number
  state?: string
}

export function addOptionGroup(command: Command, heading: string, options: readonly Option[]): Command {
  for (const option of options) command.addOption(option.helpGroup(heading))
  return command
}

/** For a command that fetches from mirrors. */
export const addHttpOptions = (command: Command): Command =>
  addOptionGroup(command, 'HTTP:', [
    new Option('--proxy <url>', 'an HTTP or SOCKS5 proxy (default: from http_proxy and the like)'),
    new Option('--ca-file <path>', 'also trust the TLS certificates in this PEM file'),
    new Option('-U, --user-agent <name>', 'the User-Agent to send'),
  ])

/** For a command that joins the network. */
export const addNetworkOptions = (command: Command): Command =>
  addOptionGroup(command, 'Network:', [
    new Option('--listen <multiaddr>', 'where peers reach this node (repeatable)').argParser(collect),
    new Option('--bootstrap <multiaddr>', 'a hub to find peers through (repeatable)').argParser(collect),
    new Option('--lan', 'find peers on the local network'),
    new Option('--http <host:port>', 'also serve over HTTP; port 0 picks a free one'),
    new Option('--download-limit <rate>', 'bytes a second in all, such as 500K').argParser(parseSize),
    new Option('--upload-limit <rate>', 'bytes a second in all, such as 2M').argParser(parseSize),
    new Option('--state <dir>', "the folder that keeps this node's identity and records"),
  ])

/** The options of a `Client`, with its notes going to standard error. */
export function clientOptions(flags: NetworkFlags): NetworkFlags & { onNote: (text: string) => void } {
  const { listen, bootstrap, lan, http, downloadLimit, uploadLimit, state, proxy, caFile, userAgent } = flags
  return {
    listen,
    bootstrap,
    lan,
    http,
    downloadLimit,
    uploadLimit,
    state,
    proxy,
    caFile,
    userAgent,
    onNote: note,
  }
}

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
  process.stdout.write(`${line}\n`)
}

/** What `printable` escapes, and JSON.stringify does not, becomes a JSON escape. */
export function printJson(value: object): void {
  print(printable(JSON.stringify(value)))
}

/** A message for the user, on standard error. */
export function note(text: string): void {
  process.stderr.write(`rootget: ${printable(text)}\n`)
}

/** Reports a failure and sets the exit code; the last failure's stands. `details` join the JSON line. */
export function reportError(error: unknown, options: { json?: boolean; details?: object } = {}): void {
  const expected = error instanceof RootgetError
  const exitCode = expected ? error.exitCode : ExitCode.unknown
  note(expected ? error.message : `unexpected error: ${messageOf(error)}`)
  if (!expected && error instanceof Error && error.stack) {
    process.stderr.write(`${error.stack.split('\n').map(printable).join('\n')}\n`)
  }
  if (options.json) printJson({ error: messageOf(error), exitCode, ...options.details })
  process.exitCode = exitCode
}

// Stopping

const interruption = sharedAbort()
let watchingSignals = false

export const interrupt = (): void => interruption.abort()

/** Aborts at SIGINT, SIGTERM or a closed standard output. A second signal ends the process at once. */
export function interruptSignal(): AbortSignal {
  if (!watchingSignals) {
    watchingSignals = true
    const onSignal = (): void =>
      interruption.signal.aborted ? process.exit(ExitCode.interrupted) : interrupt()
    process.on('SIGINT', onSignal).on('SIGTERM', onSignal)
  }
  return interruption.signal
}

export interface SeedFlags {
  /** Milliseconds. */
  seedTime?: number
  seedRatio?: number
}

export const addSeedOptions = (command: Command): Command =>
  addOptionGroup(command, 'Seeding:', [
    new Option('--seed-time <time>', 'stop seeding after 90s, 2h...; a bare number counts minutes').argParser(
      durationIn('m'),
    ),
    new Option('--seed-ratio <ratio>', 'stop after uploading this many copies; 0 never stops').argParser(
      parseRatio,
    ),
  ])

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
