// The commonest input, which needs no resolving: one web URL, with at most one checksum as `ALGORITHM=HEX`.
import type { Asking } from '../net/http/client.js'
import { httpUrl } from '../util/url.js'
import type { Checksum } from '../verify/types.js'
import { algorithmNamed, checksumOf } from './checksums.js'

export interface PlainFile extends Asking {
  readonly url: URL
  readonly checksums: readonly Checksum[]
  readonly dir?: string
  readonly output?: string
}

/** Printable ASCII, with no character reference in it that `cleanPasted` would mend. */
const CLEAN_URL = /^https?:\/\/(?!.*&(amp;|#))[!-~]+$/i
export const MODEL_HUB_ADDRESS = /^hf:\/\//i
export const TORRENT_PATH = /\.torrent$/i
export const METALINK_PATH = /\.(meta4|metalink)$/i

/** Nothing for any other input. */
export function readPlain(
  inputs: readonly string[],
  checksums: readonly string[] = [],
): Pick<PlainFile, 'url' | 'checksums'> | undefined {
  const [input = '', checksum] = [inputs[0], checksums[0]]
  const url =
    inputs.length === 1 && checksums.length < 2 && CLEAN_URL.test(input) ? httpUrl(input) : undefined
  if (!url || METALINK_PATH.test(url.pathname) || TORRENT_PATH.test(url.pathname)) return undefined
  if (checksum === undefined) return { url, checksums: [] }
  const equals = checksum.indexOf('=')
  const algorithm = equals > 0 ? algorithmNamed(checksum.slice(0, equals)) : undefined
  const parsed = algorithm && checksumOf(algorithm, checksum.slice(equals + 1))
  return parsed && { url, checksums: [parsed] }
}
