// What a digest means: how it is encoded, and which algorithm made it.
import type { Draft } from '../draft.js'
import { DIGEST_BYTES, isKnownHash, readHash } from '../checksums.js'

/** A hash to check against, or why the digest gives none. `problem` completes "LIST lists FILE". */
export type Reading = { hash: Draft; problem?: undefined } | { hash?: undefined; problem: string }

const LENGTHS = new Set(DIGEST_BYTES.values())
const HEX = /^[\da-f]+$/i
const BASE64 = /^[\w+/-]{22,86}={0,2}$/
const ROOT = /^(urn:\S+|[a-z2-7]{39})$/i

/** Hex stays as it is, even where it could be base64. */
function inHex(digest: string): string {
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
