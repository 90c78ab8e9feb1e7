// Reads what the model hub's API answers. All of it is a stranger's text.
import { ExitCode, FormatError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import { isRepositoryId } from './name.js'

export interface Revision {
  readonly commit: string
  /** The repository's name now, if it says. */
  readonly id?: string
}

export interface ListedFile {
  /** From the repository's root, and not yet known to be safe. */
  readonly path: string
  readonly size: number
  /** A large file has a SHA-256, and a small one git's SHA-1. A gated repository masks the first. */
  readonly hash: { readonly kind: 'sha-256' | 'git'; readonly hex: string } | 'masked'
}

type Fields = Partial<Record<string, unknown>>

export const badListing = (why: string): FormatError =>
  new FormatError(`Hugging Face's reply cannot be used: ${why}`, ExitCode.badReply)

const fieldsOf = (value: unknown): Fields => (typeof value === 'object' && value !== null ? value : {})

const hexOf = (value: unknown, digits: number): string | undefined =>
  typeof value === 'string' && value.length === digits && /^[\da-f]+$/i.test(value)
    ? value.toLowerCase()
    : undefined

function jsonOf(body: Uint8Array): unknown {
  try {
    return JSON.parse(new TextDecoder().decode(body))
  } catch {
    throw badListing('it is not JSON. Is HF_ENDPOINT right?')
  }
}

export function parseRevision(body: Uint8Array): Revision {
  const { sha, id } = fieldsOf(jsonOf(body))
  const commit = hexOf(sha, 40)
  if (!commit) throw badListing('it names no commit')
  return { commit, id: typeof id === 'string' && isRepositoryId(id) ? id : undefined }
}

function fileOf({ path, size: listed, oid, lfs }: Fields): ListedFile {
  if (typeof path !== 'string') throw badListing('a file has no path')
  const large = lfs ? fieldsOf(lfs) : undefined
  const size = large?.size ?? listed
  if (typeof size !== 'number' || !Number.isSafeInteger(size) || size < 0)
    throw badListing(`${quoted(path)} has no size`)
  // Beside `lfs`, `oid` is of the pointer that git keeps, and not of the content.
  const written = large ? (large.oid ?? large.sha256) : oid
  if (typeof written === 'string' && /^\*+$/.test(written)) return { path, size, hash: 'masked' }
  const hex = hexOf(written, large ? 64 : 40)
  if (!hex) throw badListing(`${quoted(path)} has no hash to check it against`)
  return { path, size, hash: { kind: large ? 'sha-256' : 'git', hex } }
}

/** The files on one page of a listing. */
export function parsePage(body: Uint8Array): ListedFile[] {
  const entries = jsonOf(body)
  if (!Array.isArray(entries)) throw badListing('it is not a list of files')
  return entries.map(fieldsOf).flatMap((entry) => {
    if (typeof entry.type !== 'string') throw badListing('an entry has no type')
    return entry.type === 'file' ? fileOf(entry) : []
  })
}

/**
 * The query that asks for the next page, from a `Link` header. Only that is taken: a mirror's link may name the hub
 * that it copies, which is not to be asked.
 */
export function nextQueryIn(link = ''): string | undefined {
  for (const [, address = '', parameters = ''] of link.matchAll(/<([^<>]*)>([^<]*)/g)) {
    if (!/\brel=(next\b|"([^"]{0,99} )?next[ "])/i.test(parameters)) continue
    const query = URL.parse(address, 'http://hub.invalid')?.search
    if (!query) throw badListing('its link to the next page has no cursor')
    return query
  }
  return undefined
}
