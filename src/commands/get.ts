import { Option, type Command } from 'commander'
import type { ByteRange } from '../util/ranges.js'
import {
  addHttpOptions,
  addNetworkOptions,
  addOptionGroup,
  addSeedOptions,
  jsonOption,
  parseCount,
  parseDuration,
  parseSize,
  withExamples,
  type NetworkFlags,
  type SeedFlags,
} from './common.js'
import { addTargetOptions, parseRange, type TargetFlags } from './target-options.js'

export interface GetFlags extends TargetFlags, NetworkFlags, SeedFlags {
  out?: string
  dir?: string
  inputFile?: string
  metalinkFile?: string
  forceSequential?: boolean
  maxConcurrentDownloads: number
  maxConnectionPerServer?: number
  maxTries?: number
  timeout?: number
  peerTimeout?: number
  maxDownloadLimit?: number
  maxOverallDownloadLimit?: number
  allProxy?: string
  range?: ByteRange
  requireTree?: boolean
  repair?: boolean
  checkIntegrity?: boolean
  continue?: boolean
  allowOverwrite?: boolean
  followMetalink: boolean
  seed?: boolean
  quiet?: boolean
  json?: boolean
}

/** aria2's spellings, and flags of its own that tune what rootget works out by itself. */
const ARIA2_FLAGS = [
  new Option('-V, --check-integrity'),
  new Option('--all-proxy <url>'),
  new Option('--max-overall-download-limit <rate>').argParser(parseSize),
  ...[
    '-s, --split',
    '-k, --min-split-size',
    '--file-allocation',
    '--retry-wait',
    '--summary-interval',
    '--console-log-level',
  ].map((flags) => new Option(`${flags} <ignored>`)),
]

export function registerGet(program: Command): void {
  const command = program
    .command('get')
    .description('download a file, checking each segment before it is written')
    .argument('[target...]', 'links, URNs and mirror URLs of one file, or a Metalink')
    .option('-o, --out <file>', 'the name to save under; "-" is standard output')
    .option('-d, --dir <dir>', 'the folder to save in')
    .option('--range <a-b>', 'only these bytes, both ends included', parseRange)
    .option('--require-tree', 'fail unless each segment can be verified')
    .option('--seed', 'serve the file while it arrives and after, and print a link to this node')
    .option('-q, --quiet', 'no progress and no summary')
    .addOption(jsonOption())
  addTargetOptions(command)
  addOptionGroup(command, 'If the file exists, and is something else:', [
    new Option('--repair', 'fetch only its damaged parts'),
    new Option('-c, --continue', 'take it as the start of this one'),
    new Option('--allow-overwrite', 'replace it once the download is complete'),
  ])
  addOptionGroup(command, 'Several files:', [
    new Option('-i, --input-file <list>', 'a list in aria2\'s format; "-" is standard input'),
    new Option('-M, --metalink-file <path>', 'a Metalink'),
    new Option('-Z, --force-sequential', 'each target is a file of its own'),
    new Option('-j, --max-concurrent-downloads <count>', 'files at once')
      .argParser(parseCount(1, 256))
      .default(5),
    new Option('--no-follow-metalink', 'save a Metalink at a URL, in place of what it lists'),
  ])
  addOptionGroup(command, 'Patience:', [
    new Option('-x, --max-connection-per-server <count>', 'for one mirror (default: 4)').argParser(
      parseCount(1, 16),
    ),
    new Option(
      '-m, --max-tries <count>',
      'failures in a row for one source; 0 is no limit (default: 5)',
    ).argParser(parseCount(0)),
    new Option('-t, --timeout <time>', 'silence that ends a request (default: 10s)').argParser(parseDuration),
    new Option('--peer-timeout <time>', 'how long to wait for peers (default: 30s)').argParser(parseDuration),
    new Option('--max-download-limit <rate>', 'bytes a second for each file').argParser(parseSize),
  ])
  for (const option of ARIA2_FLAGS) command.addOption(option.hideHelp())
  withExamples(addSeedOptions(addNetworkOptions(addHttpOptions(command))), [
    ['A link from "publish" or "seed"', "rootget get 'magnet:?xt=urn:fuchsia:...'"],
    [
      'Two mirrors, checked against a published list',
      'rootget get URL URL --checksum https://example.org/SHA256SUMS',
    ],
    ['Unpack while downloading', 'rootget get LINK -o - | tar x'],
    ['Share with the other downloaders on this network', 'rootget get LINK --lan --seed'],
  ]).action(async (targets: string[], flags: GetFlags) => (await import('./get/run.js')).get(targets, flags))
}
