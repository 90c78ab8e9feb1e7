// The commands that drive a running daemon.
import type { Command } from 'commander'
import { OPTIONS, optionsFor, type Key } from '../options/table.js'
import { parseCount, withExamples } from './common.js'
import {
  addDaemonOptions,
  type AddFlags,
  type ListFlags,
  type PauseFlags,
  type RemoveFlags,
} from './daemon/flags.js'
import { addFlags, flagOf } from './flags.js'

/** `add` reads these itself, and sends the daemon what they hold. */
const READ_HERE: Key[] = ['inputFile', 'metalinkFile', 'forceSequential', 'allowEmpty']
/** `add` is about one download, so here the shorter names mean its own limits. */
const SHORTER_NAMES: Partial<Record<Key, string>> = {
  maxDownloadLimit: 'download-limit',
  maxUploadLimit: 'upload-limit',
}

const control = (): Promise<typeof import('./daemon/control.js')> => import('./daemon/control.js')

function registerAdd(program: Command): void {
  const add = program
    .command('add')
    .description("put a download in the daemon's queue, and print its id")
    .argument('[target...]', 'links, URNs and mirror URLs of one file; or a Metalink, or a catalogue link')
    .option('--position <index>', 'its place among the waiting; 0 is next', parseCount(0))
    .option('--folder', 'the target is a local folder to seed')
    .option('--catalog', 'the same, with a catalogue that others can follow')
    .option('--shard <i/n>', 'of a catalogue, keep only shard I of N')
    .option('--delete', 'delete files that leave the catalogue')
    .option('--max-delete <count>', 'delete at most this many files, and warn of the rest', parseCount(0))
  const sent = optionsFor('add')
  addFlags(
    addDaemonOptions(add),
    OPTIONS.filter((row) => sent.includes(row) || READ_HERE.includes(row.key)),
  )
  for (const row of sent) if (SHORTER_NAMES[row.key]) add.addOption(flagOf(row, SHORTER_NAMES[row.key]))
  withExamples(add, [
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
