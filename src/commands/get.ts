import type { Command } from 'commander'
import { optionsFor } from '../options/table.js'
import { jsonOption, withExamples, type Flags } from './common.js'
import { addFlags, rowsToParse, withLog } from './flags.js'

export function registerGet(program: Command, args?: readonly string[]): void {
  const command = program
    .command('get')
    .description('download a file, checking each segment before it is written')
    .argument(
      '[target...]',
      'links, URNs and mirror URLs of one file, a Metalink, a torrent, or hf://OWNER/REPO',
    )
    .addOption(jsonOption())
  withExamples(withLog(addFlags(command, rowsToParse(optionsFor('get'), args))), [
    ['A link from "publish" or "seed"', "rootget get 'magnet:?xt=urn:fuchsia:...'"],
    [
      'Two mirrors, checked against a published list',
      'rootget get URL URL --checksum https://example.org/SHA256SUMS',
    ],
    ['A model from Hugging Face', "rootget get hf://OWNER/REPO -d DIR --exclude '*.bin'"],
    ['Part of a folder', "rootget get 'rootget:folder?v=1&hash=...' -d DIR --include docs/"],
    ['Unpack while downloading', 'rootget get LINK -o - | tar x'],
    ['Share with the other downloaders on this network', 'rootget get LINK --lan --seed'],
  ]).action(async (targets: string[], flags: Flags) => (await import('./get/run.js')).get(targets, flags))
}
