import type { Command } from 'commander'
import { InterruptedError, UsageError } from '../util/errors.js'
import {
  collect,
  interruptSignal,
  jsonOption,
  note,
  parseCount,
  print,
  printJson,
  reportError,
  withExamples,
} from './common.js'
import {
  addTorrentOptions,
  publishTorrents,
  refuseTorrentFlags,
  type TorrentFlags,
} from './publish-torrent.js'
import { withFileProgress } from './hashing-progress.js'
import { addSchemeOptions, type SchemeFlags } from './scheme-options.js'

interface PublishFlags extends SchemeFlags, TorrentFlags {
  mirror?: string[]
  depth?: number
  metalink?: boolean
  folder?: boolean
  include?: string[]
  exclude?: string[]
  json?: boolean
}

async function run(paths: string[], flags: PublishFlags): Promise<void> {
  const { mirror: mirrors, json, folder, include, exclude, ...options } = flags
  if (paths.length > 1 && mirrors?.some((url) => !/\/(\?.*)?$/.test(url.trim()))) {
    throw new UsageError('with several files, each --mirror must be a folder, ending in "/"')
  }
  if (folder && options.torrent) throw new UsageError('give either --folder or --torrent')
  if (options.torrent) return publishTorrents(paths, { ...options, mirrors, json, include, exclude })
  refuseTorrentFlags(options)
  if (folder) return (await import('./folders.js')).publishFolders(paths, flags)
  if (include ?? exclude) throw new UsageError('--include and --exclude need --folder or --torrent')
  const { publish } = await import('../api/publish.js')
  for (const path of paths) {
    try {
      const published = await withFileProgress(path, (onProgress) =>
        publish(path, { ...options, mirrors, signal: interruptSignal(), onProgress }),
      )
      if (json) printJson({ path, ...published })
      else print(published.link)
      if (!json && process.stderr.isTTY)
        note(`wrote ${published.treePath}: put it beside the file on each mirror`)
    } catch (error) {
      if (error instanceof InterruptedError) throw error
      reportError(error, { json, details: { path } })
    }
  }
}

export function registerPublish(program: Command): void {
  const command = program
    .command('publish')
    .description('write FILE.SCHEME.tree beside each file, and print its link')
    .argument('<file...>')
    .option('--mirror <url>', 'where the file will be; one ending in "/" is a folder (repeatable)', collect)
    .option('--metalink', 'also write FILE.meta4, which aria2 can use too')
    .option('--folder', 'print one link for each folder, and write its listing into it')
    .option('--include <glob>', "only those of a folder's files that match (repeatable)", collect)
    .option('--exclude <glob>', "none of a folder's files that match (repeatable)", collect)
  addSchemeOptions(command)
    .option('--depth <rows>', 'for the THEX schemes (default: down to 64 KiB blocks)', parseCount(1))
    .addOption(jsonOption())
  addTorrentOptions(command)
  withExamples(command, [
    [
      'Publish a folder of images that two web servers hold',
      'rootget publish *.iso --mirror https://a.example/ --mirror https://b.example/',
    ],
    ['Make a torrent of a folder', 'rootget publish data --torrent hybrid --mirror https://a.example/pub/'],
    ['One link for a whole folder', 'rootget publish dataset --folder --mirror https://a.example/dataset/'],
  ]).action(run)
}
