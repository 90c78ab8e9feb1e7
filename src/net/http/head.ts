import { KiB } from '../../util/units.js'
import { SourceFault } from '../source.js'
import type { Connection } from './connection.js'
import { badReply } from './faults.js'

/** For one head and the interim (1xx) heads before it. */
export const MAX_HEAD_BYTES = 256 * KiB

/** Request headers. */
export type Headers = readonly (readonly [name: string, value: string])[]

export interface Head {
  readonly status: number
  /** By lower-case name, a byte to a character. Repeats are joined with commas; `set-cookie` with line feeds. */
  readonly headers: Readonly<Record<string, string | undefined>>
  readonly keepAlive: boolean
}

export const formatRequest = (method: string, target: string, headers: Headers): string =>
  `${method} ${target} HTTP/1.1\r\n${headers.map(([name, value]) => `${name}: ${value}\r\n`).join('')}\r\n`

/** Folded lines, bare line feeds and lines that are no header all occur in the field, and do no harm. */
function parseHead(status: number, version: string, lines: string[]): Head {
  const headers = Object.create(null) as Record<string, string | undefined>
  let name = ''
  for (const line of lines) {
    const colon = line.indexOf(':')
    if (name && /^[ \t]/.test(line)) headers[name] += ` ${trim(line)}`
    else if (colon > 0) {
      name = trim(line.slice(0, colon)).toLowerCase()
      const before = headers[name] === undefined ? '' : headers[name] + (name === 'set-cookie' ? '\n' : ', ')
      headers[name] = before + trim(line.slice(colon + 1))
    }
  }
  const connection = headers.connection ?? headers['proxy-connection'] ?? ''
  const keepAlive = version === '1.1' ? !/close/i.test(connection) : /keep-alive/i.test(connection)
  return { status, headers, keepAlive }
}

/** `String.trim` would also take 0xA0, which ends many UTF-8 characters. */
function trim(text: string): string {
  let end = text.length
  while (end > 0 && text.charCodeAt(end - 1) <= 32) end--
  return text.slice(0, end).replace(/^[ \t]+/, '')
}

export async function readHead(connection: Connection): Promise<Head> {
  let head: Head | undefined
  let lines: string[] = []
  let line = ''
  let length = 0
  await connection.consume((bytes) => {
    for (let at = 0; at < bytes.length;) {
      const end = bytes.indexOf(10, at) + 1 || bytes.length
      if ((length += end - at) > MAX_HEAD_BYTES) {
        throw badReply(`its headers are longer than ${MAX_HEAD_BYTES / KiB} KiB`)
      }
      line += bytes.toString('latin1', at, end)
      at = end
      if (bytes[end - 1] !== 10) break
      const text = trim(line) && line
      line = ''
      if (text) lines.push(text)
      if (lines.length === 0 || (text && lines.length > 1)) continue
      const [, version, status] = /^\s*HTTP\/(\d(?:\.\d)?) +([1-9]\d\d)\b/i.exec(lines[0]!) ?? []
      if (!version) throw badReply('it does not answer in HTTP')
      if (text) continue
      if (Number(status) >= 200) {
        head = parseHead(Number(status), version, lines.slice(1))
        return at
      }
      lines = []
    }
    return undefined
  })
  if (!head) throw new SourceFault('network', 'it closed the connection without an answer')
  return head
}
