import { existsSync } from 'node:fs'
import { join } from 'node:path'
import type { Command } from 'commander'
import { readSwarmKey } from '../options/swarm-key.js'
import { ExitCode, NotFoundError, UsageError } from '../util/errors.js'
import { countText } from '../util/format.js'
import { first } from '../util/lists.js'
import { printable, quoted } from '../util/text.js'
import {
  defaultStateFolder,
  interruptSignal,
  jsonOption,
  note,
  print,
  printJson,
  withExamples,
} from './common.js'
import { addFlags, rowsUnder } from './flags.js'

interface Flags {
  state?: string
  swarmKey?: string
  rebuild?: boolean
  json?: boolean
}

async function stateOf(flags: Flags): Promise<string> {
  const state = flags.state ?? (await defaultStateFolder())
  if (existsSync(join(state, 'index.key'))) return state
  throw new NotFoundError(`${state} holds no index: "seed --state", "follow" and the daemon keep one`)
}

async function list(flags: Flags): Promise<void> {
  const { Journal } = await import('../collection/holdings/journal.js')
  const journal = await Journal.read(await stateOf(flags))
  const holdings = [...journal.holdings.values()].sort((a, b) => (a.path < b.path ? -1 : 1))
  for (const { urn, size, name, path, state } of holdings) {
    if (flags.json) printJson({ urn, size, name, path, state })
    else print(printable(`${urn}  ${size}  ${state}  ${name}`))
  }
}

async function check(flags: Flags): Promise<void> {
  const { checkIndex } = await import('../collection/holdings/check.js')
  const report = await checkIndex(await stateOf(flags), { rebuild: flags.rebuild, signal: interruptSignal() })
  const ok = report.rebuilt || report.problems.length === 0
  if (!ok) process.exitCode = ExitCode.verification
  if (flags.json) return printJson({ ok, ...report })
  report.problems.forEach(note)
  if (ok)
    print(
      `the index ${report.rebuilt ? 'has been built again' : 'is sound'}: ${countText(report.holdings, 'holding')}`,
    )
  else note('"rootget holdings check --rebuild" builds it again from the files')
}

async function holds(address: string, link: string, { json, swarmKey }: Flags): Promise<void> {
  const [{ Client }, { RemoteIndex }, { parseContacts }, { resolveTargets }] = await Promise.all([
    import('../client.js'),
    import('../collection/catalogue/remote.js'),
    import('../net/peer/network.js'),
    import('../link/resolve.js'),
  ])
  const contact = first(parseContacts([address.trim()], 'peer'))
  const urn = first(await resolveTargets([link], { localFiles: false })).root?.urn
  if (!urn) throw new UsageError(`${quoted(link)} holds no root`)
  const client = new Client({ listen: ['/ip4/127.0.0.1/tcp/0'], swarmKey: readSwarmKey(swarmKey) })
  try {
    const { held, peer, signed, proof } = await new RemoteIndex(await client.network(), contact).holds(
      urn,
      interruptSignal(),
    )
    if (!held) process.exitCode = ExitCode.notFound
    if (json)
      printJson({
        held,
        urn,
        peer,
        sequence: signed.sequence,
        root: signed.root.hash,
        proofBytes: proof.length,
      })
    else print(`${held ? 'held' : 'not held'}: proven under root ${signed.sequence}, signed by ${peer}`)
  } finally {
    await client.close()
  }
}

export function registerHoldings(program: Command): void {
  const ask = program
    .command('holds')
    .description('ask a peer whether it holds a file, and check its proof either way')
    .argument('<peer>', 'its multiaddr')
    .argument('<urn>', 'the root, or a link')
    .addOption(jsonOption())
  addFlags(
    ask,
    rowsUnder('Network').filter(({ key }) => key === 'swarmKey'),
  )
  withExamples(ask, [
    [
      'Exits with 0 if held, 3 if provably not, and 32 for a bad proof',
      'rootget holds /ip4/192.0.2.1/tcp/4001/p2p/ID urn:fuchsia:...',
    ],
  ]).action(holds)
  const holdings = program.command('holdings').description("list or check this node's index of files")
  const subcommand = (name: string, description: string): Command =>
    holdings
      .command(name)
      .description(description)
      .option('--state <dir>', "the node's state folder")
      .addOption(jsonOption())
  subcommand('list', 'print the URN, size, state and name of each holding').action(list)
  subcommand('check', 'find a damaged or rolled-back database')
    .option('--rebuild', 'hash the files again, and build the index anew')
    .action(check)
}
