import type { Command } from 'commander'
import type { FollowOptions } from '../collection/follow/follow.js'
import { optionsFor } from '../options/table.js'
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
import { addFlags } from './flags.js'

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
  const { dir, once, maxDelete, include, exclude, json } = flags
  const signal = interruptSignal()
  const [
    { Client },
    { Holdings },
    { follow },
    { followOnce },
    { parseShard },
    { parseCatalogLink },
    { Progress },
  ] = await Promise.all([
    import('../client.js'),
    import('../collection/holdings/holdings.js'),
    import('../collection/follow/follow.js'),
    import('../collection/follow/once.js'),
    import('../collection/catalogue/shard.js'),
    import('../collection/catalogue/link.js'),
    import('./get/progress.js'),
  ])
  const shard = flags.shard === undefined ? undefined : parseShard(flags.shard)
  parseCatalogLink(link)
  const state = flags.state ?? (await defaultStateFolder())
  const progress = new Progress(flags.quiet ?? false)
  const onNote = (text: string): void => progress.print(() => note(text))
  const client = new Client({ ...clientOptions({ ...flags, state }), onNote })
  const options: FollowOptions = {
    ...{ dir, shard, maxDelete, include, exclude, signal, onNote, delete: flags.delete, peers: flags.peer },
    ...{ peerTimeoutMs: flags.peerTimeout, underWay: progress.downloads },
    onFile: (change, { name, urn, size, kind, target }) =>
      progress.print(() => {
        if (json) printJson(kind ? { change, name, kind, target } : { change, name, urn, size })
        else if (!flags.quiet) print(printable(`${change} ${name}`))
      }),
    onCaughtUp: ({ files, sequence }) =>
      json ? printJson({ files, sequence }) : progress.say([`up to date: ${countText(files, 'file')}`]),
  }
  let holdings
  try {
    if (once) return await followOnce(client, state, link, options)
    holdings = await Holdings.open(client, state, { onNote })
    await client.listen()
    const following = await follow(client, holdings, link, options)
    if (json) printJson({ catalog: following.link() })
    else print(following.link())
    await following.done
  } catch (error) {
    // Ctrl-C is how a follower normally ends.
    if (once || !(error instanceof InterruptedError)) throw error
  } finally {
    progress.stop()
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
  addFlags(
    command,
    optionsFor('get').filter(({ key }) => ['include', 'exclude', 'peerTimeout', 'quiet'].includes(key)),
  )
  withExamples(addNetworkOptions(command), [
    ['Mirror a collection', "rootget follow 'rootget:catalog?...' -d mirror --delete"],
    ['Hold a third of it', "rootget follow 'rootget:catalog?...' -d mirror --shard 1/3"],
  ]).action(run)
}
