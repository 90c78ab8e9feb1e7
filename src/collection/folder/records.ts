// What a folder's listing says of each entry, and of the whole. See docs/formats.md.
import { hash } from 'node:crypto'
import { MAX_ITEM_BYTES } from '../../net/peer/batch/messages.js'
import { ByteReader, fromHex, sized, uint } from '../../store/holdings/bytes.js'
import { MAX_COPY_PATH_BYTES, MAX_PART_BYTES } from '../../store/output/copy/rules.js'
import { FormatError } from '../../util/errors.js'
import { hashBytes } from '../../verify/hashing/files.js'
import { makeRoot, MAX_LEAF_SIZE, SCHEME_NAMES, schemeOf } from '../../verify/roots.js'
import type { Root, SchemeName } from '../../verify/types.js'

const VERSION = 1
export const HASH_BYTES = 32
export const MAX_ENTRIES = 100_000_000
/** Files up to this size travel whole, in batches. */
export const SMALL_FILE_BYTES = MAX_ITEM_BYTES
/** In a published folder, this one holds the listing. It is no part of what is listed. */
export const LISTING_FOLDER = 'rootget.listing'

const KINDS = { file: 0, executable: 1, link: 2, folder: 3 }
const MAX_TIME_MS = 8.64e15

/** The root of one folder's Merkle-radix tree, and how many entries that has. */
export interface Listed {
  readonly hash: string
  readonly count: number
}

export interface FileEntry {
  readonly kind: 'file'
  readonly name: string
  readonly mtimeMs: number
  readonly executable: boolean
  readonly size: number
  /** Of its root, in hex. An empty file has none. */
  readonly digest: string
}

export type FolderEntry =
  | FileEntry
  | { readonly kind: 'link'; readonly name: string; readonly mtimeMs: number; readonly target: string }
  | ({ readonly kind: 'folder'; readonly name: string; readonly mtimeMs: number } & Listed)

export interface Hashing {
  readonly scheme: SchemeName
  readonly leafSize?: number
}

export interface Head extends Hashing {
  readonly name: string
  readonly top: Listed
  /** At any depth. */
  readonly entries: number
  readonly files: number
  readonly size: number
}

export const hexOf = (bytes: Uint8Array): string => Buffer.from(bytes).toString('hex')

export const digestOf = (bytes: Uint8Array, hashing: Hashing): string =>
  bytes.length === 0 ? '' : hexOf(hashBytes(bytes, hashing).digest)

export const isContentOf = (bytes: Uint8Array, { size, digest }: FileEntry, hashing: Hashing): boolean =>
  bytes.length === size && digestOf(bytes, hashing) === digest

export const rootOf = ({ digest }: FileEntry, { scheme, leafSize }: Hashing): Root =>
  makeRoot(scheme, new Uint8Array(fromHex(digest)), leafSize)

export const nameUnder = (folder: string, name: string): string =>
  folder === '' ? name : `${folder}/${name}`

/** What peers must know to be served a folder. */
export const collectionName = (folderHash: string): string => `urn:rootget-folder:${folderHash}`

export const hashOfHead = (bytes: Uint8Array): string =>
  hash('blake2s256', Buffer.concat([Buffer.from('rootget folder\0'), bytes]))

const text = (value: string): Buffer => sized(Buffer.from(value), 2)

function readText(reader: ByteReader, maxBytes: number): string {
  const bytes = reader.sized(2, maxBytes)
  const value = bytes.toString()
  if (value.includes('\ufffd') && !Buffer.from(value).equals(bytes)) reader.fail('a name is not in UTF-8')
  return value
}

function readName(reader: ByteReader): string {
  const name = readText(reader, MAX_PART_BYTES)
  if (/^\.{0,2}$|[/\0]/.test(name)) reader.fail('a name would lead out of its folder')
  return name
}

export function encodeEntry(entry: FolderEntry): Buffer {
  const start = Buffer.allocUnsafe(9)
  start[0] = KINDS[entry.kind === 'file' && entry.executable ? 'executable' : entry.kind]
  start.writeBigInt64BE(BigInt(Math.max(-MAX_TIME_MS, Math.min(MAX_TIME_MS, entry.mtimeMs))), 1)
  const rest =
    entry.kind === 'file'
      ? [uint(entry.size, 6), fromHex(entry.digest)]
      : entry.kind === 'link'
        ? [text(entry.target)]
        : [uint(entry.count, 4), fromHex(entry.hash)]
  return Buffer.concat([start, text(entry.name), ...rest])
}

export function decodeEntry(bytes: Uint8Array, hashing: Hashing): FolderEntry {
  const reader = new ByteReader(bytes, 'entry of a folder')
  const kind = reader.uint(1, KINDS.folder)
  const mtimeMs = Number(reader.take(8).readBigInt64BE())
  if (Math.abs(mtimeMs) > MAX_TIME_MS) reader.fail('its time is out of range')
  const name = readName(reader)
  let entry: FolderEntry
  if (kind === KINDS.link)
    entry = { kind: 'link', name, mtimeMs, target: readText(reader, MAX_COPY_PATH_BYTES) }
  else if (kind === KINDS.folder)
    entry = {
      kind: 'folder',
      name,
      mtimeMs,
      count: reader.uint(4, MAX_ENTRIES),
      hash: reader.hex(HASH_BYTES),
    }
  else {
    const size = reader.uint(6)
    const digest = reader.hex(size === 0 ? 0 : schemeOf(hashing).digestBytes)
    entry = { kind: 'file', name, mtimeMs, executable: kind === KINDS.executable, size, digest }
  }
  reader.end()
  return entry
}

export const encodeHead = ({ name, scheme, leafSize = 0, top, entries, files, size }: Head): Buffer =>
  Buffer.concat([
    ...[uint(VERSION, 1), text(name), text(scheme), uint(leafSize, 4)],
    ...[uint(top.count, 4), fromHex(top.hash), uint(entries, 4), uint(files, 4), uint(size, 6)],
  ])

export function decodeHead(bytes: Uint8Array): Head {
  const reader = new ByteReader(bytes, 'head of a folder')
  const version = reader.uint(1)
  if (version !== VERSION) throw new FormatError(`folders of version ${version} are unknown`)
  const [name, named] = [readName(reader), readText(reader, MAX_PART_BYTES)]
  const scheme = SCHEME_NAMES.find((each) => each === named) ?? reader.fail('its scheme is unknown')
  const leafSize = reader.uint(4, MAX_LEAF_SIZE) || undefined
  schemeOf({ scheme, leafSize })
  const top = { count: reader.uint(4, MAX_ENTRIES), hash: reader.hex(HASH_BYTES) }
  const [entries, files, size] = [reader.uint(4, MAX_ENTRIES), reader.uint(4, MAX_ENTRIES), reader.uint(6)]
  reader.end()
  return { name, scheme, leafSize, top, entries, files, size }
}

/** A receiver asks for this once it has all of the folder. There is nothing under it. */
export const COMPLETE_KEY = Uint8Array.of(1)
