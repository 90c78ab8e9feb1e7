import { Option, type Command } from 'commander'
import { KiB } from '../util/units.js'
import {
  addHttpOptions,
  addNetworkOptions,
  addOptionGroup,
  collect,
  jsonOption,
  parseCount,
  parseSize,
  withExamples,
  type NetworkFlags,
} from './common.js'

export interface DaemonFlags {
  state?: string
  json?: boolean
}

export interface StartFlags extends DaemonFlags, NetworkFlags {
  foreground?: boolean
  config?: string
  dir?: string
  maxConcurrentDownloads: number
  seed?: string[]
  catalog?: string[]
  rpcHost: string
  rpcPort: number
  rpcSecret?: string
  rpcAllowHost?: string[]
  rpcAllowOrigin?: string[]
  logLevel: 'info' | 'warn' | 'error'
  logSize: number
}

/** For a command that talks to a running daemon. */
export const addDaemonOptions = (command: Command): Command =>
  command.option('--state <dir>', "the daemon's state folder").addOption(jsonOption())

const service = (): Promise<typeof import('./daemon/service.js')> => import('./daemon/service.js')

function registerStart(daemon: Command): void {
  const start = daemon
    .command('start')
    .description('start the service, and return once it answers')
    .option('--foreground', 'stay attached and log to standard error, for systemd and containers')
    .option('--config <path>', 'a file of "name=value" lines (default: daemon.conf in the state folder)')
    .option('-d, --dir <dir>', 'the download folder; callers cannot leave it (default: ~/Downloads)')
    .option('-j, --max-concurrent-downloads <count>', 'downloads at once', parseCount(1, 256), 5)
    .option('--seed <folder>', 'also seed this folder, wherever it is (repeatable)', collect)
    .option('--catalog <folder>', 'the same, with a catalogue that others can follow (repeatable)', collect)
    .addOption(jsonOption())
  addOptionGroup(start, 'RPC and the page:', [
    new Option('--rpc-port <port>', '0 picks a free one').argParser(parseCount(0, 65_535)).default(6800),
    new Option('--rpc-host <address>', 'the address to listen on').default('127.0.0.1'),
    new Option('--rpc-secret <secret>', 'default: one kept in the state folder').env('ROOTGET_RPC_SECRET'),
    new Option('--rpc-allow-host <name>', 'another name for this host (repeatable)').argParser(collect),
    new Option('--rpc-allow-origin <origin>', 'a web client elsewhere, or * (repeatable)').argParser(collect),
  ])
  addOptionGroup(start, 'Log:', [
    new Option('--log-level <level>', 'the least that is logged')
      .choices(['info', 'warn', 'error'])
      .default('info'),
    new Option('--log-size <size>', 'the cap on the log and on its one older file')
      .argParser(parseSize)
      .default(4096 * KiB, '4M'),
  ])
  withExamples(addHttpOptions(addNetworkOptions(start)), [
    ['Start it, and print the address of its page', 'rootget daemon start -d ~/Downloads'],
    ['Let AriaNg on another port use it', 'rootget daemon start --rpc-allow-origin http://localhost:8080'],
  ]).action(async () => (await service()).start(start))
}

export function registerDaemon(program: Command): void {
  const daemon = program
    .command('daemon')
    .description("run the background service: a queue, aria2's RPC and a page")
  registerStart(daemon)
  addDaemonOptions(daemon.command('stop'))
    .description('stop the service; its downloads go on at the next start')
    .action(async (flags: DaemonFlags) => (await service()).stop(flags))
  addDaemonOptions(daemon.command('status'))
    .description('say whether the service runs, and print an address that logs in to its page')
    .action(async (flags: DaemonFlags) => (await service()).status(flags))
}
