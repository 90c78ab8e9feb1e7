import { Option, type Command } from 'commander'
import { DEFAULT_SCHEME, SCHEME_NAMES } from '../verify/roots.js'
import type { SchemeName } from '../verify/types.js'
import { parseSize } from './common.js'

export interface SchemeFlags {
  scheme?: SchemeName
  leafSize?: number
}

export const addSchemeOptions = (command: Command): Command =>
  command
    .addOption(
      new Option('--scheme <name>', `the kind of tree (default: ${DEFAULT_SCHEME})`).choices(SCHEME_NAMES),
    )
    .option('--leaf-size <size>', 'for the THEX schemes (default: 1024)', parseSize)
