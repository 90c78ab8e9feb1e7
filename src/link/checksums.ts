// Hashes as publishers give them: `sha-256=HEX`, and lists in the GNU and BSD styles.
import { FormatError, UsageError } from '../util/errors.js'
import { quoted } from '../util/text.js'
import { parseUrn } from '../verify/roots.js'
import type { Checksum, ChecksumAlgorithm } from '../verify/types.js'
import { mergeDrafts, type Draft } from './draft.js'
import { parseHashUrn } from './magnet.js'
import { cleanPasted, decodeText, linesOf } from './text.js'

/** Weakest first. */
export const DIGEST_BYTES = new Map<ChecksumAlgorithm, number>([
  ['md5', 16],
  ['sha-1', 20],
  ['sha-224', 28],
  ['sha-256', 32],
  ['sha-384', 48],
  ['sha-512', 64],
])

/** Hashes that lists and Metalinks name like checksums, and that are roots. */
const ROOT_NAMESPACES = new Map([
  ['blake3', 'blake3'],
  ['b3', 'blake3'],
  ['tth', 'tree:tiger'],
])

const MAX_LINE_LENGTH = 8192
export const MAX_LIST_LINES = 500_000

/** Reads `SHA256`, `sha-256`, OpenSSL's `SHA2-256`, and HTTP's `SHA`. */
export function algorithmNamed(name: string): ChecksumAlgorithm | undefined {
  const spelled = name
    .trim()
    .toLowerCase()
    .replace(/^sha$/, 'sha1')
    .replace(/^sha(2[-_]|[-_])?/, 'sha-')
  return [...DIGEST_BYTES.keys()].find((algorithm) => algorithm === spelled)
}

export const isKnownHash = (name: string): boolean =>
  algorithmNamed(name) !== undefined || ROOT_NAMESPACES.has(name.toLowerCase())

export function checksumOf(algorithm: ChecksumAlgorithm, hex: string): Checksum | undefined {
  const fits = hex.length / 2 === DIGEST_BYTES.get(algorithm) && /^[\da-f]+$/i.test(hex)
  return fits ? { algorithm, hex: hex.toLowerCase() } : undefined
}

/** A checksum or a root, if `value` is well-formed. Without a `name`, its length tells the algorithm. */
export function readHash(value: string, name?: string): Draft | undefined {
  const namespace = ROOT_NAMESPACES.get(name?.toLowerCase() ?? (value.length === 39 ? 'tth' : ''))
  try {
    if (/^urn:/i.test(value)) return parseHashUrn(value)
    // 39 hex digits are a SHA-1 that lost one, not base32.
    if (namespace && !/^[\da-f]{39}$/i.test(value)) return { root: parseUrn(`urn:${namespace}:${value}`) }
  } catch {
    return undefined
  }
  const candidates = name === undefined ? [...DIGEST_BYTES.keys()] : [algorithmNamed(name)]
  const checksums = candidates.flatMap((algorithm) => (algorithm && checksumOf(algorithm, value)) ?? [])
  return checksums.length > 0 ? { checksums } : undefined
}

/** What `--checksum` was given: a hash, or where to find a list of them. */
export function parseChecksumOption(option: string): { hash: Draft } | { list: string; algorithm?: string } {
  const text = cleanPasted(option)
  if (/^urn:/i.test(text)) {
    const hash = parseHashUrn(text)
    if (hash) return { hash }
    throw new UsageError(`${quoted(text)} is no hash that rootget knows`)
  }
  const [, name, rest = text] = /^([a-z][\w-]{1,15})\s*(?:=|:(?!\/\/))(.*)$/is.exec(text) ?? []
  // Windows tools print a hash in pairs of digits.
  const value = rest.replace(/\s/g, '')
  const hash = readHash(value, name)
  if (hash) return { hash }
  const known = name !== undefined && isKnownHash(name)
  if (!/^([\da-f]+|[\da-z]{30,})?$/i.test(value)) {
    return known ? { list: rest.trim(), algorithm: name } : { list: text }
  }
  if (name !== undefined && !known) {
    const names = [...DIGEST_BYTES.keys(), 'blake3', 'tth'].join(', ')
    throw new UsageError(`unknown checksum algorithm ${quoted(name)}: use one of ${names}`)
  }
  const algorithm = algorithmNamed(name ?? '')
  const needed = algorithm ? `${DIGEST_BYTES.get(algorithm)! * 2} hex digits` : `a ${name ?? 'known'} hash`
  throw new UsageError(`bad checksum: ${quoted(value, 140)} (${value.length} characters) is not ${needed}`)
}

export interface ListEntry {
  hash: Draft
  /** Empty if the line holds only a hash. */
  name: string
  line: number
}

export interface ChecksumList {
  /** Its path or URL, fit to print. */
  source: string
  entries: ListEntry[]
  /** The numbers of the lines that are neither entries nor comments. */
  unread: number[]
  signed: boolean
}

/** The GNU style does not name its algorithm, and several have the length of a SHA-2. The file's name may. */
function algorithmOfList(source: string): string | undefined {
  const name = source.slice(source.search(/[^/\\]*$/)).toLowerCase()
  if (/^(b3|blake3)sums?\b|\.(b3|blake3)(sums?)?(\.txt|\.asc)?$/.test(name)) return 'blake3'
  const other = /(?:^|\.)(b2|blake2[bs]?|sha3-\d+)(sums?)?(\.txt|\.asc)?$/.exec(name)?.[1]
  if (other) throw new UsageError(`${source} lists ${other} hashes, which rootget cannot check`)
  return undefined
}

/** Of a PGP clear-signed text, only what the signature covers. Line numbers are kept. */
function signedPart(text: string): string | undefined {
  const begin = text.search(/^[ \t]{0,16}-----BEGIN PGP SIGNED MESSAGE-----/m)
  if (begin < 0) return undefined
  const [message = ''] = text.slice(begin).split(/^[ \t]{0,16}-----BEGIN PGP SIGNATURE-----/m, 1)
  const body = message.replace(/^.*/, '').replace(/^Hash:.*|^- /gm, '')
  return text.slice(0, begin).replace(/[^\n]+/g, '') + body
}

const GNU_ESCAPES: Record<string, string> = { n: '\n', r: '\r', '\\': '\\' }

function readLine(text: string, algorithm: string | undefined): Omit<ListEntry, 'line'> | undefined {
  if (text.length > MAX_LINE_LENGTH) return undefined
  const line = text.trimStart().replace(/^\\/, '')
  const bsd = /^([\w-]+) ?\((.*)\) ?= ?(\w+)$/.exec(line.trimEnd())
  const gnu = /^(\S+)(?:\s[ *]?(.*))?$/s.exec(line)
  const hash = bsd ? readHash(bsd[3]!, bsd[1]) : readHash(gnu?.[1] ?? '', algorithm)
  const name = (bsd ?? gnu)?.[2] ?? ''
  const escaped = /^\s*\\/.test(text)
  return (
    hash && { hash, name: escaped ? name.replace(/\\([nr\\])/g, (_, c: string) => GNU_ESCAPES[c]!) : name }
  )
}

export function parseChecksumList(bytes: Uint8Array, source: string, algorithm?: string): ChecksumList {
  algorithm ??= algorithmOfList(source)
  const text = decodeText(bytes, source)
  const signed = signedPart(text)
  const list: ChecksumList = { source, entries: [], unread: [], signed: signed !== undefined }
  for (const [content, line] of linesOf(signed ?? text)) {
    if (line > MAX_LIST_LINES) throw new FormatError(`${source} has more than ${MAX_LIST_LINES} lines`)
    const entry = readLine(content, algorithm)
    if (entry) list.entries.push({ ...entry, line })
    else list.unread.push(line)
  }
  if (list.entries.length > 0) return list
  const why = /^\s*</.test(text)
    ? 'it is a web page'
    : 'a line should read "HASH  NAME" or "SHA256 (NAME) = HASH"'
  throw new FormatError(`${source} holds no checksums that rootget can read: ${why}`)
}

const comparable = (name: string): string =>
  name
    .trim()
    .normalize()
    .replaceAll('\\', '/')
    .replace(/^\*?(\.\/)?/, '')

const lastPart = (name: string): string => name.slice(name.lastIndexOf('/') + 1).toLowerCase()

/** From the closest match to the loosest. A path matches the end of a longer one. */
const MATCHES: ((listed: string, wanted: string) => boolean)[] = [
  (listed, wanted) => listed === wanted,
  (listed, wanted) => wanted.endsWith(`/${listed}`) && listed.includes('/'),
  (listed, wanted) => wanted.endsWith(`/${listed}`),
  (listed, wanted) => lastPart(listed) === lastPart(wanted),
]

/** A list's entries by the last part of their names, which every kind of match has in common. */
interface Index {
  readonly byLastPart: Map<string, { entry: ListEntry; name: string }[]>
  /** Two of its names, if they differ, and all that are not UTF-8. */
  readonly names: Set<string>
}

const indexes = new WeakMap<ChecksumList, Index>()

function indexOf(list: ChecksumList): Index {
  const known = indexes.get(list)
  if (known) return known
  const index: Index = { byLastPart: new Map(), names: new Set() }
  for (const entry of list.entries) {
    const name = comparable(entry.name)
    const others = index.byLastPart.get(lastPart(name)) ?? []
    others.push({ entry, name })
    index.byLastPart.set(lastPart(name), others)
    if (index.names.size < 2 || name.includes('\ufffd')) index.names.add(name)
  }
  indexes.set(list, index)
  return index
}

/** The hashes that a list gives for a file, which goes by any of `paths`, likeliest first. */
export function findInList(list: ChecksumList, paths: readonly string[]): Draft {
  const { source, entries, signed } = list
  const { byLastPart, names } = indexOf(list)
  const notes = signed ? [`${source} is signed, but rootget does not check signatures`] : []
  const wanted = [...new Set(paths.map(comparable))]
  const shown = quoted(wanted[0]?.split('/').at(-1) ?? 'the file')
  for (const matches of MATCHES) {
    for (const path of wanted) {
      const found = byLastPart.get(lastPart(path))?.filter(({ name }) => name !== '' && matches(name, path))
      if (found?.length)
        return {
          ...agreeing(
            found.map(({ entry }) => entry),
            `${source} lists ${shown}`,
          ),
          notes,
        }
    }
  }
  if (names.size > 1) {
    const hint = [...names].some((name) => name.includes('\ufffd')) ? ', and is not valid UTF-8' : ''
    throw new UsageError(`${source} has no checksum for ${shown}${hint}. Give the listed name with -o`)
  }
  const [only = ''] = names
  if (!['', '-'].includes(only)) notes.push(`using the only entry of ${source}, ${quoted(only)}`)
  return { ...agreeing(entries, `${source} lists one file`), notes }
}

const agreeing = (entries: readonly ListEntry[], subject: string): Draft =>
  mergeDrafts(
    entries.map(({ hash }) => hash),
    (what) => new UsageError(`${subject} with ${what}`),
  )
