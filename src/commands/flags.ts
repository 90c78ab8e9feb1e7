// Makes a command's flags from the table of options.
import { InvalidArgumentError, Option, type Command } from 'commander'
import { ARIA2_OPTIONS } from '../options/aria2.js'
import type { Kind } from '../options/kinds.js'
import { isStandardOutput, withHome } from '../options/paths.js'
import { admit, valueOf } from '../options/read.js'
import {
  DEFAULTS,
  OPTIONS,
  type Heading,
  type OptionRow,
  type Place,
  type Settings,
} from '../options/table.js'
import { log } from '../util/debug-log.js'
import { UsageError } from '../util/errors.js'
import { logToFile } from '../util/log-file.js'
import { VERSION } from '../util/package.js'

/** An option whose value goes under `key`, whatever it is called. */
class Flag extends Option {
  readonly #key: string

  constructor(
    key: string,
    { name, short, word }: { name: string; short?: string; word?: string },
    help = '',
  ) {
    super([short && `-${short},`, `--${name}`, word && `<${word}>`].filter(Boolean).join(' '), help)
    this.#key = key
    // Some names start with "no-" and negate nothing.
    this.negate = false
  }

  override attributeName(): string {
    return this.#key
  }
}

/** For a flag that is a command's own, and not in the table. */
export const parserOf =
  <T>(kind: Kind<T>) =>
  (text: string): T => {
    const value = kind.parse(text)
    if (value === undefined) throw new InvalidArgumentError(`Give ${kind.wanted}.`)
    return value
  }

function helpOf({ help, kind, default: text }: OptionRow): string {
  if (kind.repeats) return `${help} (repeatable)`
  return kind.word && text && text !== '0' ? `${help} (default: ${text})` : help
}

/** The flag of a row, under its own name or another. */
export function flagOf(row: OptionRow, name = row.flag): Option {
  const { kind, key, env } = row
  const isPath = kind.isPath || key === 'out'
  const isMain = name === row.flag
  const flag = new Flag(key, { name, short: isMain ? row.short : undefined, word: kind.word }, helpOf(row))
  if (kind.choices) flag.choices(kind.choices)
  if (kind.word)
    flag.argParser((text, earlier) => valueOf(row, isPath ? withHome(text) : text, earlier, `--${name}`))
  if (env) flag.env(env)
  return flag.helpGroup(`${row.heading}:`).hideHelp(row.hidden ?? !isMain)
}

const offSwitch = (key: string, name: string, help?: string): Option =>
  new Flag(key, { name: `no-${name}` }, help)
    .preset('false')
    .argParser(() => false)
    .hideHelp(help === undefined)

/** In the order of the table. A flag that is not given has no value, so that a config file can supply one. */
export function addFlags(command: Command, rows: readonly OptionRow[], heading?: string): Command {
  for (const row of rows) {
    const group = `${heading ?? row.heading}:`
    command.addOption(flagOf(row).helpGroup(group))
    if (row.no) command.addOption(offSwitch(row.key, row.flag, row.no).helpGroup(group))
    if (row.aria2) command.addOption(flagOf(row, row.aria2).helpGroup(group))
  }
  return command
}

/** Of `--name=value` or `--name`. */
const nameIn = (arg: string): string => /^--[^=]*/.exec(arg)?.[0] ?? arg

/**
 * The rows that it takes to parse `args`, since commander needs milliseconds for them all. If a flag is not simply a
 * row's, all are kept: help lists them, and so may the message for a misspelt one.
 */
export function rowsToParse(rows: readonly OptionRow[], args?: readonly string[]): readonly OptionRow[] {
  if (!args) return rows
  const named = args
    .filter((arg) => arg.startsWith('-') && arg !== '--json')
    .map(nameIn)
    .map((name) => rows.find(({ flag, short }) => name === `--${flag}` || (short && name === `-${short}`)))
  return named.includes(undefined) ? rows : rows.filter((row) => row.env ?? named.includes(row))
}

export const rowsUnder = (...headings: Heading[]): OptionRow[] =>
  OPTIONS.filter(({ heading, only }) => headings.includes(heading) && only !== 'daemon')

/** Starts the log that `--log` asks for. It lasts as long as the process. */
export function startLog({ log: path, logLevel = DEFAULTS.logLevel, out }: Settings, command: string): void {
  if (!path) return
  if (path === '-' && isStandardOutput(out))
    throw new UsageError('the log and the file cannot both go to standard output')
  logToFile(path, logLevel)
  log('info', 'start', () => `rootget ${VERSION} ${command}, on Node ${process.version}`)
}

/** Starts that log before the command's action. */
export const withLog = (command: Command): Command =>
  command.hook('preAction', () => startLog(command.opts<Settings>(), command.name()))

/** Where the values go that nothing reads. */
const PASSED_OVER = 'passedOver'

/** The commands that stand in for aria2c, by their names. */
const PLACES = new Map<string, Place>([
  ['get', 'get'],
  ['add', 'add'],
  ['start', 'daemon'],
])

/**
 * Gives the command that is about to run the flags that help does not show: an off form of each switch, and the
 * options that are passed over or refused there. Only those that `args` may name are made, to keep the start quick.
 */
export function addHiddenFlags(command: Command, args: readonly string[]): void {
  const has = (flag: string): boolean =>
    command.options.some(({ long, short }) => flag === long || flag === short)
  const typed = args.filter((arg) => arg.startsWith('-')).join(' ')
  const letters = args.filter((arg) => /^-[^-]/.test(arg)).join('')
  for (const option of command.options.filter((each) => typed.includes(each.name()))) {
    const isSwitch = option instanceof Flag && !option.required && !option.parseArg
    if (isSwitch && !has(`--no-${option.name()}`))
      command.addOption(offSwitch(option.attributeName(), option.name()))
  }
  const place = PLACES.get(command.name())
  if (!place || args.every((arg) => !arg.startsWith('-') || has(nameIn(arg)))) return
  const ours = OPTIONS.flatMap(({ flag, name, short, kind }) => [
    { name: flag, short, isSwitch: !kind.word },
    { name, short: undefined, isSwitch: !kind.word },
  ])
  for (const { name, short, isSwitch } of [...ours, ...ARIA2_OPTIONS]) {
    const mayBeNamed = typed.includes(name) || (short && letters.includes(short))
    if (!mayBeNamed || has(`--${name}`)) continue
    const names = { name, short: has(`-${short}`) ? undefined : short, word: isSwitch ? undefined : 'value' }
    command.addOption(new Flag(PASSED_OVER, names).hideHelp())
    command.on(`option:${name}`, (text?: string) => admit(name, text ?? 'true', place))
    if (!isSwitch || has(`--no-${name}`)) continue
    command.addOption(offSwitch(PASSED_OVER, name))
    command.on(`option:no-${name}`, () => admit(name, 'false', place))
  }
}
