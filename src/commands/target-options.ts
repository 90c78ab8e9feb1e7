import { InvalidArgumentError, Option, type Command } from 'commander'
import type { ResolveOptions } from '../link/resolve.js'
import { UsageError } from '../util/errors.js'
import { addOptionGroup, collect } from './common.js'

export interface TargetFlags {
  tree?: string[]
  checksum?: string[]
  peer?: string[]
  header?: string[]
  httpUser?: string
  httpPasswd?: string
  referer?: string
}

/** For a command that takes targets, and may fetch from them. */
export const addTargetOptions = (command: Command): Command =>
  addOptionGroup(command, 'What to trust, and where to look:', [
    new Option(
      '--checksum <alg=hex>',
      'a hash of the whole file, or the path or URL of a SHA256SUMS list',
    ).argParser(collect),
    new Option('--tree <url-or-path>', 'a tree file (repeatable)').argParser(collect),
    new Option('--peer <multiaddr>', 'a peer (repeatable)').argParser(collect),
    new Option(
      '--header <header>',
      "'Name: value', only for the origins of typed URLs (repeatable)",
    ).argParser(collect),
    new Option('--http-user <name>', 'for basic authorization at those origins'),
    new Option('--http-passwd <password>', 'its password'),
    new Option('--referer <url>', 'the Referer for those origins'),
  ])

export function headersOf({
  header = [],
  httpUser,
  httpPasswd = '',
  referer,
}: TargetFlags): [string, string][] {
  const headers = header.map((line): [string, string] => {
    const colon = line.indexOf(':')
    // The line may be a bare credential, so it is not shown.
    if (colon < 1) throw new UsageError('a --header must read "Name: value"')
    return [line.slice(0, colon).trim(), line.slice(colon + 1).trim()]
  })
  if (httpUser !== undefined)
    headers.push(['Authorization', `Basic ${Buffer.from(`${httpUser}:${httpPasswd}`).toString('base64')}`])
  if (referer) headers.push(['Referer', referer])
  return headers
}

export const resolveOptions = (flags: TargetFlags, signal: AbortSignal): ResolveOptions => ({
  trees: flags.tree,
  checksums: flags.checksum,
  peers: flags.peer,
  headers: headersOf(flags),
  signal,
})

/** `A-B` or `A-`, with both ends included, as in curl. */
export function parseRange(text: string): { start: number; end: number } {
  const [, first, last] = /^(\d{1,15})-(\d{0,15})$/.exec(text.trim()) ?? []
  const range = { start: Number(first), end: last ? Number(last) + 1 : Infinity }
  if (range.start < range.end) return range
  throw new InvalidArgumentError('Give the first and last byte, such as 0-1023, or 1024- for the rest.')
}
