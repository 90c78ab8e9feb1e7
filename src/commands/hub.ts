import { join } from 'node:path'
import type { Command } from 'commander'
import {
  collect,
  defaultStateFolder,
  interruptSignal,
  jsonOption,
  note,
  parseCount,
  parseDuration,
  parseSize,
  print,
  printJson,
  untilSeeded,
  withExamples,
} from './common.js'

interface HubFlags {
  listen?: string[]
  bootstrap?: string[]
  state?: string
  relayDataLimit?: number
  relayTimeLimit?: number
  relayReservations?: number
  json?: boolean
}

async function run(flags: HubFlags): Promise<void> {
  const signal = interruptSignal()
  const { startHub } = await import('../net/peer/hub/hub.js')
  const hub = await startHub({
    listen: flags.listen,
    bootstrap: flags.bootstrap,
    // Its own key, since a daemon may use the same folder.
    identityPath: join(flags.state ?? (await defaultStateFolder()), 'hub.key'),
    relayBytes: flags.relayDataLimit,
    relayMs: flags.relayTimeLimit,
    maxReservations: flags.relayReservations,
    onNote: note,
  })
  if (flags.json) printJson({ addresses: hub.addresses() })
  else print(hub.addresses().join('\n'))
  await untilSeeded({}, () => ({ size: 0, uploadedBytes: 0 }), signal)
  await hub.stop()
}

export function registerHub(program: Command): void {
  const command = program
    .command('hub')
    .description('run a meeting point for peers (DHT and relay), and print its addresses')
    .option('--listen <multiaddr>', 'where peers reach it (repeatable; default: a free port)', collect)
    .option('--bootstrap <multiaddr>', 'another hub to share the DHT with (repeatable)', collect)
    .option('--state <dir>', 'the folder that keeps its identity')
    .option('--relay-data-limit <size>', 'bytes for one relayed connection (default: no limit)', parseSize)
    .option(
      '--relay-time-limit <time>',
      'the life of one relayed connection (default: no limit)',
      parseDuration,
    )
    .option('--relay-reservations <count>', 'nodes to relay for at once (default: 1024)', parseCount(0))
    .addOption(jsonOption())
  withExamples(command, [
    ['Run a hub', 'rootget hub --listen /ip4/0.0.0.0/tcp/4001'],
    ['Use it', 'rootget get LINK --seed --bootstrap /dns4/hub.example/tcp/4001/p2p/ID'],
  ]).action(run)
}
