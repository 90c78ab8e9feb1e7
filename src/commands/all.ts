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
import { withExamples } from './common.js'

/** In the order of `--help`. */
const COMMANDS: ((program: Command) => void)[] = [
  registerGet,
  registerHash,
  registerPublish,
  registerSeed,
  registerVerify,
  registerInspect,
  registerHub,
  registerFollow,
  registerHoldings,
  registerDaemon,
  registerQueue,
  registerAria2c,
  registerCompletion,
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
  return withExamples(program, [
    ['Download a link', "rootget get 'magnet:?xt=urn:fuchsia:...'"],
    [
      'Download from two mirrors, checked against a published hash',
      'rootget get URL URL --checksum sha-256=HEX',
    ],
    [
      'Make a web folder a verified mirror of a file',
      'rootget publish big.iso --mirror https://example.org/pub/',
    ],
  ])
}
