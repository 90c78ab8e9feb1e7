import { base32nopad } from '@scure/base'
import { FormatError, UsageError } from '../util/errors.js'
import { quoted } from '../util/text.js'
import { MiB } from '../util/units.js'
import type { Scheme } from './scheme.js'
import { SCHEMES } from './schemes/all.js'
import type { Root, SchemeName } from './types.js'

export const SCHEME_NAMES = Object.keys(SCHEMES) as readonly SchemeName[]
export const DEFAULT_SCHEME: SchemeName = 'fuchsia'
export const MAX_LEAF_SIZE = 16 * MiB

/** Throws a UsageError for a name or a leaf size that there is no scheme for. */
export function schemeOf({ scheme: name, leafSize }: { scheme: SchemeName; leafSize?: number }): Scheme {
  if (!SCHEME_NAMES.includes(name)) {
    throw new UsageError(`unknown scheme ${quoted(String(name))}: use one of ${SCHEME_NAMES.join(', ')}`)
  }
  const scheme = SCHEMES[name]
  if (leafSize === undefined) return scheme
  if (!scheme.withLeafSize)
    throw new UsageError(`only the THEX schemes have a choice of leaf size, not ${name}`)
  if (!Number.isInteger(leafSize) || leafSize < 1 || leafSize > MAX_LEAF_SIZE) {
    throw new UsageError(`the leaf size must be from 1 to ${MAX_LEAF_SIZE} bytes, not ${leafSize}`)
  }
  return scheme.withLeafSize(leafSize)
}

export function makeRoot(scheme: SchemeName, digest: Uint8Array, leafSize?: number): Root {
  const { namespace, base32 } = SCHEMES[scheme]
  const text = base32 ? base32nopad.encode(digest) : Buffer.from(digest).toString('hex')
  return leafSize === undefined || leafSize === 1024
    ? { scheme, digest, urn: `urn:${namespace}:${text}` }
    : { scheme, digest, leafSize, urn: `urn:${namespace}/${leafSize}:${text}` }
}

/** The root that `text` names; nothing if it is no root URN. Throws a FormatError if it is a malformed one. */
export function parseUrn(text: string): Root | undefined {
  const [, prefix, leafText, rest] = /^(?:urn:)?((?:tree:)?[a-z\d-]+)(?:\/([^:]*))?:(.*)$/is.exec(text) ?? []
  if (prefix === undefined || rest === undefined) return undefined
  const namespace = prefix.toLowerCase()
  const scheme = ['bitprint', 'ttroot'].includes(namespace)
    ? 'tiger'
    : SCHEME_NAMES.find((name) => SCHEMES[name].namespace === namespace)
  if (!scheme) return undefined
  const malformed = (why: string): FormatError => new FormatError(`malformed URN ${quoted(text)}: ${why}`)
  let hash = rest
  if (namespace === 'bitprint') {
    const tiger = /^(?:[a-z2-7]{32}|[\da-f]{40})\.(.*)$/is.exec(hash)?.[1]
    if (tiger === undefined) throw malformed('a bitprint is a SHA-1, a dot and a Tiger tree root')
    hash = tiger
  }
  const leafSize = leafText ? Number(leafText) : undefined
  if (
    leafText &&
    !(namespace.startsWith('tree:') && /^[1-9]\d*$/.test(leafText) && Number(leafText) <= MAX_LEAF_SIZE)
  ) {
    throw malformed(`only a THEX root has a leaf size, from 1 to ${MAX_LEAF_SIZE}`)
  }
  const { digestBytes, base32 } = SCHEMES[scheme]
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
