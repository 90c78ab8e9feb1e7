// Reads and writes single header values. Readers take the forms that servers really send.
import { isUtf8 } from 'node:buffer'
import { UsageError } from '../../util/errors.js'
import { lengthOf, RangeSet, type ByteRange, type ReadonlyRangeSet } from '../../util/ranges.js'
import type { Validators } from '../source.js'
import type { Head, Headers } from './head.js'

const MAX_REST_MS = 7 * 24 * 3600 * 1000
export const MAX_RANGES_READ = 1024
export const MAX_RANGES_LISTED = 128
const MAX_QUOTAS = 16
const MAX_DISPOSITION_LENGTH = 4096
/** A Last-Modified this close to its reply's Date is no validator. */
const FRESH_MS = 5000

/** These decide which bytes come and how they are framed, so they stay ours. */
const RESERVED =
  /^(range|if-range|accept-encoding|(proxy-)?connection|keep-alive|content-length|transfer-encoding|te|upgrade|http2-settings|expect)$/i

/** The user's headers that may be sent. Neither part of a bad one is shown: either could be a secret. */
export function checkHeaders(headers: Headers): Headers {
  for (const [name, value] of headers) {
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name))
      throw new UsageError('a header name holds a character that HTTP forbids')
    if (/[\0\r\n]/.test(value)) throw new UsageError(`the ${name} header holds a line break or a null`)
    if (/[^\t -~\x80-\uffff]/.test(value))
      throw new UsageError(`the ${name} header holds a control character`)
  }
  return headers.filter(([name]) => !RESERVED.test(name))
}

/** These say how a reply is made and what it holds. Any other may hold a secret. */
const SHOWN =
  /^(range|accept(-\w+)?|content-(type|length|range|encoding)|transfer-encoding|connection|etag|date|last-modified|retry-after|ratelimit|server|user-agent|(want-)?(repr-)?digest|x-available-ranges)$/i

/** For the debug log. */
export const shownHeaders = (headers: readonly (readonly [string, string | undefined])[]): string =>
  `{${headers.map(([name, value]) => `${name}: ${SHOWN.test(name) ? value?.slice(0, 200) : '***'}`).join('; ')}}`

/** HTTP's form, which includes the last byte. */
export const formatRange = ({ start, end }: ByteRange): string =>
  `${start}-${end === Infinity ? '' : end - 1}`

export function parseContentRange(value = ''): { range?: ByteRange; total?: number } {
  const [, first, last, size] =
    /^(?:bytes[ =:]*)?(?:(\d{1,15}) ?- ?(\d{1,15})|\*) ?(?:\/ ?(?:(\d{1,15})|\*))?(?:,|$)/i.exec(value) ?? []
  const total = size === undefined ? undefined : Number(size)
  // Some servers repeat the end that was asked for, even past the end of the file.
  const range = { start: Number(first), end: Math.min(Number(last) + 1, total ?? Infinity) }
  return { range: range.start < range.end ? range : undefined, total }
}

export function parseAvailableRanges(value: string | undefined): RangeSet | undefined {
  if (value === undefined) return undefined
  const held = new RangeSet()
  for (const item of value.replace(/bytes[ =]*/gi, '').split(',', MAX_RANGES_READ)) {
    const { range } = parseContentRange(item.trim())
    if (range) held.add(range)
  }
  return held
}

/** Lists the longest ranges, if there are too many for a header. */
export function formatAvailableRanges(held: ReadonlyRangeSet): string {
  const longest = held.ranges.toSorted((a, b) => lengthOf(b) - lengthOf(a)).slice(0, MAX_RANGES_LISTED)
  return `bytes ${new RangeSet(longest).ranges.map(formatRange).join(',')}`.trim()
}

/** A date counts from the server's own clock, which may be far from ours. Zero if it asks for no wait. */
export function retryAfterMs(headers: Head['headers']): number {
  const value = headers['retry-after'] ?? ''
  const now = Date.parse(headers.date ?? '') || Date.now()
  const ms = /^[\d.]+(,|$)/.test(value) ? parseFloat(value) * 1000 : Date.parse(value) - now
  return ms > 0 ? Math.min(ms, MAX_REST_MS) : 0
}

/** The wait until a spent quota is renewed, by `RateLimit: "api";r=0;t=55`. Zero if none is spent. */
export function quotaResetMs(headers: Head['headers']): number {
  const waits = (headers.ratelimit ?? '').split(',', MAX_QUOTAS).map((quota) => {
    const seconds = /;\s?r=0\b/.test(quota) ? /;\s?t=(\d+)/.exec(quota)?.[1] : undefined
    return seconds === undefined ? 0 : Math.max(1, Number(seconds)) * 1000
  })
  return Math.min(Math.max(...waits), MAX_REST_MS)
}

/** Header text is UTF-8 where it can be, and Latin-1 otherwise. */
export function decodeHeader(latin1: string): string {
  const bytes = Buffer.from(latin1, 'latin1')
  return isUtf8(bytes) ? bytes.toString() : latin1
}

/** Text as UTF-8, with a byte to a character. */
export const encodeHeader = (text: string): string =>
  /[\x80-\uffff]/.test(text) ? Buffer.from(text).toString('latin1') : text

export const decodeEscapes = (text: string): string =>
  decodeHeader(text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))))

/** The name in a `Content-Disposition`, decoded and not yet made safe. */
export function dispositionName(value = ''): string | undefined {
  const parameters = new Map<string, string>()
  const pattern = /(?:^|[;,\s])([\w*-]+)\s*=\s*(?:"((?:\\.|[^"\\])*)"?|([^;]*))/g
  for (const [, name, inQuotes, bare] of value.slice(0, MAX_DISPOSITION_LENGTH).matchAll(pattern)) {
    // Any other backslash is a Windows path's, and stays so that the folders before it are dropped.
    const text = inQuotes?.replace(/\\(["\\])/g, '$1') ?? bare!.replace(/[ \t]+$/, '')
    if (!parameters.has(name!.toLowerCase())) parameters.set(name!.toLowerCase(), text)
  }
  const name = parameters.get('filename*')?.replace(/^[\w-]*'[\w-]*'/, '') || parameters.get('filename')
  return name ? decodeEscapes(name) : undefined
}

/** Compression filters weaken an ETag, or add to it. */
export function validatorsOf({ etag, date: sent, 'last-modified': date }: Head['headers']): Validators {
  const age = (Date.parse(sent ?? '') || Date.now()) - Date.parse(date ?? '')
  return {
    etag: etag?.replace(/^W\/|-gzip(?="$)/g, '') || undefined,
    date: date || undefined,
    isDateFresh: date !== undefined && !(age > FRESH_MS),
  }
}

export const codingOf = ({ headers }: Pick<Head, 'headers'>): string =>
  headers['content-encoding']?.toLowerCase().replace(/^x-|^none$/, '') || 'identity'
