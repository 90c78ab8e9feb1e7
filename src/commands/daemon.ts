import type { Command } from 'commander'
import { optionsFor } from '../options/table.js'
import { jsonOption, withExamples } from './common.js'
import { addDaemonOptions, type DaemonFlags, type StartFlags } from './daemon/flags.js'
import { addFlags } from './flags.js'

const service = (): Promise<typeof import('./daemon/service.js')> => import('./daemon/service.js')

function registerStart(daemon: Command): void {
  const start = daemon
    .command('start')
    .description('start the service, and return once it answers')
    .option('--foreground', 'stay attached and log to standard error, for systemd and containers')
    .option('--config <path>', 'a file of "name=value" lines (default: daemon.conf in the state folder)')
    .addOption(jsonOption())
  withExamples(addFlags(start, optionsFor('daemon')), [
    ['Start it, and print the address of its page', 'rootget daemon start -d ~/Downloads'],
    ['Let AriaNg on another port use it', 'rootget daemon start --rpc-allow-origin http://localhost:8080'],
  ]).action(async (flags: StartFlags) => (await service()).start(flags))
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
