import { base32nopad } from '@scure/base'
import { FormatError, UsageError } from '../util/errors.js'
import { quoted } from '../util/text.js'
import { KiB, MiB } from '../util/units.js'
import type { Scheme, Traits } from './scheme.js'
import { SCHEMES } from './schemes/all.js'
import type { Checksum, Root, SchemeName } from './types.js'

/** A plain SHA-256. It has a chain in place of a tree: see `chain/`. */
const sha256: Traits = {
  namespace: 'sha256',
  digestBytes: 32,
  leafSize: 64 * KiB,
  bindsOffsets: true,
  statesSize: true,
}
const TRAITS: Record<SchemeName, Traits> = { ...SCHEMES, sha256 }

export const SCHEME_NAMES = Object.keys(TRAITS) as readonly SchemeName[]
export const DEFAULT_SCHEME: SchemeName = 'fuchsia'
export const MAX_LEAF_SIZE = 16 * MiB

interface Named {
  readonly scheme: SchemeName
  readonly leafSize?: number
}

export const isChained = ({ scheme }: Named): boolean => scheme === 'sha256'

/** Throws a UsageError for a name or a leaf size that there is no scheme for. */
export function schemeOf(named: Named): Traits {
  if (!isChained(named)) return treeSchemeOf(named)
  if (named.leafSize !== undefined) throw noLeafSize(named.scheme)
  return sha256
}

const noLeafSize = (name: SchemeName): UsageError =>
  new UsageError(`only the THEX schemes have a choice of leaf size, not ${name}`)

export function treeSchemeOf({ scheme: name, leafSize }: Named): Scheme {
  if (name === 'sha256') throw new RangeError('a plain SHA-256 has no tree')
  if (!SCHEME_NAMES.includes(name)) {
    throw new UsageError(`unknown scheme ${quoted(String(name))}: use one of ${SCHEME_NAMES.join(', ')}`)
  }
  const scheme = SCHEMES[name]
  if (leafSize === undefined) return scheme
  if (!scheme.withLeafSize) throw noLeafSize(name)
  if (!Number.isInteger(leafSize) || leafSize < 1 || leafSize > MAX_LEAF_SIZE) {
    throw new UsageError(`the leaf size must be from 1 to ${MAX_LEAF_SIZE} bytes, not ${leafSize}`)
  }
  return scheme.withLeafSize(leafSize)
}

export function makeRoot(scheme: SchemeName, digest: Uint8Array, leafSize?: number): Root {
  const { namespace, base32 } = TRAITS[scheme]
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
    : SCHEME_NAMES.find((name) => TRAITS[name].namespace === namespace)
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
  const { digestBytes, base32 } = TRAITS[scheme]
  const characters = Math.ceil((digestBytes * 8) / 5)
  if (hash.length === digestBytes * 2 && /^[\da-f]+$/i.test(hash)) {
    return makeRoot(scheme, new Uint8Array(Buffer.from(hash, 'hex')), leafSize)
  }
  // Some magnet links spell a plain SHA-256 in base32.
  if ((base32 || scheme === 'sha256') && hash.length === characters && /^[a-z2-7]+$/i.test(hash)) {
    const filled = hash.toUpperCase().padEnd(Math.ceil(characters / 8) * 8, 'A')
    return makeRoot(scheme, base32nopad.decode(filled).slice(0, digestBytes), leafSize)
  }
  throw malformed(
    `a ${scheme} root is ${base32 ? `${characters} base32` : `${digestBytes * 2} hex`} characters`,
  )
}

/** A BitTorrent v2 root is also the root of a file of 64 bytes: its two children. Only a trusted size rules that out. */
export function requireSizeFor(root: Root | undefined, size: number | undefined): void {
  if (root?.scheme === 'bittorrent-v2' && size === undefined)
    throw new UsageError(`a bittorrent-v2 root needs its file's size: give magnet:?xt=${root.urn}&xl=SIZE`)
}

/** The root that a SHA-256 among `checksums` is. */
export function chainRootOf(checksums: readonly Checksum[]): Root | undefined {
  const hex = checksums.find(({ algorithm }) => algorithm === 'sha-256')?.hex
  return hex === undefined ? undefined : makeRoot('sha256', new Uint8Array(Buffer.from(hex, 'hex')))
}

/** What follows a file's name in the name of its tree file. */
export const sidecarSuffix = (root: Root): string => `.${root.scheme}.tree`
