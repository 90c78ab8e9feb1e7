// aria2's download list: a line of tab-separated addresses for each file, and indented options under it.
import { gunzipSync } from 'node:zlib'
import { FormatError } from '../util/errors.js'
import { MiB } from '../util/units.js'
import { decodedLines, requireDecoded } from './text.js'

export const MAX_LISTED = 2_000_000
export const MAX_LIST_BYTES = 256 * MiB
const MAX_OPTIONS = 1000

export interface Listed {
  readonly inputs: string[]
  /** By long name, without dashes. */
  readonly options: [name: string, value: string][]
  readonly line: number
}

function unzipped(bytes: Uint8Array, source: string): Uint8Array {
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return bytes
  try {
    return gunzipSync(bytes, { maxOutputLength: MAX_LIST_BYTES })
  } catch {
    throw new FormatError(
      `${source} is a gzip file that is damaged, or holds more than ${MAX_LIST_BYTES} bytes`,
    )
  }
}

function* entriesOf(bytes: Uint8Array, source: string): Generator<Listed> {
  let entry: Listed | undefined
  let count = 0
  for (const [text, line] of decodedLines(bytes, source)) {
    requireDecoded(text, `${source}, line ${line},`)
    // An address that is indented by accident is still an address, and an option that is not is still an option.
    const [, name, value = ''] = /^\s*([a-z][a-z\d-]*)\s*=(.*)$/i.exec(text) ?? []
    if (name === undefined) {
      if (++count > MAX_LISTED) throw new FormatError(`${source} lists more than ${MAX_LISTED} downloads`)
      if (entry) yield entry
      entry = { inputs: text.split('\t').flatMap((input) => input.trim() || []), options: [], line }
    } else if (!entry) throw new FormatError(`${source}, line ${line}: an option comes before any address`)
    else if (entry.options.push([name.toLowerCase(), value.trim()]) > MAX_OPTIONS)
      throw new FormatError(`${source}, line ${entry.line}, has more than ${MAX_OPTIONS} options`)
  }
  if (!entry) throw new FormatError(`${source} lists nothing to download`)
  yield entry
}

/** Each walk through it reads the bytes anew, so that a long list takes little more memory than they do. */
export function readInputList(bytes: Uint8Array, source: string): Iterable<Listed> {
  const plain = unzipped(bytes, source)
  return { [Symbol.iterator]: () => entriesOf(plain, source) }
}
