// The fields of a magnet link, whatever it names.
import { ExitCode, FormatError } from '../util/errors.js'
import { KiB } from '../util/units.js'
import { percentDecode } from './names.js'

export const MAX_LINK_LENGTH = 256 * KiB
export const MAX_LINK_FIELDS = 2000

/** `:` and `/` stay readable. Quotes and brackets do not, so that a link survives a shell and Markdown. */
export const encode = (value: string): string =>
  encodeURIComponent(Buffer.from(value).toString())
    .replace(/%3A|%2F/g, decodeURIComponent)
    .replace(/[!'()*]/g, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`)

export const badLink = (why: string): FormatError =>
  new FormatError(`bad magnet link: ${why}`, ExitCode.badMagnet)

export interface Field {
  key: string
  /** `xt.2` belongs to file 2. */
  group: string
  value: string
}

export function fieldsOf(link: string): Field[] {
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
