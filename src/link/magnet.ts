import { base32nopad } from '@scure/base'
import { FormatError, messageOf } from '../util/errors.js'
import { quoted } from '../util/text.js'
import { isChained, parseUrn } from '../verify/roots.js'
import type { ChecksumAlgorithm } from '../verify/types.js'
import { httpUrl, mirrorUrl } from '../util/url.js'
import { kindOf, mergeDrafts, urlOfFile, withoutCredentials, type Draft } from './draft.js'
import { badLink, encode, fieldsOf, type Field } from './magnet-fields.js'
import { safeFileName, safeRelativePath } from './names.js'
import { parseDecimal } from './text.js'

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
      ? 'it is for BitTorrent: give it to "get" on its own, and not in a file of links'
      : `${quoted(value)} is no hash that rootget knows`,
  )
}
