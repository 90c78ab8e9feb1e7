import { CommanderError, type Command } from 'commander'
import { ignore } from '../util/async.js'
import { codeOf, ExitCode, fileError, InterruptedError, UsageError } from '../util/errors.js'
import { hasTerminal, interrupt, reportError } from './common.js'
import { addHiddenFlags } from './flags.js'

/** Runs one command line, and ends the process as soon as the command's action settles. */
export async function runProgram(program: Command, args: readonly string[]): Promise<never> {
  const command = commandNamed(program, args)
  addHiddenFlags(command, args)
  const plainArgs = withoutBooleanValues(command, withFollowingJoined(args))
  const json = plainArgs.includes('--json')
  let outputFailed = false
  // Node undoes what nohup sets. All that is left to know it by is that no output goes to a terminal.
  if (!hasTerminal()) process.on('SIGHUP', ignore)
  process.stderr.on('error', ignore)
  process.stdout.on('error', (error) => {
    if (!outputFailed && codeOf(error) !== 'EPIPE') reportError(fileError(error, 'write to standard output'))
    outputFailed = true
    interrupt()
  })

  try {
    if (args[0] === 'aria2c') await (await import('./aria2c/main.js')).aria2c(args.slice(1))
    else await program.parseAsync(plainArgs, { from: 'user' })
  } catch (error) {
    if (outputFailed && error instanceof InterruptedError) process.exitCode ??= ExitCode.interrupted
    else if (!(error instanceof CommanderError)) reportError(error, { json })
    else if (error.code === 'commander.help' && error.exitCode !== 0) process.exitCode = ExitCode.usage
    else if (error.exitCode !== 0) reportError(usageError(error, command, args), { json })
  }
  await flush(process.stdout)
  await flush(process.stderr)
  process.exit()
}

const flush = (stream: NodeJS.WriteStream): Promise<void> =>
  new Promise((resolve) => {
    // A failed write is reported by an event, which comes after its callback.
    const done = (): void => void setImmediate(resolve)
    if (stream.writableLength > 0) stream.write('', done)
    else done()
  })

/** The innermost command that the leading arguments name. */
function commandNamed(parent: Command, [name = '', ...rest]: readonly string[]): Command {
  const child = parent.commands.find((command) => [command.name(), ...command.aliases()].includes(name))
  return child ? commandNamed(child, rest) : parent
}

/** aria2's `--follow-torrent` takes a value, which may be the next argument, and may be `mem`. */
function withFollowingJoined(args: readonly string[]): string[] {
  const joined: string[] = []
  for (const arg of args) {
    const isValue = joined.at(-1) === '--follow-torrent' && /^(true|false|mem)$/.test(arg)
    const whole = isValue ? `${joined.pop()}=${arg}` : arg
    joined.push(whole === '--follow-torrent=mem' ? '--follow-torrent' : whole)
  }
  return joined
}

/** aria2 writes a switch as `--name=true` or `--name=false`. */
function withoutBooleanValues(command: Command, args: readonly string[]): string[] {
  const isSwitch = (long: string): boolean =>
    command.options.some((option) => option.long === long && !option.required && !option.optional)
  const end = args.includes('--') ? args.indexOf('--') : args.length
  return args.flatMap((arg, index) => {
    const [, name, value] = /^--([a-z\d-]+)=(true|false)$/.exec(arg) ?? []
    if (index > end || !name || !isSwitch(`--${name}`)) return [arg]
    if (value === 'true') return [`--${name}`]
    return isSwitch(`--no-${name}`) ? [`--no-${name}`] : []
  })
}

function usageError(error: CommanderError, command: Command, args: readonly string[]): UsageError {
  if (!command.parent && args.some((arg) => /^(https?|ftp(e?s)?|magnet|urn):/i.test(arg))) {
    return new UsageError('the command comes first. To download: rootget get [options] TARGET...')
  }
  const path: string[] = []
  for (let each: Command | null = command; each; each = each.parent) path.unshift(each.name())
  const cause = error.message
    .replace(/^error: /, '')
    // The value of an unknown option may be a password.
    .replace(/^(unknown option '--[^=']*)=.*'/s, "$1'")
    .replace(/\n\((Did you mean.*)\)$/, '. $1')
  return new UsageError(`${cause.replace(/\.$/, '')} (see "${path.join(' ')} --help")`)
}
