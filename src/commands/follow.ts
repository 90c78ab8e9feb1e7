import type { Command } from 'commander'
import { InterruptedError } from '../util/errors.js'
import { countText } from '../util/format.js'
import { printable } from '../util/text.js'
import {
  addNetworkOptions,
  clientOptions,
  collect,
  defaultStateFolder,
  interruptSignal,
  jsonOption,
  note,
  parseCount,
  print,
  printJson,
  withExamples,
  type NetworkFlags,
} from './common.js'

interface FollowFlags extends NetworkFlags {
  dir: string
  shard?: string
  peer?: string[]
  once?: boolean
  delete?: boolean
  maxDelete?: number
  json?: boolean
}

async function run(link: string, flags: FollowFlags): Promise<void> {
  const { dir, once, maxDelete, json } = flags
  const signal = interruptSignal()
  const [{ Client }, { Holdings }, { follow }, { parseShard }, { parseCatalogLink }] = await Promise.all([
    import('../client.js'),
    import('../collection/holdings/holdings.js'),
    import('../collection/follow/follow.js'),
    import('../collection/catalogue/shard.js'),
    import('../collection/catalogue/link.js'),
  ])
  const shard = flags.shard === undefined ? undefined : parseShard(flags.shard)
  parseCatalogLink(link)
  const state = flags.state ?? (await defaultStateFolder())
  const client = new Client(clientOptions({ ...flags, state }))
  let holdings
  try {
    holdings = await Holdings.open(client, state, { onNote: note })
    await client.listen()
    const following = await follow(client, holdings, link, {
      ...{ dir, shard, once, maxDelete, signal, delete: flags.delete, peers: flags.peer, onNote: note },
      onFile: (change, { name, urn, size }) =>
        json ? printJson({ change, name, urn, size }) : print(printable(`${change} ${name}`)),
      onCaughtUp: ({ files, sequence }) =>
        json ? printJson({ files, sequence }) : note(`up to date: ${countText(files, 'file')}`),
    })
    if (!once && json) printJson({ catalog: following.link() })
    else if (!once) print(following.link())
    await following.done
  } catch (error) {
    // Ctrl-C is how a follower normally ends.
    if (once || !(error instanceof InterruptedError)) throw error
  } finally {
    await holdings?.close()
    await client.close()
  }
}

export function registerFollow(program: Command): void {
  const command = program
    .command('follow')
    .description("keep a folder equal to another node's catalogue, and serve both onward")
    .argument('<catalog>', 'the link that "seed FOLDER --catalog" or another follower printed')
    .requiredOption('-d, --dir <dir>', 'the folder')
    .option('--shard <i/n>', 'keep only shard I, from 1, of N')
    .option('--once', 'stop as soon as the folder is up to date')
    .option('--delete', 'delete fetched files that leave the catalogue or the shard')
    .option('--max-delete <count>', 'delete at most this many files, and warn of the rest', parseCount(0))
    .option('--peer <multiaddr>', 'another node that has the catalogue (repeatable)', collect)
    .addOption(jsonOption())
  withExamples(addNetworkOptions(command), [
    ['Mirror a collection', "rootget follow 'rootget:catalog?...' -d mirror --delete"],
    ['Hold a third of it', "rootget follow 'rootget:catalog?...' -d mirror --shard 1/3"],
  ]).action(run)
}
