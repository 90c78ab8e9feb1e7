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
  /** An entry of a list works these out at each read, and keeps no copy. */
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

class ListedRequest implements Request {
  constructor(
    private readonly entry: Listed,
    private readonly context: ListContext,
  ) {}

  get inputs(): string[] {
    return this.entry.inputs
  }

  get flags(): Flags {
    return flagsOfEntry(this.entry, this.context)
  }
}

async function listed(path: string, shared: Flags, place: ListContext['place']): Promise<Request[]> {
  const { parseInputList } = await import('../../link/input-list.js')
  const context = { shared, place, source: describePath(path) }
  const entries = parseInputList(await readDocument(path), context.source)
  // A refusal comes before anything is written.
  const ignored = new Set<string>()
  for (const entry of entries) flagsOfEntry(entry, context, (name) => ignored.add(name))
  const named = [...ignored].slice(0, MAX_IGNORED_NAMED).join(', ')
  if (named) note(`ignored these options in ${context.source}: ${named}`)
  return entries.map((entry) => new ListedRequest(entry, context))
}

/** `place` says which options the entries of a list may set. */
export async function requestsOf(
  targets: string[],
  flags: Flags,
  place: ListContext['place'] = 'list',
): Promise<Request[]> {
  const { inputFile, metalinkFile, forceSequential, out } = flags
  const inputs = metalinkFile === undefined ? targets : [metalinkFile, ...targets]
  const typed = (forceSequential ? inputs.map((input) => [input]) : inputs.length > 0 ? [inputs] : []).map(
    (each) => ({ inputs: each, flags }),
  )
  const requests = [...typed, ...(inputFile === undefined ? [] : await listed(inputFile, flags, place))]
  if (requests.length === 0)
    throw new UsageError('nothing to download: give a link, a URL, a Metalink, or -i LIST')
  if (out !== undefined && requests.length > 1)
    throw new UsageError('-o names one file, and there are several: use -d')
  return requests
}
