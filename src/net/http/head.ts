// A reply's head, and the lenient reader for one that undici's parser refuses.
import { KiB } from '../../util/units.js'
import { badReply, unanswered } from './faults.js'
import type { Inflow } from './inflow.js'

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

export function headOf(status: number, fields: Headers, version = '1.1'): Head {
  const headers = Object.create(null) as Record<string, string | undefined>
  for (const [given, value] of fields) {
    const name = trim(given).toLowerCase()
    const before = headers[name] === undefined ? '' : headers[name] + (name === 'set-cookie' ? '\n' : ', ')
    headers[name] = before + trim(value)
  }
  const connection = headers.connection ?? headers['proxy-connection'] ?? ''
  const keepAlive = version === '1.1' ? !/close/i.test(connection) : /keep-alive/i.test(connection)
  return { status, headers, keepAlive }
}

/** Folded lines, bare line feeds and lines that are no header all occur in the field, and do no harm. */
function fieldsIn(lines: string[]): Headers {
  const fields: [string, string][] = []
  for (const line of lines) {
    const colon = line.indexOf(':')
    const last = fields.at(-1)
    if (last && /^[ \t]/.test(line)) last[1] += ` ${trim(line)}`
    else if (colon > 0) fields.push([line.slice(0, colon), trim(line.slice(colon + 1))])
  }
  return fields
}

/** `String.trim` would also take 0xA0, which ends many UTF-8 characters. */
function trim(text: string): string {
  let end = text.length
  while (end > 0 && text.charCodeAt(end - 1) <= 32) end--
  let start = 0
  while (start < end && (text[start] === ' ' || text[start] === '\t')) start++
  return text.slice(start, end)
}

export async function readHead(inflow: Inflow): Promise<Head> {
  let head: Head | undefined
  let lines: string[] = []
  let line = ''
  let length = 0
  await inflow.consume((bytes) => {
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
      const [, version, status] = /^\s*HTTP\/(\d(?:\.\d)?) +([1-9]\d\d)\b/i.exec(lines[0] ?? '') ?? []
      if (!version) throw badReply('it does not answer in HTTP')
      if (text) continue
      if (Number(status) >= 200) {
        head = headOf(Number(status), fieldsIn(lines.slice(1)), version)
        return at
      }
      lines = []
    }
    return undefined
  })
  if (!head) throw unanswered()
  return head
}
