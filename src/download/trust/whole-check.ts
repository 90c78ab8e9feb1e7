import { createHash, hash, type Hash } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { guessHint } from '../../link/guess.js'
import type { Target } from '../../link/target.js'
import { fileError, throwIfInterrupted } from '../../util/errors.js'
import { zip } from '../../util/lists.js'
import { checksumFile, hashBytes, hashFile } from '../../verify/hashing/files.js'
import { cryptoName } from '../../verify/hashing/jobs.js'
import { isChained, schemeOf } from '../../verify/roots.js'
import type { Checksum, Root } from '../../verify/types.js'

export const strongest = (checksums: readonly Checksum[]): Checksum | undefined =>
  checksums.toSorted((a, b) => b.hex.length - a.hex.length)[0]

/** Names what a whole file is checked against. */
export function trustOf({ root, checksums, gitBlob }: Trusted): string | undefined {
  const checksum = strongest(checksums)
  // A SHA-256 has one name, whether it came as a root or as a checksum.
  if (root && isChained(root)) return `sha-256=${Buffer.from(root.digest).toString('hex')}`
  return (
    root?.urn ?? (checksum && `${checksum.algorithm}=${checksum.hex}`) ?? (gitBlob && `git-blob=${gitBlob}`)
  )
}

type Trusted = Pick<Target, 'root' | 'checksums' | 'gitBlob' | 'checkAll' | 'guesses'>

const toCheck = ({ checksums, checkAll }: Trusted): readonly Checksum[] =>
  checkAll || checksums.length < 2 ? checksums : checksums.filter((each) => each === strongest(checksums))

/** What is left to check of a file that is known to have the SHA-256 `root`. */
export function beyond(root: Root, trusted: Trusted): Trusted {
  const hex = Buffer.from(root.digest).toString('hex')
  return {
    root: trusted.root?.urn === root.urn ? undefined : trusted.root,
    checksums: toCheck(trusted).filter((each) => each.algorithm !== 'sha-256' || each.hex !== hex),
    gitBlob: trusted.gitBlob,
    checkAll: true,
    guesses: trusted.guesses,
  }
}

/** `sums` are the file's own, for each of `toCheck`. */
function difference(trusted: Trusted, root: Root | undefined, sums: readonly string[]): string | undefined {
  if (trusted.root && root?.urn !== trusted.root.urn)
    return `its root is ${root?.urn}, not ${trusted.root.urn}${guessHint(trusted.guesses, trusted.root.urn)}`
  for (const [{ algorithm, hex }, sum] of zip(toCheck(trusted), sums))
    if (sum !== hex) return `its ${algorithm} is ${sum}, not ${hex}${guessHint(trusted.guesses, hex)}`
  return undefined
}

const gitHash = (size: number): Hash => createHash('sha1').update(`blob ${size}\0`)

async function gitHashOfFile(path: string, size: number, signal: AbortSignal | undefined): Promise<Hash> {
  const running = gitHash(size)
  try {
    for await (const chunk of createReadStream(path, { signal })) running.update(chunk as Buffer)
  } catch (error) {
    throwIfInterrupted(signal)
    throw fileError(error, `read ${path}`)
  }
  return running
}

function gitDifference({ gitBlob }: Trusted, hashed: Hash | undefined): string | undefined {
  const hex = hashed?.digest('hex')
  return hex === gitBlob ? undefined : `its git hash is ${hex}, not ${gitBlob}`
}

/** How a file fails its root or a checksum, if it does. */
export async function mismatchOf(
  path: string,
  size: number,
  trusted: Trusted,
  signal: AbortSignal | undefined,
  onProgress?: (bytes: number) => void,
): Promise<string | undefined> {
  const { root } = trusted
  if (root && size === 0 && schemeOf(root).isList) return 'it is empty'
  if (root && isChained(root))
    return mismatchGiven(
      (await hashFile(path, { ...root, signal, onProgress })).root,
      path,
      size,
      trusted,
      signal,
    )
  const [hashed, sums, byGit] = await Promise.all([
    root && hashFile(path, { ...root, signal, onProgress }),
    Promise.all(
      toCheck(trusted).map(({ algorithm }, index) =>
        checksumFile(path, algorithm, signal, root || index > 0 ? undefined : onProgress),
      ),
    ),
    trusted.gitBlob === undefined ? undefined : gitHashOfFile(path, size, signal),
  ])
  return difference(trusted, hashed?.root, sums) ?? gitDifference(trusted, byGit)
}

/** The same, for a file whose SHA-256 has been computed as `actual`. */
export async function mismatchGiven(
  actual: Root,
  path: string,
  size: number,
  trusted: Trusted,
  signal: AbortSignal | undefined,
): Promise<string | undefined> {
  const checksums = toCheck(trusted).filter(({ algorithm }) => algorithm === 'sha-256')
  const root = trusted.root && isChained(trusted.root) ? trusted.root : undefined
  const sums = checksums.map(() => Buffer.from(actual.digest).toString('hex'))
  const own = { root, checksums, checkAll: true, guesses: trusted.guesses }
  return difference(own, actual, sums) ?? mismatchOf(path, size, beyond(actual, trusted), signal)
}

/** The same, for a small file in memory. */
export function mismatchIn(bytes: Uint8Array, trusted: Trusted): string | undefined {
  const { root } = trusted
  if (root && bytes.length === 0 && schemeOf(root).isList) return 'it is empty'
  const sums = toCheck(trusted).map(({ algorithm }) => hash(cryptoName(algorithm), bytes))
  const byGit = trusted.gitBlob === undefined ? undefined : gitHash(bytes.length).update(bytes)
  return difference(trusted, root && hashBytes(bytes, root), sums) ?? gitDifference(trusted, byGit)
}
