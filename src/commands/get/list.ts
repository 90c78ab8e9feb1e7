// The entries of a download list, each with its own options over the command line's.
import { MAX_LIST_BYTES, MAX_LISTED, readInputList, type Listed } from '../../link/input-list.js'
import { expandPatterns } from '../../link/patterns.js'
import { describePath, readDocument } from '../../link/text.js'
import { withFolderOut } from '../../options/paths.js'
import { over, readEntry } from '../../options/read.js'
import type { Place } from '../../options/table.js'
import { FormatError, messageOf } from '../../util/errors.js'
import { note, type Flags } from '../common.js'

const MAX_IGNORED_NAMED = 20

type Entry = [inputs: string[], flags: Flags]

/** The whole list is checked first, so that a refusal comes before anything is written. */
export async function readList(
  path: string,
  shared: Flags,
  place: Place,
): Promise<{ entries: () => Generator<Entry>; count: number }> {
  const source = describePath(path)
  const listed = readInputList(await readDocument(path, undefined, MAX_LIST_BYTES), source)
  const ignored = new Set<string>()
  const onIgnored = (name: string): void => void (ignored.size < MAX_IGNORED_NAMED && ignored.add(name))

  function downloadsOf({ inputs: given, options, line }: Listed): Entry[] {
    try {
      const flags =
        options.length > 0 ? withFolderOut(over(shared, readEntry(options, place, onIgnored))) : shared
      const inputs = flags.parameterizedUri ? expandPatterns(given) : given
      // aria2 lets -Z part the addresses of a line too.
      const isParted = flags.forceSequential && (place === 'session' || flags.parameterizedUri)
      if (!isParted || inputs.length === 1) return [[inputs, flags]]
      if (flags.out !== undefined) throw new FormatError('out names one file, and -Z makes several')
      return inputs.map((input) => [[input], { ...flags, gid: undefined }])
    } catch (error) {
      throw new FormatError(`${source}, under line ${line}: ${messageOf(error)}`)
    }
  }

  let count = 0
  for (const entry of listed) {
    count += downloadsOf(entry).length
    if (count > MAX_LISTED) throw new FormatError(`${source} lists more than ${MAX_LISTED} downloads`)
  }
  // aria2c takes its tuning without a word.
  if (place !== 'session') {
    if (ignored.size > 0) note(`ignored these options in ${source}: ${[...ignored].join(', ')}`)
    if (count === 0 && !shared.quiet) note(`${source} lists nothing to download`)
  }
  function* entries(): Generator<Entry> {
    for (const entry of listed) yield* downloadsOf(entry)
  }
  return { entries, count }
}
