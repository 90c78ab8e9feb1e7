// The layouts of one line of a checksum list.
import { isKnownHash } from '../checksums.js'
import { isBase32Digest, isDigest } from './digests.js'
import { labelOf } from './labels.js'
import { rhashRow } from './rhash.js'

export interface Row {
  readonly digests: readonly { readonly text: string; readonly label?: string }[]
  /** Empty if the line holds no name. */
  readonly name: string
}

const GNU_ESCAPES: Record<string, string> = { n: '\n', r: '\r', '\\': '\\' }
/** Between columns: spaces, and what tables and spreadsheets use. */
const WORD = /[^\s,;|"'`]+/g
const EDGES = new Set(' \t\u00a0,;|"\'`:=')

/** `SHA256 (NAME) = DIGEST`, from BSD, `--tag`, cksum and OpenSSL. */
function tagged(line: string): Row | undefined {
  const [, tag, name = '', written = ''] =
    /^([\w/-]*) {0,8}\((.*)\) ?= ?([\w+/-]{1,256}={0,6}|[\da-f]{2}(?::[\da-f]{2}){15,63})$/i.exec(
      line.trimEnd(),
    ) ?? []
  if (tag === undefined) return undefined
  const text = written.replaceAll(':', '')
  const label = tag === '' ? undefined : (labelOf(tag) ?? tag.toLowerCase())
  // The digest of an unknown algorithm may have any length.
  const isForeign = label !== undefined && label !== 'size' && !isKnownHash(label) && text.length >= 8
  if (!isForeign && !isDigest(text, true)) return undefined
  return { digests: [{ text, label }], name: name === 'stdin' ? '-' : name }
}

/** `DIGEST  NAME` or `DIGEST *NAME`, where the name is the rest of the line, whatever it holds. */
function digestFirst(line: string): Row | undefined {
  const [, text = '', name = ''] = /^(\S+)(?:\s[ *]?(.*))?$/s.exec(line) ?? []
  const isShortBase32 = (): boolean =>
    isBase32Digest(text) && /^\S+ [ *]\S/.test(line) && !name.split(/\s+/).some((word) => isDigest(word))
  if (!isDigest(text) && !isShortBase32()) return undefined
  const next = /^\s*(\S{22,})\s+\S/.exec(name)?.[1]
  const hasMoreColumns = (next !== undefined && isDigest(next)) || /^\s*\|\s/.test(name)
  return hasMoreColumns ? undefined : { digests: [{ text }], name }
}

function trimEdges(text: string): string {
  let [start, end] = [0, text.length]
  while (start < end && EDGES.has(text.charAt(start))) start++
  while (end > start && EDGES.has(text.charAt(end - 1))) end--
  return text.slice(start, end)
}

/** `sha256:DIGEST`, `sha-256=DIGEST`, HTTP's `sha-256=:BASE64:`, and SRI's `sha256-BASE64`. */
function prefixed(word: string): Row['digests'][number] | undefined {
  const [, name = '', text = ''] =
    /^([\w/-]{2,16}?)(?:=:|[:=])([^:]+):?$/.exec(word) ?? /^(sha\d{1,3}|md5)-([^?]+)/i.exec(word) ?? []
  const label = labelOf(name)
  return label && isDigest(text, true) ? { text, label } : undefined
}

/** Any other order: each digest may follow its label, and what is left is the name, perhaps with a size. */
function inColumns(line: string): Row | undefined {
  const digests: Row['digests'][number][] = []
  const rest: string[] = []
  let restFrom = 0
  let before: { label: string; at: number } | undefined
  for (const { 0: word, index } of line.matchAll(WORD)) {
    const isPlain = isDigest(word, before !== undefined)
    const digest = isPlain ? { text: word, label: before?.label } : prefixed(word)
    if (digest) {
      digests.push(digest)
      rest.push(trimEdges(line.slice(restFrom, isPlain ? (before?.at ?? index) : index)))
      restFrom = index + word.length
      before = undefined
    } else if (!/^([:=]|(hash|checksum|sum|digest):?)$/i.test(word)) {
      const label = labelOf(word.replace(/^\(|\)?[:=]?$/g, ''))
      before = label ? { label, at: index } : undefined
    }
  }
  if (digests.length === 0) return undefined
  const name = [...rest, trimEdges(line.slice(restFrom))].filter(Boolean).join(' ')
  // Release notes name commits and signing keys, which look like SHA-1 digests.
  if (/(^|\s)(commit|revision|fingerprint|key)$/i.test(name)) return { digests: [], name }
  // These words are keys: of a Git LFS pointer, Gentoo's Manifest, PowerShell's list and lock files.
  return { digests, name: name.replace(/^DIST |^(oid|hash|checksum|digest|integrity)$/i, '') }
}

export function readRow(text: string): Row | undefined {
  const line = text.trimStart()
  const isEscaped = line.startsWith('\\')
  const plain = isEscaped ? line.slice(1) : line
  const row = digestFirst(plain) ?? tagged(plain)
  if (!row) return rhashRow(line) ?? inColumns(line)
  if (!isEscaped) return row
  return { ...row, name: row.name.replace(/\\([nr\\])/g, (_, letter: string) => GNU_ESCAPES[letter] ?? '') }
}

/** The name without a size before or after it or a CRC32 after it, if it may have one. Only a lookup can tell: `2024 report.pdf`. */
export function withoutSize(name: string): string | undefined {
  const text = name.trim()
  const size =
    /^[1-9]\d{0,15}[\s,;|]|^0\s/.exec(text) ?? /[\s,;|](\(?\d{1,16}( bytes)?\)?|[\da-fA-F]{8})$/.exec(text)
  if (!size) return undefined
  const rest = size.index === 0 ? text.slice(size[0].length) : text.slice(0, size.index)
  return trimEdges(rest).replace(/^\*/, '')
}
