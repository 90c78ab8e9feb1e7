import { setTimeout as sleep } from 'node:timers/promises'
import { CommanderError, type Command } from 'commander'
import { ignore, unlessAborted } from '../util/async.js'
import { codeOf, ExitCode, fileError, InterruptedError, UsageError } from '../util/errors.js'
import { createProgram } from './all.js'
import { isWord, meansGet, mayHaveHabits, withoutBooleanValues, withValuesJoined } from './args/plain.js'
import { hasTerminal, interrupt, interruptSignal, note, reportError } from './common.js'
import { addHiddenFlags } from './flags.js'

const LAST_WAIT_MS = 1000

/** Runs one command line, and ends the process as soon as the command's action settles. */
export async function runProgram(typed: readonly string[]): Promise<never> {
  const json = typed.includes('--json') || typed.includes('--json=true')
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
    if (typed[0] === 'aria2c') await (await import('./aria2c/main.js')).aria2c(typed.slice(1))
    else await runCommand(typed)
  } catch (error) {
    if (outputFailed && error instanceof InterruptedError) process.exitCode ??= ExitCode.interrupted
    else reportError(error, { json })
  }
  await flushOutput()
  await flush(process.stderr)
  process.exit()
}

/** After a signal, a reader that has stopped reading is not waited for. */
async function flushOutput(): Promise<void> {
  const flushed = flush(process.stdout).then(() => true)
  if (process.stdout.writableLength === 0) return void (await flushed)
  const isWhole = await unlessAborted(flushed, interruptSignal()).catch(() =>
    Promise.race([flushed, sleep(LAST_WAIT_MS, false)]),
  )
  if (!isWhole) process.exitCode ??= ExitCode.interrupted
}

async function runCommand(typed: readonly string[]): Promise<void> {
  const isImplied = meansGet(typed)
  const args = await withoutHabits(isImplied ? ['get', ...typed] : typed)
  const program = createProgram(args)
  if (isImplied) program.hook('preAction', (_, get) => refuseCommand(get.args[0] ?? ''))
  await parse(program, args)
}

async function withoutHabits(args: readonly string[]): Promise<readonly string[]> {
  if (args[0] !== 'get' || !mayHaveHabits(args)) return args
  const rewritten = (await import('./args/borrowed.js')).rewriteHabits(args, !process.stdout.isTTY)
  for (const text of rewritten.notes) note(text)
  return rewritten.args
}

/** In `rootget --json ls`, the first target is a command, or a slip of one. */
async function refuseCommand(target: string): Promise<void> {
  if (!isWord(target)) return
  const program = createProgram()
  if (target === 'help' || commandNamed(program, [target]) !== program)
    throw new UsageError(`the command comes first: rootget ${target} [options]`)
  await parse(program, [target])
}

async function parse(program: Command, args: readonly string[]): Promise<void> {
  const command = commandNamed(program, args)
  addHiddenFlags(command, args)
  try {
    await program.parseAsync(withoutBooleanValues(command, withValuesJoined(args)), { from: 'user' })
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error
    if (error.exitCode === 0) return
    if (error.code !== 'commander.help') throw usageError(error, command)
    process.exitCode = ExitCode.usage
  }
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

function usageError(error: CommanderError, command: Command): UsageError {
  const path: string[] = []
  for (let each: Command | null = command; each; each = each.parent) path.unshift(each.name())
  const cause = error.message
    .replace(/^error: /, '')
    // The value of an unknown option may be a password.
    .replace(/^(unknown option '--[^=']*)=.*'/s, "$1'")
    .replace(/\n\((Did you mean.*)\)$/, '. $1')
  return new UsageError(`${cause.replace(/\.$/, '')} (see "${path.join(' ')} --help")`)
}
