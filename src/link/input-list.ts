// aria2's download list: a line of tab-separated addresses for each file, and indented options under it.
import { gunzipSync } from 'node:zlib'
import { FormatError } from '../util/errors.js'
import { decodeText, linesOf, MAX_DOCUMENT_BYTES, requireDecoded } from './text.js'

export const MAX_LISTED = 100_000

export interface Listed {
  readonly inputs: string[]
  /** By long name, without dashes. */
  readonly options: [name: string, value: string][]
  readonly line: number
}

function unzipped(bytes: Uint8Array, source: string): Uint8Array {
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return bytes
  try {
    return gunzipSync(bytes, { maxOutputLength: MAX_DOCUMENT_BYTES })
  } catch {
    throw new FormatError(
      `${source} is a gzip file that is damaged, or holds more than ${MAX_DOCUMENT_BYTES} bytes`,
    )
  }
}

export function parseInputList(bytes: Uint8Array, source: string): Listed[] {
  const listed: Listed[] = []
  for (const [text, line] of linesOf(decodeText(unzipped(bytes, source), source))) {
    requireDecoded(text, `${source}, line ${line},`)
    // An address that is indented by accident is still an address, and an option that is not is still an option.
    const [, name, value] = /^\s*([a-z][a-z\d-]*)\s*=(.*)$/i.exec(text) ?? []
    if (name === undefined) {
      const inputs = text.split('\t').flatMap((input) => input.trim() || [])
      if (listed.push({ inputs, options: [], line }) > MAX_LISTED) {
        throw new FormatError(`${source} lists more than ${MAX_LISTED} downloads`)
      }
    } else if (listed.length === 0)
      throw new FormatError(`${source}, line ${line}: an option comes before any address`)
    else listed.at(-1)!.options.push([name.toLowerCase(), value!.trim()])
  }
  if (listed.length === 0) throw new FormatError(`${source} lists nothing to download`)
  return listed
}
