import { base32nopad } from '@scure/base'
import { ExitCode, FormatError, messageOf } from '../util/errors.js'
import { quoted } from '../util/text.js'
import { KiB } from '../util/units.js'
import { isChained, parseUrn } from '../verify/roots.js'
import type { ChecksumAlgorithm } from '../verify/types.js'
import { httpUrl, mirrorUrl } from '../util/url.js'
import { kindOf, mergeDrafts, urlOfFile, withoutCredentials, type Draft } from './draft.js'
import { percentDecode, safeFileName, safeRelativePath } from './names.js'
import { parseDecimal } from './text.js'

export const MAX_LINK_LENGTH = 256 * KiB
export const MAX_LINK_FIELDS = 2000

export interface MagnetFields {
  urn: string
  size?: number
  name?: string
  /** Where the file goes under the receiver's folder, with `/` between folders. */
  folder?: string
  mirrors?: readonly string[]
  peers?: readonly string[]
  trees?: readonly string[]
}

/** `:` and `/` stay readable. Quotes and brackets do not, so that a link survives a shell and Markdown. */
const encode = (value: string): string =>
  encodeURIComponent(Buffer.from(value).toString())
    .replace(/%3A|%2F/g, decodeURIComponent)
    .replace(/[!'()*]/g, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`)

/** Writes a link. User names and passwords in URLs are left out. */
export function formatMagnet({
  urn,
  size,
  name,
  folder,
  mirrors = [],
  peers = [],
  trees = [],
}: MagnetFields): string {
  const fields = [`xt=${urn}`]
  if (size !== undefined) fields.push(`xl=${size}`)
  if (name) fields.push(`dn=${encode(name)}`)
  if (name && folder) fields.push(`x.dir=${encode(folder)}`)
  for (const url of mirrors) fields.push(`ws=${encode(withoutCredentials(url))}`)
  for (const address of peers) fields.push(`x.peer=${encode(address)}`)
  for (const url of trees) fields.push(`x.tree=${encode(withoutCredentials(url))}`)
  return `magnet:?${fields.join('&')}`
}

const badLink = (why: string): FormatError => new FormatError(`bad magnet link: ${why}`, ExitCode.badMagnet)

const PLAIN_URNS = new Map<string, [ChecksumAlgorithm, bytes: number]>([
  ['md5', ['md5', 16]],
  ['sha1', ['sha-1', 20]],
])

/** A root, or the plain hash of `urn:sha1:` and its like. Nothing for any other URN. */
export function parseHashUrn(text: string): Draft | undefined {
  const root = parseUrn(text)
  if (root && !isChained(root)) return { root }
  if (root)
    return {
      checksums: [{ algorithm: 'sha-256', hex: Buffer.from(root.digest).toString('hex') }],
      chainRoot: root,
    }
  const [, namespace = '', hash = ''] = /^urn:(\w+):(.*)$/is.exec(text) ?? []
  const [algorithm, bytes] = PLAIN_URNS.get(namespace.toLowerCase()) ?? []
  if (!algorithm) return undefined
  let digest: Uint8Array = Buffer.from(hash, 'hex')
  if (hash.length !== digest.length * 2 || digest.length !== bytes) {
    try {
      digest = base32nopad.decode(hash.toUpperCase())
    } catch {
      digest = new Uint8Array()
    }
  }
  if (digest.length !== bytes) throw new FormatError(`malformed URN ${quoted(text)}: not a ${algorithm} hash`)
  return { checksums: [{ algorithm, hex: Buffer.from(digest).toString('hex') }] }
}

interface Field {
  key: string
  /** `xt.2` belongs to file 2. */
  group: string
  value: string
}

function fieldsOf(link: string): Field[] {
  if (link.length > MAX_LINK_LENGTH) throw badLink(`it is longer than ${MAX_LINK_LENGTH} characters`)
  const pairs = link.replace(/^magnet:(\/\/)?\??/i, '').split('&')
  if (pairs.length > MAX_LINK_FIELDS) throw badLink(`it has more than ${MAX_LINK_FIELDS} fields`)
  return pairs.flatMap((pair) => {
    const equals = pair.indexOf('=')
    if (equals < 0) return []
    const label = pair.slice(0, equals).trim().toLowerCase()
    const [suffix = '', group = ''] = /\.(\d{1,9})$/.exec(label) ?? []
    const key = label.slice(0, label.length - suffix.length)
    const raw = pair.slice(equals + 1)
    // A bare `?` shows that the writer did not escape this URL, so its escapes are its own.
    const unescaped = key !== 'dn' && raw.includes('://') && raw.includes('?')
    const value = (unescaped ? raw : percentDecode(key === 'dn' ? raw.replaceAll('+', ' ') : raw)).trim()
    return value === '' ? [] : [{ key, group, value }]
  })
}

function readField({ key, value }: Field, name: string | undefined): Draft {
  switch (key) {
    case 'xt':
      try {
        return parseHashUrn(value) ?? {}
      } catch (error) {
        throw badLink(messageOf(error))
      }
    case 'xl':
    case 'sz':
    case 'fs': {
      const size = parseDecimal(value)
      if (size === undefined) throw badLink(`the size ${quoted(value)} is not a whole number of bytes`)
      return { size }
    }
    case 'ws':
    case 'as':
    case 'xs': {
      const url = mirrorUrl(value)?.href
      return url ? { mirrors: [{ url: urlOfFile(url, name) }] } : { skipped: [kindOf(value)] }
    }
    case 'x.tree': {
      // Only a URL: a link comes from a stranger, and must not make us open a local file.
      const url = httpUrl(value)?.href
      return url ? { trees: [{ url }] } : { skipped: [kindOf(value)] }
    }
    case 'x.peer':
      return value.startsWith('/') ? { peers: [value] } : { skipped: ['malformed'] }
    case 'tr':
    case 'x.pe':
      return { skipped: ['torrent'] }
    default:
      return {}
  }
}

/** A folder that could lead elsewhere is left out. None is hidden, since programs obey what they find in such. */
function inFolder(name: string | undefined, folder: string | undefined): string | undefined {
  const parts = folder?.split('/').map((part) => safeFileName(part)?.replace(/^\./, '_') ?? '')
  return (name && parts && safeRelativePath([...parts, name].join('/'))) ?? name
}

function readFile(fields: Field[]): Draft {
  const name = safeFileName(fields.find(({ key }) => key === 'dn')?.value ?? '')
  const draft = mergeDrafts(
    fields.map((field) => readField(field, name)),
    (what) => badLink(`it gives ${what}`),
  )
  const path = inFolder(name, fields.find(({ key }) => key === 'x.dir')?.value)
  // Beside a root, a plain hash would only cost a second pass over the file.
  return { ...draft, name: path, checksums: draft.root ? [] : draft.checksums }
}

/** The files of a link: one, unless it numbers them as `xt.1`, `xt.2`. */
export function parseMagnet(link: string): Draft[] {
  const fields = fieldsOf(link)
  const hashes = fields.filter(({ key }) => key === 'xt')
  if (hashes.length === 0) throw badLink('it has no xt=URN, so it names no file')
  const groups = new Set(hashes.map(({ group }) => group))
  // A field whose number has no hash belongs to the unnumbered file, or else to every file.
  const belongs = (field: Field, group: string): boolean =>
    field.group === group || (!groups.has(field.group) && (group === '' || !groups.has('')))
  const files = [...groups].map((group) => readFile(fields.filter((field) => belongs(field, group))))
  const usable = files.filter((file) => file.root ?? file.checksums?.length)
  if (usable[0] && usable.length < files.length) {
    usable[0].notes?.push(
      `skipped ${files.length - usable.length} of the link's files, for want of a known hash`,
    )
  }
  if (usable.length > 0) return usable
  const { value } = hashes[0]!
  throw badLink(
    /^urn:bt(ih|mh):/i.test(value)
      ? 'it is for BitTorrent, which rootget does not speak'
      : `${quoted(value)} is no hash that rootget knows`,
  )
}
