import type { Target } from '../../link/target.js'
import { checksumFile, hashFile } from '../../verify/hashing/files.js'
import { schemeOf } from '../../verify/roots.js'
import type { Checksum } from '../../verify/types.js'

export const strongest = (checksums: readonly Checksum[]): Checksum | undefined =>
  checksums.toSorted((a, b) => b.hex.length - a.hex.length)[0]

/** Names what a whole file is checked against. */
export function trustOf({ root, checksums }: Pick<Target, 'root' | 'checksums'>): string | undefined {
  const checksum = strongest(checksums)
  return root?.urn ?? (checksum && `${checksum.algorithm}=${checksum.hex}`)
}

/** How a file fails the root and the strongest checksum, if it does. */
export async function mismatchOf(
  path: string,
  size: number,
  { root, checksums }: Pick<Target, 'root' | 'checksums'>,
  signal: AbortSignal | undefined,
): Promise<string | undefined> {
  if (root && size === 0 && schemeOf(root).isList) return 'it is empty'
  const checksum = strongest(checksums)
  const [hashed, summed] = await Promise.all([
    root && hashFile(path, { ...root, signal }),
    checksum && checksumFile(path, checksum.algorithm, signal),
  ])
  if (hashed?.root.urn !== root?.urn) return `its root is ${hashed!.root.urn}, not ${root!.urn}`
  return summed === checksum?.hex
    ? undefined
    : `its ${checksum!.algorithm} is ${summed}, not ${checksum!.hex}`
}
