import type { Command } from 'commander'
import { lessUsed, mostUsed } from '../options/most-used.js'
import { optionsFor } from '../options/table.js'
import { jsonOption, withExamples, type Flags } from './common.js'
import { addFlags, rowsToParse, withLog } from './flags.js'

const DESCRIPTION = `  rootget https://example.org/big.iso --checksum sha-256=HEX

Downloads a file, and checks it as it arrives. A target is a URL, a link in quotes, a URN, a torrent, a Metalink or \
hf://OWNER/REPO. Several URLs are mirrors of one file. The word "get" may be left out, and the common flags of curl \
and wget work too.`

export const GET_EXAMPLES: readonly (readonly [what: string, line: string])[] = [
  ['A link from "publish" or "seed"', "rootget 'magnet:?xt=urn:fuchsia:...'"],
  [
    'Two mirrors, checked against a published list',
    'rootget URL URL --checksum https://example.org/SHA256SUMS',
  ],
  ['A torrent', 'rootget big.iso.torrent -d DIR'],
  ['A model from Hugging Face', "rootget hf://OWNER/REPO -d DIR --exclude '*.bin'"],
  ['Part of a folder', "rootget 'rootget:folder?v=1&hash=...' -d DIR --include docs/"],
  ['Unpack while downloading', 'rootget LINK -o - | tar x'],
  ['Share with the other downloaders on this network', 'rootget LINK --lan --seed'],
]

async function get(targets: string[], flags: Flags): Promise<void> {
  const download = async (): Promise<void> => (await import('./get/run.js')).get(targets, flags)
  const [link = '', other] = targets
  if (other !== undefined || !/^magnet:\?[^&]*$/i.test(link)) return download()
  return (await import('./args/cut-link.js')).withQuotingHint(link, flags, download)
}

export function registerGet(program: Command, args?: readonly string[]): void {
  const command = program
    .command('get')
    .summary('download a file; the word "get" may be left out')
    .description(DESCRIPTION)
    .argument('[target...]')
  const rows = rowsToParse(optionsFor('get'), args)
  addFlags(command, mostUsed(rows), 'Most used')
  addFlags(command, lessUsed(rows)).addOption(jsonOption().helpGroup('Output:'))
  withExamples(withLog(command), GET_EXAMPLES).action(get)
}
