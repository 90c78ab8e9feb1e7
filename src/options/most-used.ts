// The options that most people need, which open the help of `get` and the manual page.
import type { Key, OptionRow } from './table.js'

/** The table's own words lean on the heading that they stand under, so these have others. */
const MOST_USED: readonly (readonly [Key, help: string])[] = [
  ['out', 'save under this name; "-" is standard output'],
  ['dir', 'save in this folder'],
  ['checksum', 'check the file against sha-256=HEX, or against a list of hashes at a path or URL'],
  ['inputFile', 'download each URL in this file; "-" is standard input'],
  ['forceSequential', 'each URL is a file of its own, and not a mirror'],
  ['continue', 'finish a file that another program began'],
  ['allowOverwrite', 'replace a file that is already there'],
  ['header', "send 'Name: value' with each request"],
  ['downloadLimit', 'limit the speed, in bytes a second, such as 2M'],
  ['quiet', 'print no progress and no summary'],
]

export const mostUsed = (rows: readonly OptionRow[]): OptionRow[] =>
  MOST_USED.flatMap(([key, help]) => rows.filter((row) => row.key === key).map((row) => ({ ...row, help })))

export const lessUsed = (rows: readonly OptionRow[]): OptionRow[] =>
  rows.filter((row) => !MOST_USED.some(([key]) => row.key === key))
