// Reads the short files that users write or export: .netrc, cookies and certificates.
import { isUtf8 } from 'node:buffer'
import { closeSync, openSync, readSync } from 'node:fs'
import { fileError, UsageError } from './errors.js'
import { KiB, MiB } from './units.js'

export const MAX_SHORT_FILE_BYTES = 16 * MiB

/** It may be a pipe. `what` names it in errors, which are UsageErrors with the system's as their cause. */
export function readShortFile(path: string, what: string): Buffer {
  const chunks: Buffer[] = []
  let length = 0
  let file: number | undefined
  try {
    file = openSync(path, 'r')
    const room = Buffer.allocUnsafe(64 * KiB)
    while (length <= MAX_SHORT_FILE_BYTES) {
      const count = readSync(file, room)
      if (count === 0) return Buffer.concat(chunks)
      chunks.push(Buffer.from(room.subarray(0, count)))
      length += count
    }
  } catch (cause) {
    throw new UsageError(fileError(cause, `read ${what}`).message, { cause })
  } finally {
    if (file !== undefined) closeSync(file)
  }
  throw new UsageError(`${what} is larger than ${MAX_SHORT_FILE_BYTES / MiB} MiB`)
}

function encodingOf(bytes: Buffer): string {
  const [first, second] = bytes
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le'
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be'
  return isUtf8(bytes) ? 'utf-8' : 'latin1'
}

/** As any system's editor saves it. Lines end in a line feed. */
export const textOf = (bytes: Buffer): string =>
  new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replaceAll('\x1a', '')
    .replace(/\r\r?\n|\r/g, '\n')
    .replace(/^\ufeff/gm, '')
