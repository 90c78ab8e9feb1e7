// What `--checksum` and `--check` are given: a hash, pasted lines, or where to find a list.
import { UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import type { Draft } from '../draft.js'
import { parseHashUrn } from '../magnet.js'
import { cleanPasted } from '../text.js'
import { algorithmNamed, DIGEST_BYTES, isKnownHash, readHash } from '../checksums.js'
import { guessed } from './digests.js'
import { strongestOf } from './find.js'
import { PASTED, readList, type ChecksumList } from './list.js'

export type ChecksumOption =
  /** `pasted` is the line that it came from, which may name the file. */
  | { hash: Draft; pasted?: ChecksumList }
  /** Lines about several files. */
  | { pasted: ChecksumList }
  | { list: string; algorithm?: string }

function readPasted(text: string, algorithm?: string): ChecksumOption | undefined {
  // Most paths and URLs are told apart here, since a list of files asks once for each.
  if (/^[a-z]+:\/\/\S*$/i.test(text) || !/[\s=]|^(sha|md5)|^[a-z\d+/]{64}$/i.test(text)) return undefined
  const pasted = readList(text.replace(/\r\n?/g, '\n'), PASTED, algorithm)
  const names = new Set(pasted.entries.map(({ name }) => name))
  if (names.size === 0) return undefined
  if (names.size > 1) return { pasted }
  return { hash: strongestOf(pasted.entries, `${PASTED} lists a file`), pasted }
}

function badChecksum(value: string, name: string | undefined): UsageError {
  if (name !== undefined && !isKnownHash(name)) {
    const names = [...DIGEST_BYTES.keys(), 'blake3', 'tth'].join(', ')
    return new UsageError(`unknown checksum algorithm ${quoted(name)}: use one of ${names}`)
  }
  const algorithm = algorithmNamed(name ?? '')
  const bytes = algorithm && DIGEST_BYTES.get(algorithm)
  const needed = bytes ? `${bytes * 2} hex digits` : `a ${name ?? 'known'} hash`
  return new UsageError(`bad checksum: ${quoted(value, 140)} (${value.length} characters) is not ${needed}`)
}

export function parseChecksumOption(option: string): ChecksumOption {
  const text = cleanPasted(option)
  if (/^urn:\S*$/i.test(text) && !/\S {2}\S/.test(option)) {
    const hash = parseHashUrn(text)
    if (hash) return { hash }
    throw new UsageError(`${quoted(text)} is no hash that rootget knows`)
  }
  const [, name, rest = text] = /^([a-z][\w-]{1,15})\s*(?:=|:(?!\/\/))(.*)$/is.exec(text) ?? []
  // Windows tools print a hash in pairs of digits.
  const value = rest.replace(/\s/g, '')
  const hash = readHash(value, name)
  if (hash) return { hash: name === undefined ? guessed(hash, value, "the digest's length", 'HASH') : hash }
  const algorithm = name !== undefined && isKnownHash(name) ? name : undefined
  const lines = /[\r\n]/.test(option.trim()) ? option : text
  const pasted = readPasted(lines) ?? (algorithm && readPasted(rest.trim(), algorithm))
  if (pasted) return pasted
  if (/^([\da-f]+|[\da-z]{30,}|(sha\d+-)?[\da-z+/]{20,}==?)?$/i.test(value)) throw badChecksum(value, name)
  return algorithm ? { list: rest.trim(), algorithm } : { list: text }
}
