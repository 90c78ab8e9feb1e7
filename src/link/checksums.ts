// The hash algorithms that rootget can check, and their digests in hex. The reader of lists is in checksums/.
import { parseUrn } from '../verify/roots.js'
import type { Checksum, ChecksumAlgorithm } from '../verify/types.js'
import type { Draft } from './draft.js'
import { parseHashUrn } from './magnet.js'

/** Weakest first. */
export const DIGEST_BYTES = new Map<ChecksumAlgorithm, number>([
  ['md5', 16],
  ['sha-1', 20],
  ['sha-224', 28],
  ['sha-256', 32],
  ['sha-384', 48],
  ['sha-512', 64],
])

/** Hashes that lists and Metalinks name like checksums, and that are roots. */
const ROOT_NAMESPACES = new Map([
  ['blake3', 'blake3'],
  ['b3', 'blake3'],
  ['tth', 'tree:tiger'],
])

/** Reads `SHA256`, `sha-256`, OpenSSL's `SHA2-256`, and HTTP's `SHA`. */
export function algorithmNamed(name: string): ChecksumAlgorithm | undefined {
  const spelled = name
    .trim()
    .toLowerCase()
    .replace(/^sha$/, 'sha1')
    .replace(/^sha(2[-_]|[-_])?/, 'sha-')
  return [...DIGEST_BYTES.keys()].find((algorithm) => algorithm === spelled)
}

export const isKnownHash = (name: string): boolean =>
  algorithmNamed(name) !== undefined || ROOT_NAMESPACES.has(name.toLowerCase())

export function checksumOf(algorithm: ChecksumAlgorithm, hex: string): Checksum | undefined {
  const fits = hex.length / 2 === DIGEST_BYTES.get(algorithm) && /^[\da-f]+$/i.test(hex)
  return fits ? { algorithm, hex: hex.toLowerCase() } : undefined
}

/** A checksum or a root, if `value` is well-formed. Without a `name`, its length tells the algorithm. */
export function readHash(value: string, name?: string): Draft | undefined {
  const namespace = ROOT_NAMESPACES.get(name?.toLowerCase() ?? (value.length === 39 ? 'tth' : ''))
  try {
    if (/^urn:/i.test(value)) return parseHashUrn(value)
    // 39 hex digits are a SHA-1 that lost one, not base32.
    if (namespace && !/^[\da-f]{39}$/i.test(value)) return { root: parseUrn(`urn:${namespace}:${value}`) }
  } catch {
    return undefined
  }
  const candidates = name === undefined ? [...DIGEST_BYTES.keys()] : [algorithmNamed(name)]
  const checksums = candidates.flatMap((algorithm) => (algorithm && checksumOf(algorithm, value)) ?? [])
  return checksums.length > 0 ? { checksums } : undefined
}
