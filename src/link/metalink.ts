// Metalink 4 (RFC 5854) and Metalink 3. A faulty entry is dropped with a note; the rest of the document stands.
import { ExitCode, FormatError } from '../util/errors.js'
import { quoted } from '../util/text.js'
import type { PieceHashes } from '../verify/types.js'
import { algorithmNamed, checksumOf, DIGEST_BYTES, isKnownHash, readHash } from './checksums.js'
import { mirrorUrl } from '../util/url.js'
import { kindOf, mergeDrafts, toTarget, withoutCredentials, type Draft } from './draft.js'
import { safeRelativePath } from './names.js'
import type { Mirror, Target } from './target.js'
import { decodeText, parseDecimal, requireDecoded } from './text.js'
import { parseXml, type XmlElement } from '../util/xml.js'

export const METALINK_4 = 'urn:ietf:params:xml:ns:metalink'
const METALINK_3 = 'http://www.metalinker.org/'
/** The namespace of the `root` element, which holds a URN. */
export const ROOT_EXTENSION = 'urn:rootget:metalink:1'

export const MAX_METALINK_FILES = 20_000
export const MAX_MIRRORS = 1000
export const LOWEST_PRIORITY = 999_999
const MAX_NOTES = 10

export interface MetalinkOptions {
  /** Where the document came from. Relative addresses are resolved against it. */
  url?: string
  /** It came from the public internet, so its mirrors may not lead to private addresses. */
  publicOnly?: boolean
  /** What to call it in errors. */
  source?: string
}

/** The elements at the end of a path, all in the namespace of `parent`. */
const find = (parent: XmlElement, ...path: string[]): XmlElement[] =>
  path.reduce(
    (level, name) =>
      level.flatMap(({ children }) =>
        children.filter((each) => each.name === name && each.namespace === parent.namespace),
      ),
    [parent],
  )

export function countFrom1(text: string | undefined, max = Number.MAX_SAFE_INTEGER): number | undefined {
  const count = parseDecimal(text)
  return count && count <= max ? count : undefined
}

export const byPriority = (a: Mirror, b: Mirror): number =>
  (a.priority ?? LOWEST_PRIORITY) - (b.priority ?? LOWEST_PRIORITY)

function readUrl({ name, text, attributes }: XmlElement, options: MetalinkOptions): Draft {
  if (text === '') return {}
  const type = attributes.get(name === 'url' ? 'type' : 'mediatype')?.toLowerCase()
  if (type === 'bittorrent' || type === 'torrent') {
    const url = /^magnet:/i.test(text)
      ? text
      : mirrorUrl(text, options.url && withoutCredentials(options.url))?.href
    return { skipped: ['torrent'], torrentUrls: url ? [{ url, publicOnly: options.publicOnly }] : [] }
  }
  if (name !== 'url') return { skipped: ['metaurl'] }
  const url = mirrorUrl(text, options.url && withoutCredentials(options.url))?.href
  if (!url) return { skipped: [kindOf(text)] }
  // Version 3's preference runs the other way, up to 100.
  const preference = parseDecimal(attributes.get('preference'))
  const priority =
    preference === undefined
      ? countFrom1(attributes.get('priority'), LOWEST_PRIORITY)
      : Math.max(1, 101 - preference)
  const maxConnections = countFrom1(attributes.get('maxconnections'))
  return { mirrors: [{ url, priority, maxConnections, publicOnly: options.publicOnly }] }
}

/** A set of piece hashes, or why it is of no use. */
function readPieces(element: XmlElement, size: number | undefined): PieceHashes | string {
  const algorithm = algorithmNamed(element.attributes.get('type') ?? '')!
  const length = countFrom1(element.attributes.get('length'))
  if (!length) return 'they have no length'
  let hashes = find(element, 'hash')
  const indexOf = (hash: XmlElement): number => parseDecimal(hash.attributes.get('piece')) ?? -1
  if (hashes.some((hash) => indexOf(hash) >= 0)) {
    hashes = hashes.filter((hash) => indexOf(hash) >= 0).sort((a, b) => indexOf(a) - indexOf(b))
    if (hashes.some((hash, index) => indexOf(hash) !== index)) return 'their numbers have gaps or repeats'
  }
  if (hashes.length === 0) return 'there are none'
  const needed = size === undefined ? hashes.length : Math.ceil(size / length)
  if (hashes.length !== needed) return `there are ${hashes.length}, and the size needs ${needed}`
  if (!hashes.every(({ text }) => checksumOf(algorithm, text))) return 'one is malformed'
  return {
    algorithm,
    length,
    digests: new Uint8Array(Buffer.from(hashes.map(({ text }) => text).join(''), 'hex')),
  }
}

function readFile(
  file: XmlElement,
  name: string,
  options: MetalinkOptions,
  fail: (why: string) => Error,
): Draft {
  const version3 = file.namespace === METALINK_3
  const verification = version3 ? ['verification'] : []
  const parts: Draft[] = []
  const ignore = (what: string): void => void parts.push({ notes: [`${quoted(name)}: ignored ${what}`] })

  const sizeText = find(file, 'size')[0]?.text
  const size = parseDecimal(sizeText)
  if (sizeText && size === undefined) ignore(`the size ${quoted(sizeText)}, which is not a number of bytes`)

  for (const { namespace, name: tag, text } of file.children) {
    if (namespace !== ROOT_EXTENSION || tag !== 'root') continue
    const hash = readHash(text)
    if (!hash?.root) throw fail(`the root ${quoted(text)} is malformed`)
    parts.push(hash)
  }
  for (const { attributes, text } of find(file, ...verification, 'hash')) {
    const type = attributes.get('type')?.trim() ?? ''
    if (!isKnownHash(type)) continue
    const hash = readHash(text, type)
    if (hash) parts.push(hash)
    else ignore(`a malformed ${type} hash`)
  }

  const pieceSets = size === 0 ? [] : find(file, ...verification, 'pieces')
  for (const algorithm of [...DIGEST_BYTES.keys()].reverse()) {
    for (const set of pieceSets) {
      if (algorithmNamed(set.attributes.get('type') ?? '') !== algorithm) continue
      const pieces = readPieces(set, size)
      if (typeof pieces === 'string') ignore(`the ${algorithm} piece hashes, as ${pieces}`)
      else parts.push({ pieces })
    }
  }

  const urls = version3 ? find(file, 'resources', 'url') : [...find(file, 'url'), ...find(file, 'metaurl')]
  for (const url of urls) {
    requireDecoded(url.text, `an address of ${quoted(name)}`, ExitCode.badMetalink)
    parts.push(readUrl(url, options))
  }
  const draft = mergeDrafts(parts, (what) => fail(`${quoted(name)} has ${what}`))
  if (draft.mirrors.length > MAX_MIRRORS)
    draft.notes.push(`${quoted(name)}: using its best ${MAX_MIRRORS} mirrors`)
  return {
    ...draft,
    name,
    size,
    mirrors: draft.mirrors.sort(byPriority).slice(0, MAX_MIRRORS),
    maxConnections: countFrom1(find(file, 'resources')[0]?.attributes.get('maxconnections')),
  }
}

export function readMetalink(bytes: Uint8Array, options: MetalinkOptions = {}): Draft[] {
  const source = options.source ?? 'the document'
  const fail = (why: string): Error =>
    new FormatError(`${source} is not a usable Metalink: ${why}`, ExitCode.badMetalink)
  const root = parseXml(decodeText(bytes, source, ExitCode.badMetalink), fail)
  if (root.name !== 'metalink') throw fail(`its root element is ${quoted(root.name)}`)
  if (![METALINK_3, METALINK_4].includes(root.namespace)) throw fail(`it lacks xmlns="${METALINK_4}"`)
  const files = root.namespace === METALINK_3 ? find(root, 'files', 'file') : find(root, 'file')
  if (files.length > MAX_METALINK_FILES) throw fail(`it lists more than ${MAX_METALINK_FILES} files`)

  const drafts = new Map<string, Draft>()
  const refused: string[] = []
  for (const file of files) {
    const given = file.attributes.get('name')?.trim() ?? ''
    requireDecoded(given, `the name ${quoted(given)} in ${source}`, ExitCode.badMetalink)
    const name = safeRelativePath(given)
    if (given === '') refused.push('skipped a file that has no name')
    else if (!name) refused.push(`skipped ${quoted(given)}: the name is not a safe relative path`)
    else if (drafts.has(name)) refused.push(`skipped a second file named ${quoted(name)}`)
    else drafts.set(name, readFile(file, name, options, fail))
  }
  if (refused.length > MAX_NOTES) refused.push(`skipped ${refused.splice(MAX_NOTES).length} more files`)
  const [first] = drafts.values()
  if (!first) throw fail(refused[0] ?? 'it lists no files')
  first.notes = [...refused, ...(first.notes ?? [])]
  return [...drafts.values()]
}

/** The files of a Metalink 3 or 4 document. Throws a FormatError with exit code 20 if it has none. */
export const parseMetalink = (bytes: Uint8Array, options?: MetalinkOptions): Target[] =>
  readMetalink(bytes, options).map((draft) => toTarget(draft))
