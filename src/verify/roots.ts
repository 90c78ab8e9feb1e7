import { base32nopad } from '@scure/base'
import { FormatError } from '../util/errors.js'
import { quoted } from '../util/text.js'
import { MiB } from '../util/units.js'
import type { Root, SchemeName } from './types.js'

const FORMS: Record<SchemeName, { namespace: string; digestBytes: number; base32?: true }> = {
  fuchsia: { namespace: 'fuchsia', digestBytes: 32 },
  tiger: { namespace: 'tree:tiger', digestBytes: 24, base32: true },
  'thex-sha1': { namespace: 'tree:sha1', digestBytes: 20, base32: true },
  'thex-sha256': { namespace: 'tree:sha256', digestBytes: 32, base32: true },
  swarm: { namespace: 'swarm', digestBytes: 32 },
  'swarm-strict': { namespace: 'swarm-strict', digestBytes: 32 },
  'swarm-bee': { namespace: 'swarm-bee', digestBytes: 32 },
  dmedia: { namespace: 'dmedia', digestBytes: 35, base32: true },
  blake3: { namespace: 'blake3', digestBytes: 32 },
}

export const SCHEME_NAMES = Object.keys(FORMS) as readonly SchemeName[]
export const DEFAULT_SCHEME: SchemeName = 'fuchsia'
export const MAX_LEAF_SIZE = 16 * MiB

export function makeRoot(scheme: SchemeName, digest: Uint8Array, leafSize?: number): Root {
  const { namespace, base32 } = FORMS[scheme]
  const text = base32 ? base32nopad.encode(digest) : Buffer.from(digest).toString('hex')
  return leafSize === undefined || leafSize === 1024
    ? { scheme, digest, urn: `urn:${namespace}:${text}` }
    : { scheme, digest, leafSize, urn: `urn:${namespace}/${leafSize}:${text}` }
}

/** The root that `text` names; nothing if it is no root URN. Throws a FormatError if it is a malformed one. */
export function parseUrn(text: string): Root | undefined {
  const match = /^(?:urn:)?((?:tree:)?[a-z\d-]+)(?:\/([^:]*))?:(.*)$/is.exec(text)
  if (!match) return undefined
  const namespace = match[1]!.toLowerCase()
  const scheme = ['bitprint', 'ttroot'].includes(namespace)
    ? 'tiger'
    : SCHEME_NAMES.find((name) => FORMS[name].namespace === namespace)
  if (!scheme) return undefined
  const malformed = (why: string): FormatError => new FormatError(`malformed URN ${quoted(text)}: ${why}`)
  let hash = match[3]!
  if (namespace === 'bitprint') {
    const halves = /^(?:[a-z2-7]{32}|[\da-f]{40})\.(.*)$/is.exec(hash)
    if (!halves) throw malformed('a bitprint is a SHA-1, a dot and a Tiger tree root')
    hash = halves[1]!
  }
  const leafSize = match[2] ? Number(match[2]) : undefined
  if (
    match[2] &&
    !(namespace.startsWith('tree:') && /^[1-9]\d*$/.test(match[2]) && leafSize! <= MAX_LEAF_SIZE)
  ) {
    throw malformed(`only a THEX root has a leaf size, from 1 to ${MAX_LEAF_SIZE}`)
  }
  const { digestBytes, base32 } = FORMS[scheme]
  const characters = Math.ceil((digestBytes * 8) / 5)
  if (hash.length === digestBytes * 2 && /^[\da-f]+$/i.test(hash)) {
    return makeRoot(scheme, new Uint8Array(Buffer.from(hash, 'hex')), leafSize)
  }
  if (base32 && hash.length === characters && /^[a-z2-7]+$/i.test(hash)) {
    const filled = hash.toUpperCase().padEnd(Math.ceil(characters / 8) * 8, 'A')
    return makeRoot(scheme, base32nopad.decode(filled).slice(0, digestBytes), leafSize)
  }
  throw malformed(
    `a ${scheme} root is ${base32 ? `${characters} base32` : `${digestBytes * 2} hex`} characters`,
  )
}

/** What follows a file's name in the name of its tree file. */
export const sidecarSuffix = (root: Root): string => `.${root.scheme}.tree`
