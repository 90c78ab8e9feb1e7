// Reads the values in a server's replies. basic-ftp holds each reply to 64 KiB.
import { quoted } from '../../util/text.js'
import type { Validators } from '../source.js'

/** FTP does not say what time it is at the server, so this allows for a clock that is a little slow. */
const FRESH_MS = 60_000

const MAX_REASON_LENGTH = 120

export interface Reply {
  readonly code: number
  readonly message: string
  /** Of a failure: the server's words, fit to print. */
  readonly reason?: string
}

/** A reply's words on one line, in quotes and without the password. Both texts have a character for each byte. */
export function reasonIn(reply: string, password: string): string | undefined {
  const words = reply.replace(/^\d{3}(?:[ -]|$)/gm, '')
  const secret = password.trim().replace(/[^a-z\d]/gi, '\\$&')
  const masked = secret === '' ? words : words.replace(new RegExp(secret, 'gi'), '***')
  const text = Buffer.from(masked, 'latin1').toString().replace(/\s+/g, ' ').trim()
  return text === '' ? undefined : quoted(text, MAX_REASON_LENGTH)
}

export function sizeIn(reply: string): number | undefined {
  const size = Number(/^213 +(\d{1,16})\s*$/m.exec(reply)?.[1])
  return Number.isSafeInteger(size) ? size : undefined
}

/** From a reply to MDTM. The date is in HTTP's form, and any fraction of a second goes into the tag. */
export function validatorsIn(reply: string, now: number): Validators {
  const [, stamp = '', fraction] = /^213 +(\d{14})(\.\d{1,9})?\s*$/m.exec(reply) ?? []
  const time = Date.parse(stamp.replace(/^(.{4})(..)(..)(..)(..)(..)$/, '$1-$2-$3T$4:$5:$6Z'))
  if (Number.isNaN(time)) return {}
  const isDateFresh = now - time <= FRESH_MS
  return {
    date: new Date(time).toUTCString(),
    isDateFresh,
    etag: fraction && !isDateFresh ? stamp + fraction : undefined,
  }
}

/** The port in a reply to EPSV or PASV. The address in the latter is never used: it could be anybody's. */
export function passivePortIn(reply: string): number | undefined {
  const extended = /\(([!-~])\1\1(\d{1,5})\1\)/.exec(reply)?.[2]
  const [, high, low] = /(?:\d{1,3}, ?){4}(\d{1,3}), ?(\d{1,3})/.exec(reply) ?? []
  const port = extended ? Number(extended) : Number(high) * 256 + Number(low)
  return port > 0 && port < 65_536 ? port : undefined
}
