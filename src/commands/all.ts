import { Command } from 'commander'
import { VERSION } from '../util/package.js'
import { registerAria2c } from './aria2c.js'
import { registerCompletion } from './completion.js'
import { registerDaemon } from './daemon.js'
import { registerFollow } from './follow.js'
import { registerGet } from './get.js'
import { registerHash } from './hash.js'
import { registerHoldings } from './holdings.js'
import { registerHub } from './hub.js'
import { registerInspect } from './inspect.js'
import { registerPublish } from './publish.js'
import { registerQueue } from './queue.js'
import { registerSeed } from './seed.js'
import { registerVerify } from './verify.js'
import { HELP_LAYOUT } from './args/help-layout.js'
import { withExamples } from './common.js'

type Register = (program: Command, args?: readonly string[]) => void

/** In the order of `--help`. Those with a name add just that command, and need none of the others. */
const COMMANDS: [name: string | undefined, Register][] = [
  ['get', registerGet],
  ['hash', registerHash],
  ['publish', registerPublish],
  ['seed', registerSeed],
  ['verify', registerVerify],
  ['inspect', registerInspect],
  ['hub', registerHub],
  ['follow', registerFollow],
  ['holdings', registerHoldings],
  ['daemon', registerDaemon],
  [undefined, registerQueue],
  ['aria2c', registerAria2c],
  [undefined, registerCompletion],
]

/** With `args`, it may leave out what they cannot reach, to keep the start quick. */
export function createProgram(args: readonly string[] = []): Command {
  // Commands inherit these settings, so they come first.
  const program = new Command('rootget')
    .usage('URL [options]\n       rootget COMMAND [options]')
    .description(
      'Download a file from many mirrors and peers at once, and check it as it arrives. ' +
        'In place of a URL you can give a link, a torrent, a Metalink or hf://OWNER/REPO. ' +
        '"rootget get --help" lists the options.',
    )
    .configureHelp(HELP_LAYOUT)
    .version(VERSION, '-v, --version', 'print the version')
    .helpOption('-h, --help', 'show this help')
    .helpCommand('help [command]', "show a command's help")
    .enablePositionalOptions()
    .exitOverride()
    // `runProgram` reports bad usage as it does any other error.
    .configureOutput({ outputError: () => {} })
  const named = COMMANDS.find(([name]) => name !== undefined && name === args[0])
  if (named) named[1](program, args)
  else for (const [, register] of COMMANDS) register(program)
  return withExamples(program, [
    ['Download a file', 'rootget https://example.org/big.iso'],
    ['Download a link. The quotes keep the shell from cutting it', "rootget 'magnet:?xt=...&dn=big.iso'"],
    ['Download from two mirrors, checked against a published hash', 'rootget URL URL --checksum sha-256=HEX'],
    [
      'Make a web folder a verified mirror of a file',
      'rootget publish big.iso --mirror https://example.org/pub/',
    ],
  ])
}
