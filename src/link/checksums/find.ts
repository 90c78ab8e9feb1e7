// Finds a file in a checksum list. The list is indexed once, so a lookup does not grow with it.
import { NotFoundError, UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import { mergeDrafts, type Draft } from '../draft.js'
import type { ChecksumList, ListEntry } from './list.js'

const comparable = (name: string): string =>
  name
    .trim()
    .normalize()
    .replaceAll('\\', '/')
    .replace(/^\*?(\.\/)?/, '')

const lastPart = (name: string): string => name.slice(name.lastIndexOf('/') + 1).toLowerCase()

type ByName = Map<string, ListEntry[]>

interface Names {
  readonly exact: ByName
  readonly byLastPart: ByName
}

interface Index {
  /** By the names as they stand, then by those that have lost a size column. */
  readonly readings: readonly Names[]
  /** Two of its names, if they differ, and all that are not UTF-8. */
  readonly names: Set<string>
}

const indexes = new WeakMap<ChecksumList, Index>()

function addTo(map: ByName, key: string, entry: ListEntry): void {
  const others = map.get(key)
  if (others) others.push(entry)
  else map.set(key, [entry])
}

function namesOf(entries: readonly ListEntry[], nameOf: (entry: ListEntry) => string | undefined): Names {
  const names: Names = { exact: new Map(), byLastPart: new Map() }
  for (const entry of entries) {
    const name = comparable(nameOf(entry) ?? '')
    if (name === '') continue
    addTo(names.exact, name, entry)
    // A name that is its own last part is found among the exact ones, and need not be held twice.
    if (lastPart(name) !== name) addTo(names.byLastPart, lastPart(name), entry)
  }
  return names
}

function indexOf(list: ChecksumList): Index {
  const known = indexes.get(list)
  if (known) return known
  const { entries } = list
  const asListed = namesOf(entries, ({ name }) => name)
  const index: Index = { readings: [asListed, namesOf(entries, ({ unsized }) => unsized)], names: new Set() }
  if (entries.some(({ name }) => name.trim() === '')) index.names.add('')
  for (const name of asListed.exact.keys()) {
    if (index.names.size < 2 || name.includes('\ufffd')) index.names.add(name)
  }
  indexes.set(list, index)
  return index
}

/** `a/b/c` ends in `b/c`. The longest comes first, and the last part alone is left out. */
function endsOf(path: string): string[] {
  const parts = path.split('/')
  return parts.slice(1, -1).map((_, index) => parts.slice(index + 1).join('/'))
}

/** From the closest match to the loosest. */
const MATCHES: ((names: Names, wanted: string) => ListEntry[] | undefined)[] = [
  ({ exact }, wanted) => exact.get(wanted),
  ({ exact }, wanted) => exact.get(endsOf(wanted).find((end) => exact.has(end)) ?? ''),
  ({ exact }, wanted) => exact.get(wanted.slice(wanted.lastIndexOf('/') + 1)),
  ({ exact, byLastPart }, wanted) => [exact, byLastPart].flatMap((map) => map.get(lastPart(wanted)) ?? []),
]

/** The hashes that a list gives for a file, which goes by any of `paths`, likeliest first. */
export function findInList(list: ChecksumList, paths: readonly string[]): Draft {
  const { source, entries, signed } = list
  const { readings, names } = indexOf(list)
  const notes = signed ? [`${source} is signed, but rootget does not check signatures`] : []
  const wanted = [...new Set(paths.map(comparable))]
  const shown = quoted(wanted[0]?.split('/').at(-1) ?? 'the file')
  for (const matches of MATCHES) {
    for (const path of wanted) {
      for (const reading of readings) {
        const found = matches(reading, path)
        if (found?.length) return { ...strongestOf(found, `${source} lists ${shown}`), notes }
      }
    }
  }
  if (names.size > 1 || (list.unread.length > 0 && !names.has(''))) {
    const hint = [...names].some((name) => name.includes('\ufffd')) ? ', and is not valid UTF-8' : ''
    const unread = list.unread.length > 0 ? `, and its line ${list.unread[0]} cannot be read` : ''
    throw new UsageError(
      `${source} has no checksum for ${shown}${hint}${unread}. Give the listed name with -o`,
      { cause: new NotFoundError(`${source} has no checksum for ${shown}`) },
    )
  }
  const [only = ''] = names
  if (!['', '-'].includes(only)) notes.push(`using the only entry of ${source}, ${quoted(only)}`)
  return { ...strongestOf(entries, `${source} lists one file`), notes }
}

const strengthOf = ({ checksums }: Draft): number => checksums?.[0]?.hex.length ?? 0

/** Of one file's entries, the root and the strongest checksum. `subject` starts an error: "LIST lists FILE". */
export function strongestOf(entries: readonly ListEntry[], subject: string): Draft {
  const hashes = entries.flatMap(({ hash }) => hash ?? [])
  if (hashes.length === 0) throw new UsageError(`${subject} ${entries[0]?.problem ?? 'with no hash'}`)
  const best = hashes.reduce((most, hash) => Math.max(most, strengthOf(hash)), 0)
  return mergeDrafts(
    hashes.filter((hash) => hash.root !== undefined || strengthOf(hash) === best),
    (what) =>
      new UsageError(
        `${subject} with ${what}. They are of two files or two algorithms: give the right one as ALGORITHM=HASH`,
      ),
  )
}
