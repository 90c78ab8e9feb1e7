// The names of algorithms in labels, headings and file names, with those that rootget cannot check.
import { algorithmNamed } from '../checksums.js'

/** Their digests have the lengths of ones that rootget checks, and would be taken for those. */
const FOREIGN =
  'blake2[bs]?(?:-?\\d{3})?|sha-?3[-_]\\d{3}|sha3|sha2?-?512[-/_t]?(?:224|256)|shake-?\\d{3}|keccak(?:-?\\d{3})?|' +
  'whirlpool|r(?:ipe)?md-?\\d{3}|sm3|md[24]|ed2k|xxh(?:3|128)|(?:streebog|stribog|gost|skein)-?\\d{0,4}'
const NAME = `${FOREIGN}|sha(?:2[-_]|[-_ ])?(?:1|224|256|384|512)|md5|blake3|tth`
const SUFFIX = '(?:sums?)?'

const WHOLE = new RegExp(`^(?:checksums?-)?(${NAME})${SUFFIX}$`, 'i')
/** Not as part of a file's name. */
const IN_PROSE = new RegExp(
  `(?<![\\w./-])(?:checksums?-)?(${NAME}|b[23](?=sum))${SUFFIX}(?!\\w|[.-]\\w)`,
  'gi',
)
const IN_FILE_NAME = new RegExp(
  `(?<![a-z\\d])(${NAME}|b[23](?=sum)|(?<=^|\\.)b[23]$)${SUFFIX}(?![a-z\\d])`,
  'gi',
)

function plainLabel(name: string): string {
  const label = name.toLowerCase().replace(' ', '')
  if (label === 'b2') return 'blake2b'
  return label === 'b3' ? 'blake3' : (algorithmNamed(label) ?? label)
}

/** The algorithm, if that is all that the word is: `SHA256`, `md5sum`, `Checksums-Sha1`. */
export function labelOf(word: string): string | undefined {
  const name = /^(b3|sha)$/i.test(word) ? word : WHOLE.exec(word)?.[1]
  return name && plainLabel(name)
}

function labelsMatching(text: string, pattern: RegExp): string[] {
  const labels = new Set<string>()
  for (const [, name = ''] of text.matchAll(pattern)) labels.add(plainLabel(name))
  return [...labels]
}

/** The algorithms that a heading or a comment speaks of. */
export const labelsInProse = (text: string): string[] => labelsMatching(text, IN_PROSE)

/** The algorithms that a path or URL names in its last part. An extension outranks the rest. */
export function labelsInFileName(path: string): string[] {
  const start = Math.max(path.lastIndexOf('/'), path.lastIndexOf('\\')) + 1
  const name = path.slice(start).replace(/(\.(txt|asc|sig|gpg))+$/i, '')
  const inExtension = labelsMatching(name.slice(name.lastIndexOf('.') + 1), IN_FILE_NAME)
  return inExtension.length > 0 ? inExtension : labelsMatching(name, IN_FILE_NAME)
}
