import { hash } from 'node:crypto'
import type { Target } from '../../link/target.js'
import { checksumFile, hashFile, hashStream } from '../../verify/hashing/files.js'
import { cryptoName } from '../../verify/hashing/jobs.js'
import { schemeOf } from '../../verify/roots.js'
import type { Checksum } from '../../verify/types.js'

export const strongest = (checksums: readonly Checksum[]): Checksum | undefined =>
  checksums.toSorted((a, b) => b.hex.length - a.hex.length)[0]

/** Names what a whole file is checked against. */
export function trustOf({ root, checksums }: Pick<Target, 'root' | 'checksums'>): string | undefined {
  const checksum = strongest(checksums)
  return root?.urn ?? (checksum && `${checksum.algorithm}=${checksum.hex}`)
}

/** How a file, by its path or its bytes, fails the root and the strongest checksum, if it does. */
export async function mismatchOf(
  file: string | Uint8Array,
  size: number,
  { root, checksums }: Pick<Target, 'root' | 'checksums'>,
  signal: AbortSignal | undefined,
): Promise<string | undefined> {
  if (root && size === 0 && schemeOf(root).isList) return 'it is empty'
  const checksum = strongest(checksums)
  const isPath = typeof file === 'string'
  const [hashed, summed] = await Promise.all([
    root && (isPath ? hashFile(file, { ...root, signal }) : hashStream([file], { ...root, signal })),
    checksum &&
      (isPath ? checksumFile(file, checksum.algorithm, signal) : hash(cryptoName(checksum.algorithm), file)),
  ])
  if (root && hashed?.root.urn !== root.urn) return `its root is ${hashed?.root.urn}, not ${root.urn}`
  return checksum && summed !== checksum.hex
    ? `its ${checksum.algorithm} is ${summed}, not ${checksum.hex}`
    : undefined
}
