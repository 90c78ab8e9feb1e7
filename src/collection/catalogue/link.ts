import { base32nopad } from '@scure/base'
import { hash } from 'node:crypto'
import { FormatError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'

const PREFIX = 'rootget:catalog?'
const VERSION = '1'
const MAX_LINK_LENGTH = 65_536

/** All that a follower needs. Whoever has it can read the catalogue; only the publisher can change it. */
export interface CatalogLink {
  /** Ed25519. It signs the roots. */
  readonly publicKey: Uint8Array
  /** Decrypts the records, and places them in the tree. */
  readonly leafKey: Uint8Array
  /** Multiaddrs. */
  readonly peers: readonly string[]
}

/** What peers call a catalogue, in hex. It gives away neither key. */
export const catalogId = (publicKey: Uint8Array): string =>
  hash('sha256', Buffer.concat([Buffer.from('rootget catalog\0'), publicKey]))

export function formatCatalogLink({ publicKey, leafKey, peers }: CatalogLink): string {
  const addresses = peers.map((peer) => `&peer=${encodeURIComponent(peer).replaceAll('%2F', '/')}`)
  const [key, leaf] = [publicKey, leafKey].map((bytes) => base32nopad.encode(bytes))
  return `${PREFIX}v=${VERSION}&key=${key}&leaf=${leaf}${addresses.join('')}`
}

/** Messages never repeat the link's keys. */
export function parseCatalogLink(text: string): CatalogLink {
  const link = text.trim()
  if (!link.toLowerCase().startsWith(PREFIX)) {
    throw new FormatError(`${quoted(link, 24)} is not a catalogue link: "seed FOLDER --catalog" prints one`)
  }
  if (link.length > MAX_LINK_LENGTH) {
    throw new FormatError(`the catalogue link is over the limit of ${MAX_LINK_LENGTH} characters`)
  }
  const fields = new URLSearchParams(link.slice(PREFIX.length))
  if (fields.get('v') !== VERSION) {
    throw new FormatError(`catalogue links of version ${quoted(fields.get('v') ?? '', 8)} are unknown`)
  }
  const keyIn = (field: string): Uint8Array => {
    const value = fields.get(field)?.toUpperCase() ?? ''
    if (/^[A-Z2-7]{51}[AQ]$/.test(value)) return base32nopad.decode(value)
    throw new FormatError(
      `the catalogue link's "${field}" is missing or malformed (quote the link in a shell)`,
    )
  }
  return { publicKey: keyIn('key'), leafKey: keyIn('leaf'), peers: fields.getAll('peer') }
}
