// A checksum list's lines, out of its signature and with wrapped digests joined.
import { FormatError } from '../../util/errors.js'

export const MAX_LINE_LENGTH = 8192
export const MAX_LIST_LINES = 500_000

/** Of a PGP clear-signed text, only what the signature covers. Line numbers are kept. */
export function signedPart(text: string): string | undefined {
  const begin = text.search(/^[ \t]{0,16}-----BEGIN PGP SIGNED MESSAGE-----/m)
  if (begin < 0) return undefined
  const [message = ''] = text.slice(begin).split(/^[ \t]{0,16}-----BEGIN PGP SIGNATURE-----/m, 1)
  const body = message.replace(/^.*/, '').replace(/^Hash:.*|^- /gm, '')
  return text.slice(0, begin).replace(/[^\n]+/g, '') + body
}

/** A name and its digest. */
const MAX_WRAPPED_LENGTH = 2400

/** gpg and certutil print a digest in groups of digits, and gpg wraps it over indented lines. */
const GROUP = '(?:[\\da-f]{2}|[\\da-f]{4}|[\\da-f]{8})'
const CONTINUATION = new RegExp(`^\\s+${GROUP}(?: {1,2}${GROUP})*\\s*$`, 'i')
const UNFINISHED = new RegExp(`(?:[:=]|\\s${GROUP})$`, 'i')
const GROUPED = new RegExp(`(?<=^|[:=])\\s*${GROUP}(?: {1,2}${GROUP}){3,63}$`, 'i')

const isUnfinished = (line: string): boolean => UNFINISHED.test(line.trimEnd().slice(-9))

function ungrouped(line: string): string {
  if (line.length > MAX_LINE_LENGTH || !isUnfinished(line)) return line
  return line.trimEnd().replace(GROUPED, (groups) => ` ${groups.replace(/\s/g, '')}`)
}

/** Each line with its number, blank ones and comments too. */
export function* listLines(text: string, source: string): Generator<[line: string, number: number]> {
  let held: [line: string, number: number] | undefined
  for (let start = 0, number = 1; start < text.length; number++) {
    const found = text.indexOf('\n', start)
    const end = found < 0 ? text.length : found
    const line = text.slice(start, end)
    start = end + 1
    if (number > MAX_LIST_LINES) throw new FormatError(`${source} has more than ${MAX_LIST_LINES} lines`)
    const mayJoin = held && held[0].length + line.length < MAX_WRAPPED_LENGTH && CONTINUATION.test(line)
    if (held && mayJoin && isUnfinished(held[0])) held[0] = `${held[0].trimEnd()} ${line.trim()}`
    else {
      if (held) yield [ungrouped(held[0]), held[1]]
      held = [line, number]
    }
  }
  if (held) yield [ungrouped(held[0]), held[1]]
}

/** `sha256sum -z` ends each line with a zero byte, and escapes no name. Any other list is returned as it is. */
export function withLineEnds(bytes: Uint8Array): Uint8Array {
  // In UTF-16, a zero byte comes much sooner.
  if (bytes.at(-1) !== 0 || bytes.indexOf(0) < 22) return bytes
  const text = Buffer.from(bytes).toString('latin1')
  if (!/^[!-~]{3}/.test(text)) return bytes
  const escaped = (line: string): string =>
    /[\n\r\\]/.test(line)
      ? `\\${line.replaceAll('\\', '\\\\').replaceAll('\n', '\\n').replaceAll('\r', '\\r')}`
      : line
  // A list that has line ends may be padded with zeros.
  if (text.charAt(text.indexOf('\0') - 1) === '\n') return bytes
  return Buffer.from(
    text.replace(/([^\0]*)\0/g, (_, line: string) => `${escaped(line)}\n`),
    'latin1',
  )
}
