// The cookies.txt that Netscape began, and that curl, wget, aria2 and browsers' add-ons write.
import { isIP } from 'node:net'
import { domainToASCII } from 'node:url'
import { UsageError } from '../../util/errors.js'
import { textOf } from '../../util/text-file.js'

export interface SavedCookie {
  readonly domain: string
  readonly withSubdomains: boolean
  readonly path: string
  readonly secure: boolean
  readonly httpOnly: boolean
  /** Seconds since 1970. Zero: at the end of the session. */
  readonly expires: number
  readonly name: string
  readonly value: string
}

const HTTP_ONLY = '#HttpOnly_'
/** The end of the year 9999. Some add-ons write milliseconds, or Chrome's microseconds. */
const LAST_SECOND = 253_402_300_799
const WITH_TABS =
  /^(\S+) *\t+ *(TRUE|FALSE) *\t([^\t]*)\t *(TRUE|FALSE) *\t *(-?[\d.]*) *\t([^\t]*)(?:\t([^\t]*))?\t*$/i
/** Copying from a page or a terminal turns tabs into spaces. */
const WITH_SPACES = /^(\S+)\s+(TRUE|FALSE)\s+(\/\S*)\s+(TRUE|FALSE)\s+(-?[\d.]+)\s+(\S+)(?:\s+(\S[^\t]*))?$/i
const MAX_LINE_LENGTH = 16_384

function parseLine(line: string): SavedCookie | undefined {
  if (line.length > MAX_LINE_LENGTH || /[^\t -~\x80-\uffff]/.test(line)) return undefined
  const httpOnly = line.startsWith(HTTP_ONLY)
  const text = httpOnly ? line.slice(HTTP_ONLY.length) : line
  const fields = WITH_TABS.exec(text) ?? WITH_SPACES.exec(text.trimEnd())
  const [, host = '', subdomains = '', path = '', secure = '', expires = '', name = '', value = ''] =
    fields ?? []
  // wget adds the port.
  const bare = host
    .replace(/^\./, '')
    .replace(/^([^:]+):\d+$/, '$1')
    .replace(/^\[|\]$/g, '')
  const domain = isIP(bare) ? bare.toLowerCase() : domainToASCII(bare)
  if (!domain || Number.isNaN(Number(expires))) return undefined
  return {
    domain,
    withSubdomains: subdomains.toUpperCase() === 'TRUE' && !isIP(domain),
    path: path.trim() || '/',
    secure: secure.toUpperCase() === 'TRUE',
    httpOnly,
    expires: Math.min(Math.max(0, Math.floor(Number(expires))), LAST_SECOND),
    name: name.trim(),
    value: value.trim(),
  }
}

/** `what` names the file. No error shows a line, which may hold a secret. */
export function parseCookieFile(bytes: Buffer, what: string): SavedCookie[] {
  const text = textOf(bytes)
  if (/^(SQLite format|\s*[[{])/.test(text)) {
    const form = text.startsWith('SQLite') ? "a browser's database" : 'JSON'
    throw new UsageError(`${what} is ${form}: export the cookies as a Netscape cookies.txt`)
  }
  return text.split('\n').flatMap((untrimmed, index) => {
    const line = untrimmed.trimStart()
    if (line === '' || (line.startsWith('#') && !line.startsWith(HTTP_ONLY))) return []
    const cookie = parseLine(line)
    if (cookie) return [cookie]
    throw new UsageError(
      `${what}, line ${index + 1}, is no cookie: it needs domain, TRUE or FALSE, path, TRUE or FALSE, expiry, name and value, with tabs between`,
    )
  })
}

export function formatCookieFile(cookies: readonly SavedCookie[]): string {
  const flag = (value: boolean): string => (value ? 'TRUE' : 'FALSE')
  const lines = cookies.map(({ domain, withSubdomains, path, secure, httpOnly, expires, name, value }) => {
    const host = `${httpOnly ? HTTP_ONLY : ''}${withSubdomains ? '.' : ''}${domain}`
    return `${[host, flag(withSubdomains), path, flag(secure), expires, name, value].join('\t')}\n`
  })
  return `# Netscape HTTP Cookie File\n${lines.join('')}`
}
