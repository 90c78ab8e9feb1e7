// Reads a checksum list: its rows, and what its name, headings and records say about them.
import { FormatError } from '../../util/errors.js'
import type { Draft } from '../draft.js'
import type { Guess } from '../guess.js'
import { decodeText, parseDecimal } from '../text.js'
import { guessed, readDigest, readSuggested, type Reading } from './digests.js'
import { labelOf, labelsInFileName, labelsInProse } from './labels.js'
import { readRow, withoutSize, type Row } from './layouts.js'
import { listLines, MAX_LINE_LENGTH, signedPart, withLineEnds } from './lines.js'

export const MAX_DIGESTS = 500_000
/** The `source` of lines that were given in place of a list. */
export const PASTED = 'the pasted text'

export interface ListEntry {
  hash?: Draft
  /** Why there is no `hash`. It completes "LIST lists FILE". */
  problem?: string
  /** Empty if the list gives none. */
  name: string
  /** The name, if a number at one of its ends is a size. */
  unsized?: string
  line: number
}

export interface ChecksumList {
  /** Its path or URL, fit to print. */
  source: string
  entries: ListEntry[]
  /** The numbers of the lines that seem to hold a hash, and cannot be read. */
  unread: number[]
  signed: boolean
}

const COMMENT = /^\s*(#|;|\/\/|%%)/
/** What is left of a hash that was cut or mistyped. */
const DAMAGED = /[\da-f]{20}|\burn:|^\s*\\?[\da-f]{8,}\s[ *]\S/i
/** Lines that name the file whose digests stand near them: a key, certutil's heading, or the name alone. */
const NAMING = [
  /^(?:file ?name|file|path)\s*:\s+(.+)$/i,
  /^\S+ hash of (?:file )?(.+):$/i,
  /^([^\s:]+\.[a-z\d]{1,8}):?$/i,
]

class ListReader {
  readonly entries: ListEntry[] = []
  readonly unread: number[] = []
  readonly #typed: string | undefined
  readonly #ofListName: string[]
  readonly #given: Guess['given']
  /** The user's algorithm overrules the headings, unless it is one of them and so picks a section. */
  readonly #heedsHeadings: boolean
  #heading: string[] = []
  /** Of the lines since the last blank one: the file that they name, and the entries that wait for a name. */
  #name = ''
  #nameless: ListEntry[] = []

  constructor(text: string, source: string, algorithm: string | undefined) {
    this.#typed = algorithm && (labelOf(algorithm) ?? algorithm)
    this.#ofListName = labelsInFileName(source)
    this.#given = source === PASTED ? 'HASH' : 'LIST'
    this.#heedsHeadings = !this.#typed || labelsInProse(text).includes(this.#typed)
  }

  read(text: string, line: number): void {
    const isComment = COMMENT.test(text)
    if (text.length > MAX_LINE_LENGTH) return void (isComment || this.unread.push(line))
    const row = isComment ? undefined : readRow(text)
    if (row) this.#add(row, line)
    else if (!isComment && DAMAGED.test(text) && !namedBy(text.trim())) this.unread.push(line)
    else this.#readContext(text.trim())
  }

  #readContext(text: string): void {
    if (text === '') {
      this.#name = ''
      this.#nameless = []
      return
    }
    const name = namedBy(text)
    const labels = labelsInProse(name ? text.replace(name, '') : text)
    if (labels.length > 0) this.#heading = labels
    if (!name) return
    // Records that end with their name are followed by one that starts without.
    this.#name = this.#nameless.length > 0 ? '' : name
    for (const entry of this.#nameless.splice(0)) entry.name = name
  }

  #add(row: Row, line: number): void {
    const name = row.name || this.#name
    for (const { text, label } of row.digests) {
      const reading = label ? readDigest(text, label) : this.#readUnlabelled(text, name)
      if (!reading) return void this.unread.push(line)
      const entry = {
        hash: reading.hash,
        problem: reading.problem,
        name,
        unsized: withoutSize(row.name),
        line,
      }
      this.entries.push(entry)
      if (name === '') this.#nameless.push(entry)
    }
  }

  #readUnlabelled(digest: string, name: string): Reading | undefined {
    const byHeading = this.#heedsHeadings ? readSuggested(digest, this.#heading) : undefined
    if (this.#typed) {
      const isOfAnotherSection = byHeading && !this.#heading.includes(this.#typed)
      return isOfAnotherSection ? byHeading : readDigest(digest, this.#typed)
    }
    return byHeading ?? this.#readByListName(digest, name)
  }

  #guessed(digest: string, from: Guess['from'], reading: Reading | undefined): Reading | undefined {
    return reading?.hash ? { hash: guessed(reading.hash, digest, from, this.#given) } : reading
  }

  #readByListName(digest: string, name: string): Reading | undefined {
    const byLength = readDigest(digest)
    const usual = byLength?.hash?.checksums?.[0]?.algorithm
    const labels = this.#ofListName
    if (labels.every((label) => label === usual))
      return this.#guessed(digest, labels.length > 0 ? "the list's name" : "the digest's length", byLength)
    // In blake3-1.5-checksums.txt, the word may be the name of what is published.
    const isProductName = usual && labelsInFileName(name).some((label) => labels.includes(label))
    const byName = readSuggested(digest, isProductName ? [...new Set([usual, ...labels])] : labels)
    return (
      this.#guessed(digest, "the list's name", byName) ??
      this.#guessed(digest, "the digest's length", byLength)
    )
  }
}

const namedBy = (line: string): string | undefined =>
  NAMING.map((pattern) => pattern.exec(line)?.[1]).find(Boolean)

/** `algorithm` is the user's word on the digests that have no label. The list may have no entries. */
export function readList(text: string, source: string, algorithm?: string): ChecksumList {
  const signed = signedPart(text)
  const reader = new ListReader(signed ?? text, source, algorithm)
  const { entries, unread } = reader
  for (const [content, line] of listLines(signed ?? text, source)) {
    reader.read(content, line)
    if (entries.length > MAX_DIGESTS) throw new FormatError(`${source} has more than ${MAX_DIGESTS} hashes`)
  }
  const [first] = entries
  if (first?.hash && text.startsWith('version https://git-lfs.'))
    first.hash.size = parseDecimal(/^size (\d+)/m.exec(text)?.[1])
  return { source, entries, unread, signed: signed !== undefined }
}

export function parseChecksumList(bytes: Uint8Array, source: string, algorithm?: string): ChecksumList {
  const text = decodeText(withLineEnds(bytes), source)
  if (text.trim() === '') throw new FormatError(`${source} holds no checksums: it is empty`)
  // An error page may well hold a hash, in a script's integrity attribute.
  const isPage = /^\s*</.test(text)
  const list =
    isPage && /<(html|script|link|body)\b/i.test(text) ? undefined : readList(text, source, algorithm)
  if (list?.entries.length) return list
  const [damaged] = list?.unread ?? []
  const why = isPage
    ? 'it is a web page'
    : damaged
      ? `line ${damaged} holds no whole ${algorithm ?? 'known'} hash`
      : 'a line should read "HASH  NAME" or "SHA256 (NAME) = HASH"'
  throw new FormatError(`${source} holds no checksums that rootget can read: ${why}`)
}
