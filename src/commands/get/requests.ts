// What one `get`, `add` or `aria2c` has been asked for: its targets, or the entries of a list with their own options.
import { withFolderOut } from '../../options/paths.js'
import { ownAddress } from '../../options/read.js'
import { UsageError } from '../../util/errors.js'
import type { Flags } from '../common.js'

export interface Request {
  readonly inputs: string[]
  readonly flags: Flags
}

/** They are read as they are asked for, and anew for each walk. */
export interface Requests extends Iterable<Request> {
  readonly count: number
}

/** Says which options the entries of a list may set. */
export type ListPlace = 'list' | 'add' | 'session'

/** A Metalink or a magnet is a download of its own to aria2, and only URLs are mirrors of one file. */
function apartFromUrls(inputs: string[]): string[][] {
  const isUrl = (input: string): boolean => /^\s*[a-z][a-z\d+.-]+:\/\//i.test(input)
  const urls = inputs.filter(isUrl)
  return [...(urls.length > 0 ? [urls] : []), ...inputs.filter((each) => !isUrl(each)).map((each) => [each])]
}

function requestOf(inputs: string[], flags: Flags): Request {
  return { inputs, flags: flags.referer === '*' ? { ...flags, referer: ownAddress(inputs) } : flags }
}

async function typedRequests(targets: string[], flags: Flags, place: ListPlace): Promise<Request[]> {
  const { metalinkFile, forceSequential, parameterizedUri } = flags
  const expanded = parameterizedUri
    ? (await import('../../link/patterns.js')).expandPatterns(targets)
    : targets
  const inputs = metalinkFile === undefined ? expanded : [metalinkFile, ...expanded]
  // A SHA-256 names a file, as a root does.
  const isNamed = place === 'list' && flags.inputFile === undefined && flags.checksum !== undefined
  if (inputs.length === 0) return isNamed ? [{ inputs, flags }] : []
  const together = place === 'session' ? apartFromUrls(inputs) : [inputs]
  return (forceSequential ? inputs.map((input) => [input]) : together).map((each) => requestOf(each, flags))
}

export async function requestsOf(
  targets: string[],
  given: Flags,
  place: ListPlace = 'list',
): Promise<Requests> {
  const flags = withFolderOut(given)
  const { inputFile, out } = flags
  const typed = await typedRequests(targets, flags, place)
  const list =
    inputFile === undefined ? undefined : await (await import('./list.js')).readList(inputFile, flags, place)
  const count = typed.length + (list?.count ?? 0)
  if (count === 0 && !list)
    throw new UsageError('nothing to download: give a link, a URL, a Metalink, or -i LIST')
  if (out !== undefined && count > 1) throw new UsageError('-o names one file, and there are several: use -d')
  return {
    count,
    *[Symbol.iterator](): Generator<Request> {
      yield* typed
      for (const [inputs, own] of list?.entries() ?? []) yield requestOf(inputs, own)
    },
  }
}
