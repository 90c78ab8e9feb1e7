// RHash's own layout for several algorithms: the name, and then unlabelled columns, two spaces apart.
import { isDigest } from './digests.js'

const COLUMN = /^([\da-f]{8}|[\da-f]{32,128}|[a-z2-7]{26,103})$/i

/** The columns of `rhash --all` as far as SHA-512, where only its place tells an algorithm. */
const ALL: readonly (readonly [length: number | undefined, label?: string])[] = [
  [8],
  [32],
  [32, 'md5'],
  [40, 'sha-1'],
  [48],
  [39, 'tth'],
  // These differ between releases.
  ...Array.from({ length: 10 }, () => [undefined] as const),
  [56, 'sha-224'],
  [64, 'sha-256'],
  [96, 'sha-384'],
  [128, 'sha-512'],
]

/** Nothing unless the line has digests beside columns that rootget cannot check, such as a CRC32. */
export function rhashRow(
  line: string,
): { digests: { text: string; label?: string }[]; name: string } | undefined {
  const words = line.trimEnd().split('  ')
  const first = Math.max(1, words.findLastIndex((word) => !COLUMN.test(word)) + 1)
  const [name, columns] = [words.slice(0, first).join('  '), words.slice(first)]
  if (ALL.every(([length], at) => length === undefined || columns[at]?.length === length)) {
    const labelled = columns.map((text, at) => ({ text, label: ALL[at]?.[1] }))
    return { digests: labelled.filter(({ label }) => label), name }
  }
  const digests = columns.filter((text) => isDigest(text)).map((text) => ({ text }))
  return digests.length > 0 && digests.length < columns.length ? { digests, name } : undefined
}
