import { hash } from 'node:crypto'
import type { Target } from '../../link/target.js'
import { zip } from '../../util/lists.js'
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

/** How a file, by its path or its bytes, fails the root or a checksum, if it does. */
export async function mismatchOf(
  file: string | Uint8Array,
  size: number,
  { root, checksums: all, checkAll }: Pick<Target, 'root' | 'checksums' | 'checkAll'>,
  signal: AbortSignal | undefined,
): Promise<string | undefined> {
  if (root && size === 0 && schemeOf(root).isList) return 'it is empty'
  const checksums = checkAll ? all : all.filter((checksum) => checksum === strongest(all))
  const isPath = typeof file === 'string'
  const sumOf = async ({ algorithm }: Checksum): Promise<string> =>
    isPath ? checksumFile(file, algorithm, signal) : hash(cryptoName(algorithm), file)
  const [hashed, sums] = await Promise.all([
    root && (isPath ? hashFile(file, { ...root, signal }) : hashStream([file], { ...root, signal })),
    Promise.all(checksums.map(sumOf)),
  ])
  if (root && hashed?.root.urn !== root.urn) return `its root is ${hashed?.root.urn}, not ${root.urn}`
  const [wrong] = zip(checksums, sums).filter(([{ hex }, sum]) => sum !== hex)
  return wrong && `its ${wrong[0].algorithm} is ${wrong[1]}, not ${wrong[0].hex}`
}
