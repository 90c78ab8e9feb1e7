// The one place where input becomes text, however it was saved or pasted.
import { createReadStream } from 'node:fs'
import { addAbortSignal } from 'node:stream'
import { fileError, FormatError, throwIfInterrupted } from '../util/errors.js'
import { printable } from '../util/text.js'
import { KiB, MiB } from '../util/units.js'

/** For a Metalink or a checksum list, and for one line of a download list. */
export const MAX_DOCUMENT_BYTES = 16 * MiB
const DECODED_AT_ONCE = 64 * KiB

export const tooLarge = (what: string, exitCode?: number, maxBytes = MAX_DOCUMENT_BYTES): FormatError =>
  new FormatError(`${what} is larger than ${maxBytes / MiB} MiB`, exitCode)

export const describePath = (path: string): string => (path === '-' ? 'standard input' : printable(path))

/** Reads a file or a pipe; `-` is standard input. */
export async function readDocument(
  path: string,
  signal?: AbortSignal,
  maxBytes = MAX_DOCUMENT_BYTES,
): Promise<Buffer> {
  const chunks: Buffer[] = []
  let length = 0
  try {
    const stream = path === '-' ? process.stdin : createReadStream(path)
    if (signal) addAbortSignal(signal, stream)
    for await (const chunk of stream as AsyncIterable<Buffer>) {
      length += chunk.length
      if (length > maxBytes) throw tooLarge(describePath(path), undefined, maxBytes)
      chunks.push(chunk)
    }
  } catch (error) {
    throwIfInterrupted(signal)
    throw fileError(error, `read ${describePath(path)}`)
  }
  return Buffer.concat(chunks)
}

/** Every format here starts with ASCII, so a zero byte gives away UTF-16 that has no byte-order mark. */
function encodingOf(bytes: Uint8Array): string {
  const [first, second] = bytes
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le'
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be'
  const head = Buffer.from(bytes.subarray(0, 200)).toString('latin1')
  const declared = /^\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.:-]+)["']/.exec(head)?.[1]
  // A declaration that could be read byte by byte is not in UTF-16, whatever it says.
  return declared && !/^utf-?(8|16|32)/i.test(declared) ? declared : 'utf-8'
}

/** Stands for bytes that are not valid in the text's encoding. */
const UNDECODED = '\ufffd'

/** By byte-order mark, then XML declaration, then as UTF-8. */
function decoderFor(bytes: Uint8Array, what: string, exitCode?: number): InstanceType<typeof TextDecoder> {
  const encoding = encodingOf(bytes)
  try {
    return new TextDecoder(encoding)
  } catch {
    throw new FormatError(`${what} is in an unknown encoding, ${encoding}: save it as UTF-8`, exitCode)
  }
}

/** DOS tools end a file with Ctrl-Z, and joined files have a byte-order mark each. */
function tidied(text: string, what: string, exitCode?: number): string {
  if (text.includes('\0')) throw new FormatError(`${what} is not text in UTF-8 or UTF-16`, exitCode)
  return (text.endsWith('\x1a') ? text.slice(0, -1) : text)
    .replace(/\r\r?\n|\r/g, '\n')
    .replace(/^\ufeff/gm, '')
}

/** Every line end becomes `\n`. */
export function decodeText(bytes: Uint8Array, what: string, exitCode?: number): string {
  if (bytes.length > MAX_DOCUMENT_BYTES) throw tooLarge(what, exitCode)
  return tidied(decoderFor(bytes, what, exitCode).decode(bytes), what, exitCode)
}

/** As `linesOf(decodeText(bytes))`, but a little at a time. */
export function* decodedLines(bytes: Uint8Array, what: string): Generator<[line: string, number: number]> {
  const decoder = decoderFor(bytes, what)
  let rest = ''
  let number = 1
  for (let at = 0; at < bytes.length; at += DECODED_AT_ONCE) {
    const isLast = at + DECODED_AT_ONCE >= bytes.length
    const piece = decoder.decode(bytes.subarray(at, at + DECODED_AT_ONCE), { stream: !isLast })
    // A carriage return near the end may have its line feed in the next piece.
    const end = isLast
      ? piece.length
      : piece.lastIndexOf('\n') + 1 || piece.lastIndexOf('\r', piece.length - 3) + 1
    if (rest.length > MAX_DOCUMENT_BYTES) throw tooLarge(`${what}, line ${number},`)
    if (end > 0 || isLast) {
      number = yield* linesOf(tidied(rest + piece.slice(0, end), what), number)
      rest = ''
    }
    rest += piece.slice(end)
  }
}

/** A legacy code page cannot be told from another, so text in one is refused where it matters. */
export function requireDecoded(text: string, where: string, exitCode?: number): void {
  if (!text.includes(UNDECODED)) return
  throw new FormatError(`${where} is not valid UTF-8: save the file as UTF-8`, exitCode)
}

/** Each line that is neither blank nor a `#` comment, with its number. Returns the number that comes next. */
export function* linesOf(text: string, number = 1): Generator<[line: string, number: number], number> {
  for (let start = 0; start < text.length; number++) {
    const found = text.indexOf('\n', start)
    const end = found < 0 ? text.length : found
    const line = text.slice(start, end)
    if (/^\s*[^\s#]/.test(line)) yield [line, number]
    start = end + 1
  }
  return number
}

const WRAPPERS = ['""', "''", '<>', '``', '“”', '‘’']

/** Takes off what a link or hash gathers on its way through mail, chat and web pages. */
export function cleanPasted(pasted: string): string {
  const text = pasted
    .replace(/[\u00ad\u200b\u200e\u200f\u2060\ufeff]/g, '')
    .split(/[\r\n]+/)
    .map((part) => part.trim())
    .join('')
    .replace(/&(?:amp;|#0*38;|#x26;)+/gi, '&')
  return WRAPPERS.includes(`${text[0]}${text.at(-1)}`) ? text.slice(1, -1).trim() : text
}

/** A plain decimal count that a number holds exactly. */
export function parseDecimal(text: string | undefined): number | undefined {
  const digits = text?.trim() ?? ''
  return /^\d+$/.test(digits) && Number.isSafeInteger(Number(digits)) ? Number(digits) : undefined
}
