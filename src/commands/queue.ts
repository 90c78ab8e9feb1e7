// The commands that drive a running daemon.
import type { Command } from 'commander'
import { collect, parseCount, parseSize, withExamples } from './common.js'
import { addDaemonOptions, type DaemonFlags } from './daemon.js'

export interface AddFlags extends DaemonFlags {
  dir?: string
  out?: string
  checksum?: string
  header?: string[]
  requireTree?: boolean
  downloadLimit?: number
  uploadLimit?: number
  pause?: boolean
  position?: number
  seed: boolean
  folder?: boolean
  catalog?: boolean
  shard?: string
  delete?: boolean
}

export type ListFlags = DaemonFlags & { watch?: boolean }
export type PauseFlags = DaemonFlags & { all?: boolean }
export type RemoveFlags = DaemonFlags & { delete?: boolean }

const control = (): Promise<typeof import('./daemon/control.js')> => import('./daemon/control.js')

function registerAdd(program: Command): void {
  const add = program
    .command('add')
    .description("put a download in the daemon's queue, and print its id")
    .argument('<target...>', 'links, URNs and mirror URLs of one file; or a Metalink, or a catalogue link')
    .option('-d, --dir <dir>', "a folder in the daemon's download folder")
    .option('-o, --out <name>', 'the name to save under')
    .option('--checksum <alg=hex>', 'a hash of the whole file, or the URL of a list of them')
    .option('--header <header>', "'Name: value', for the origins of typed URLs (repeatable)", collect)
    .option('--require-tree', 'fail unless each segment can be verified')
    .option('--download-limit <rate>', 'bytes a second for this download, such as 500K', parseSize)
    .option('--upload-limit <rate>', 'bytes a second for serving it', parseSize)
    .option('--pause', 'add it paused')
    .option('--position <index>', 'its place among the waiting; 0 is next', parseCount(0))
    .option('--no-seed', 'do not serve it to others')
    .option('--folder', 'the target is a local folder to seed')
    .option('--catalog', 'the same, with a catalogue that others can follow')
    .option('--shard <i/n>', 'of a catalogue, keep only shard I of N')
    .option('--delete', 'delete files that leave the catalogue')
  withExamples(addDaemonOptions(add), [
    ['Download a link', "rootget add 'magnet:?xt=urn:fuchsia:...'"],
    ['Keep a folder equal to a catalogue', "rootget add 'rootget:...' -d datasets"],
    ['Seed a folder that is in the download folder', 'rootget add --folder ~/Downloads/isos'],
  ]).action(async (targets: string[], flags: AddFlags) =>
    (await import('./daemon/add.js')).add(targets, flags),
  )
}

export function registerQueue(program: Command): void {
  const command = (name: string, description: string): Command =>
    addDaemonOptions(program.command(name).description(description))
  registerAdd(program)
  command('ls', "list the daemon's downloads and folders")
    .option('-w, --watch', 'keep the list up to date until interrupted')
    .action(async (flags: ListFlags) => (await import('./daemon/list.js')).list(flags))
  command('pause', "pause the daemon's downloads")
    .argument('[id...]', 'an id from "ls", or the start of one')
    .option('-a, --all', 'every download')
    .action(async (ids: string[], flags: PauseFlags) => (await control()).pause(ids, flags))
  command('resume', 'resume paused downloads, or try failed ones again')
    .argument('[id...]', 'an id from "ls", or the start of one')
    .option('-a, --all', 'every paused download')
    .action(async (ids: string[], flags: PauseFlags) => (await control()).resume(ids, flags))
  command('rm', "take downloads or folders off the daemon's list, and stop seeding them")
    .argument('<id...>', 'an id from "ls", or the start of one; or the path of a seeded file')
    .option('--delete', "also delete the download's file, whole or partial")
    .action(async (ids: string[], flags: RemoveFlags) => (await control()).remove(ids, flags))
}
