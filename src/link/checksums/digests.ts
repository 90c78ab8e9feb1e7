// What a digest means: how it is encoded, and which algorithm made it.
import { base32nopad } from '@scure/base'
import type { Draft } from '../draft.js'
import type { Guess } from '../guess.js'
import { DIGEST_BYTES, isKnownHash, readHash } from '../checksums.js'

/** A hash to check against, or why the digest gives none. `problem` completes "LIST lists FILE". */
export type Reading = { hash: Draft; problem?: undefined } | { hash?: undefined; problem: string }

const LENGTHS = new Set(DIGEST_BYTES.values())
const HEX = /^[\da-f]+$/i
const BASE64 = /^[\w+/-]{22,86}={0,2}$/
const ROOT = /^(urn:\S+|[a-z2-7]{39})$/i

const BASE32 = /^([a-z2-7]{26,103}|[A-Z2-7]{26,103})={0,6}$/
/** A word of letters as long as an MD5 or a SHA-1 in base32 may well be a name. */
const LONGEST_BASE32_NAME = 32

function fromBase32(digest: string): string | undefined {
  const letters = BASE32.exec(digest)?.[1]
  if (letters === undefined || HEX.test(digest) || !LENGTHS.has(Math.floor((letters.length * 5) / 8)))
    return undefined
  try {
    return Buffer.from(base32nopad.decode(letters.toUpperCase())).toString('hex')
  } catch {
    return undefined
  }
}

export const isBase32Digest = (word: string): boolean => fromBase32(word) !== undefined

/** Hex stays as it is, even where it could be base32 or base64. */
function inHex(digest: string): string {
  const decoded = fromBase32(digest)
  if (decoded) return decoded
  if (HEX.test(digest) || !BASE64.test(digest) || ROOT.test(digest)) return digest
  const bytes = Buffer.from(digest, 'base64')
  // A hex digest with a typing error also decodes, but lacks one of the two cases.
  const isExact =
    bytes.toString('base64url') === digest.replaceAll('+', '-').replaceAll('/', '_').replace(/=+$/, '')
  const isMixed = digest.endsWith('=') || (/[A-Z]/.test(digest) && /[a-z]/.test(digest))
  return isExact && isMixed && LENGTHS.has(bytes.length) ? bytes.toString('hex') : digest
}

/** Whether a word is a digest. With no label, base64 needs its padding, or a file's name could pass for it. */
export function isDigest(word: string, isLabelled = false): boolean {
  if (HEX.test(word)) return LENGTHS.has(word.length / 2)
  if (ROOT.test(word)) return true
  if (word.length > LONGEST_BASE32_NAME && isBase32Digest(word)) return true
  const isComplete = word.endsWith('=') || /^[a-z\d+/]{64}$/i.test(word)
  return (isLabelled || isComplete) && inHex(word) !== word
}

/** With no `label`, the length tells the algorithm. Nothing if the digest does not fit. */
export function readDigest(digest: string, label?: string): Reading | undefined {
  if (label !== undefined && !isKnownHash(label) && !/^urn:/i.test(digest))
    return { problem: `only with a ${label} hash, which rootget cannot check` }
  const hash = readHash(inHex(digest), label)
  return hash && { hash }
}

/** Reads a digest by the algorithms that a heading or a name suggests. Nothing if none of them fits. */
export function readSuggested(digest: string, labels: readonly string[]): Reading | undefined {
  const readings = labels.flatMap((label) => {
    const reading = readDigest(digest, label)
    return reading && mayHaveMade(label, digest) ? { label, reading } : []
  })
  if (readings.length < 2 || /^urn:/i.test(digest)) return readings[0]?.reading
  const names = readings.map(({ label }) => label)
  const example = names.find(isKnownHash)
  if (!example) return readings[0]?.reading
  return { problem: `with a hash that may be ${names.join(' or ')}: say which, as in ${example}=LIST` }
}

/** Of an algorithm that rootget cannot check, a number in the name is the digest's bits. */
function mayHaveMade(label: string, digest: string): boolean {
  const bits = isKnownHash(label) || label.startsWith('shake') ? undefined : /\d{3}$/.exec(label)?.[0]
  return bits === undefined || Number(bits) === inHex(digest).length * 4
}

/** Marks a hash whose algorithm nobody named. A URN names its own, and only a TTH has the length of one. */
export function guessed(hash: Draft, written: string, from: Guess['from'], given: Guess['given']): Draft {
  const digest = hash.root?.urn ?? hash.checksums?.[0]?.hex
  if (digest === undefined || ROOT.test(written)) return hash
  const guesses = [{ digest, from, given }]
  return hash.root ? { root: hash.root, guesses } : { checksums: hash.checksums, guesses }
}
