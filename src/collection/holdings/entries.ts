// What the leaves of an index say: one record for each URN, with every name that the content has.
// docs/formats.md has the layout. rootget 0.1 reads a record as far as the end of its first list of names.
import { hash } from 'node:crypto'
import { safeRelativePath } from '../../link/names.js'
import { ByteReader, sized, uint } from '../../store/holdings/bytes.js'
import { SEAL_BYTES } from '../../store/holdings/cipher.js'
import { MAX_LEAF_BYTES } from '../../store/holdings/nodes.js'
import { foldCase } from '../../util/paths.js'

const VERSION = 1
/** Of what follows the first list of names. Padding reads as 0. */
const DETAILS_VERSION = 1
/** A proof shows the length of a record, so records are padded to a multiple of this. */
const PADDING = 64
const MAX_RECORD_BYTES = MAX_LEAF_BYTES - SEAL_BYTES - 2 * PADDING
const FLAGS = { folder: 1, link: 2, executable: 4, timed: 8 }
const END_OF_NAMES = uint(0, 2)
/** The range of a Date. */
const MAX_TIME_MS = 8.64e15

/** Starts the name of the folder in which `follow` keeps unfinished files. */
export const STAGING_PREFIX = '.rootget-'

/** A file as an index lists it. It has no local path, since indexes are shared. */
export interface Entry {
  readonly urn: string
  readonly size: number
  /** Relative, with `/` between folders. */
  readonly name: string
}

/** What a catalogue lists. One from rootget 0.1 has only files, with no time or mode. */
export interface Listed extends Entry {
  /** Default: a regular file. */
  readonly kind?: 'folder' | 'link'
  readonly mtimeMs?: number
  readonly executable?: boolean
  /** Where a link leads. */
  readonly target?: string
}

/** A folder or a link has no content, so its record goes by its name. */
export const urnForName = (name: string): string => `name:${hash('sha256', name)}`

const describe = ({ urn, size, name, kind, mtimeMs, executable, target }: Listed): string =>
  [urn, size, name, kind, mtimeMs, executable || undefined, target].join('\0')

export const isSameListing = (a: Listed | undefined, b: Listed | undefined): boolean =>
  (a && describe(a)) === (b && describe(b))

const hasDetails = ({ kind, mtimeMs }: Listed): boolean => kind !== undefined || mtimeMs !== undefined

/** Whether a follower of rootget 0.1 can be told of it. */
const isPlain = (entry: Listed): boolean =>
  !hasDetails(entry) ||
  (!entry.kind &&
    safeRelativePath(entry.name) !== undefined &&
    !foldCase(entry.name).startsWith(STAGING_PREFIX))

function encodeDetails({ kind, mtimeMs, executable, target = '' }: Listed): Buffer {
  const flags =
    (kind ? FLAGS[kind] : 0) | (executable ? FLAGS.executable : 0) | (mtimeMs === undefined ? 0 : FLAGS.timed)
  const time = Buffer.alloc(mtimeMs === undefined ? 0 : 8)
  if (mtimeMs !== undefined) time.writeDoubleBE(mtimeMs)
  return Buffer.concat([uint(flags, 1), time, ...(kind === 'link' ? [sized(Buffer.from(target), 2)] : [])])
}

function readDetails(reader: ByteReader, { urn, size, name }: Entry): Listed {
  const flags = reader.uint(1)
  const mtimeMs = flags & FLAGS.timed ? reader.take(8).readDoubleBE() : undefined
  if (mtimeMs !== undefined && !(Math.abs(mtimeMs) <= MAX_TIME_MS)) reader.fail('a time is out of range')
  if (flags & FLAGS.link)
    return { urn, size, name, mtimeMs, kind: 'link', target: reader.sized(2).toString() }
  if (flags & FLAGS.folder) return { urn, size, name, mtimeMs, kind: 'folder' }
  return { urn, size, name, mtimeMs, executable: (flags & FLAGS.executable) !== 0 }
}

/** Names that do not fit in a leaf are left out, and given to `onOverflow`. */
function encodeRecord(
  { urn, size }: Entry,
  entries: Listed[],
  onOverflow?: (names: string[]) => void,
): Buffer {
  const head = Buffer.concat([uint(VERSION, 1), uint(size, 6), sized(Buffer.from(urn), 1)])
  const isDetailed = entries.some(hasDetails)
  const [names, details, others]: [Buffer[], Buffer[], Buffer[]] = [[], [], []]
  let length = head.length
  for (const [index, entry] of entries.entries()) {
    const name = sized(Buffer.from(entry.name), 2)
    const detail = isDetailed ? encodeDetails(entry) : Buffer.alloc(0)
    if (length + name.length + detail.length > MAX_RECORD_BYTES) {
      onOverflow?.(entries.slice(index).map((each) => each.name))
      break
    }
    length += name.length + detail.length
    if (isPlain(entry)) {
      names.push(name)
      details.push(detail)
    } else others.push(name, detail)
  }
  const rest = isDetailed ? [uint(DETAILS_VERSION, 1), ...details, ...others, END_OF_NAMES] : []
  const bytes = Buffer.concat([head, ...names, END_OF_NAMES, ...rest])
  return Buffer.concat([bytes], PADDING * Math.ceil(bytes.length / PADDING))
}

export function decodeRecord(record: Uint8Array): Listed[] {
  const reader = new ByteReader(record, 'record')
  const version = reader.uint(1)
  if (version !== VERSION) reader.fail(`version ${version} is unknown`)
  const size = reader.uint(6)
  const urn = reader.sized(1).toString()
  function* named(): Generator<Entry> {
    for (let name = reader.sized(2); name.length > 0; name = reader.sized(2))
      yield { urn, size, name: name.toString() }
  }
  const plain = [...named()]
  // Later versions keep this much, and add after it.
  if (reader.left === 0 || reader.uint(1) < DETAILS_VERSION) return plain
  const entries = plain.map((entry) => readDetails(reader, entry))
  for (const entry of named()) entries.push(readDetails(reader, entry))
  return entries
}

/** The files that an index should list. Two files may have the same content, and even the same name. */
export class Contents {
  /** Most contents have one name, and a list for each would take a third more memory. */
  readonly #byUrn = new Map<string, Listed | Listed[]>()

  constructor(files: Iterable<Listed>) {
    for (const file of files) this.add(file)
  }

  get size(): number {
    return this.#byUrn.size
  }

  urns(): string[] {
    return [...this.#byUrn.keys()]
  }

  has(urn: string): boolean {
    return this.#byUrn.has(urn)
  }

  /** The earliest comes first. */
  filesOf(urn: string): Listed[] {
    const same = this.#byUrn.get(urn) ?? []
    return Array.isArray(same) ? same : [same]
  }

  namesOf(urn: string): Set<string> {
    return new Set(this.filesOf(urn).map(({ name }) => name))
  }

  add(file: Listed): void {
    const same = this.#byUrn.get(file.urn)
    if (Array.isArray(same)) same.push(file)
    else this.#byUrn.set(file.urn, same ? [same, file] : file)
  }

  remove({ urn, name }: Entry): void {
    const same = this.filesOf(urn)
    const index = same.findIndex((file) => file.name === name)
    if (index >= 0) same.splice(index, 1)
    if (same.length === 0) this.#byUrn.delete(urn)
  }

  /** Of two with one name, the later stands. */
  record(urn: string, onOverflow?: (names: string[]) => void): Buffer | undefined {
    const byName = new Map(this.filesOf(urn).map((file) => [file.name, file]))
    const files = [...byName.values()].sort((a, b) => (a.name < b.name ? -1 : 1))
    return files[0] && encodeRecord(files[0], files, onOverflow)
  }

  /** Equal for equal contents, in whatever order they were added. */
  digest(): string {
    let sum = 0n
    for (const urn of this.#byUrn.keys())
      for (const file of this.filesOf(urn)) sum += BigInt(`0x${hash('sha256', describe(file))}`)
    return sum.toString(16)
  }
}
