import { Command } from 'commander'
import { VERSION } from '../util/package.js'

/** In the order of `--help`. */
const COMMANDS: ((program: Command) => void)[] = [
  // One line each.
]

export function createProgram(): Command {
  // Commands inherit these settings, so they come first.
  const program = new Command('rootget')
    .description(
      'Download a file from many untrusted mirrors and peers at once, verified against one root hash.',
    )
    .version(VERSION, '-v, --version', 'print the version')
    .helpOption('-h, --help', 'show this help')
    .helpCommand('help [command]', "show a command's help")
    .enablePositionalOptions()
    .exitOverride()
    // `runProgram` reports bad usage as it does any other error.
    .configureOutput({ outputError: () => {} })
  for (const register of COMMANDS) register(program)
  return program
}
