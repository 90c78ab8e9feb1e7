// What one `get` or `add` has been asked for: its targets, or the entries of a list with their own options.
import type { Listed } from '../../link/input-list.js'
import { describePath, readDocument } from '../../link/text.js'
import { over, readEntry } from '../../options/read.js'
import type { Settings } from '../../options/table.js'
import { FormatError, messageOf, UsageError } from '../../util/errors.js'
import { note, type Flags } from '../common.js'

const MAX_IGNORED_NAMED = 20

export interface Request {
  readonly inputs: string[]
  readonly flags: Flags
}

export interface ListContext {
  /** The command line's flags. */
  readonly shared: Flags
  readonly place: 'list' | 'add'
  /** What to call the list in an error. */
  readonly source: string
}

/** Throws a FormatError for an option that is bad or refused. */
export function flagsOfEntry(
  { options, line }: Listed,
  { shared, place, source }: ListContext,
  onIgnored?: (name: string) => void,
): Flags {
  if (options.length === 0) return shared
  let own: Settings
  try {
    own = readEntry(options, place, onIgnored)
  } catch (error) {
    throw new FormatError(`${source}, under line ${line}: ${messageOf(error)}`)
  }
  return over(shared, own)
}

/** A list, with the count of its entries. */
async function listed(
  path: string,
  shared: Flags,
  place: ListContext['place'],
): Promise<{ requests: () => Generator<Request>; count: number }> {
  const { MAX_LIST_BYTES, readInputList } = await import('../../link/input-list.js')
  const context = { shared, place, source: describePath(path) }
  const entries = readInputList(await readDocument(path, undefined, MAX_LIST_BYTES), context.source)
  // A refusal comes before anything is written.
  const ignored = new Set<string>()
  const onIgnored = (name: string): void => void (ignored.size < MAX_IGNORED_NAMED && ignored.add(name))
  let count = 0
  for (const entry of entries) {
    flagsOfEntry(entry, context, onIgnored)
    count++
  }
  if (ignored.size > 0) note(`ignored these options in ${context.source}: ${[...ignored].join(', ')}`)
  function* requests(): Generator<Request> {
    for (const entry of entries) yield { inputs: entry.inputs, flags: flagsOfEntry(entry, context) }
  }
  return { requests, count }
}

/** `place` says which options the entries of a list may set. They are read as they are asked for. */
export async function requestsOf(
  targets: string[],
  flags: Flags,
  place: ListContext['place'] = 'list',
): Promise<Iterable<Request>> {
  const { inputFile, metalinkFile, forceSequential, out } = flags
  const inputs = metalinkFile === undefined ? targets : [metalinkFile, ...targets]
  const typed = forceSequential ? inputs.map((input) => [input]) : inputs.length > 0 ? [inputs] : []
  const list = inputFile === undefined ? undefined : await listed(inputFile, flags, place)
  const count = typed.length + (list?.count ?? 0)
  if (count === 0) throw new UsageError('nothing to download: give a link, a URL, a Metalink, or -i LIST')
  if (out !== undefined && count > 1) throw new UsageError('-o names one file, and there are several: use -d')
  return (function* (): Generator<Request> {
    for (const each of typed) yield { inputs: each, flags }
    if (list) yield* list.requests()
  })()
}
