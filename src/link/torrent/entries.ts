// The two ways in which `info` lists files: v1's list (BEP 3, 47) and v2's tree (BEP 52).
import {
  bytesOf,
  dictionaryOf,
  integerOf,
  listOf,
  MAX_DEPTH,
  textOf,
  type Dictionary,
  type Value,
} from '../../torrent/bencode.js'
import { quoted } from '../../util/text.js'
import { MiB } from '../../util/units.js'
import { DIGEST } from '../../verify/schemes/bittorrent.js'

/** A tree names a folder once for all its files, so their paths can be far longer than the metadata. */
export const MAX_ALL_PATHS = 64 * MiB

/** A file as the torrent gives it. */
export interface Entry {
  readonly entry: number
  /** Below the torrent's name. */
  readonly parts: readonly string[]
  readonly size: number
  readonly offset: number
  readonly root?: Uint8Array
  readonly isExecutable: boolean
  readonly link?: readonly string[]
}

export interface Listing {
  readonly entries: readonly Entry[]
  /** Of the byte space. */
  readonly size: number
}

export type Fail = (why: string) => Error

function partsOf(value: Value | undefined): string[] | undefined {
  const parts = listOf(value)?.map(textOf)
  return parts?.every((part) => part !== undefined) ? parts : undefined
}

function describe(
  file: Dictionary,
  parts: readonly string[],
  fail: Fail,
): Omit<Entry, 'entry' | 'offset'> & { isPad: boolean } {
  const attributes = textOf(file.get('attr')) ?? ''
  const isPad = attributes.includes('p') || parts.at(-1)?.startsWith('_____padding_file_') === true
  const isLink = attributes.includes('l') && !isPad
  const size = isLink ? 0 : integerOf(file.get('length'))
  if (size === undefined || size < 0)
    throw fail(`${parts.length > 0 ? quoted(parts.join('/')) : 'its file'} has no valid length`)
  const link = isLink ? partsOf(file.get('symlink path')) : undefined
  return { parts, size, isPad, link, isExecutable: attributes.includes('x') && !isLink }
}

export function listV1(info: Dictionary, fail: Fail): Listing {
  if (!info.has('files')) {
    const file = describe(info, [], fail)
    return { entries: [{ ...file, entry: 0, offset: 0 }], size: file.size }
  }
  const entries: Entry[] = []
  let offset = 0
  for (const [entry, value] of (listOf(info.get('files')) ?? []).entries()) {
    const given = dictionaryOf(value)
    if (!given) throw fail(`file ${entry + 1} is not a dictionary`)
    const parts = partsOf(given.get('path.utf-8')) ?? partsOf(given.get('path')) ?? []
    if (parts.length > MAX_DEPTH) throw fail(`file ${entry + 1} lies more than ${MAX_DEPTH} folders deep`)
    const file = describe(given, parts, fail)
    if (!file.isPad && parts.length === 0) throw fail(`file ${entry + 1} has no path`)
    if (!file.isPad) entries.push({ ...file, entry, offset })
    offset += file.size
  }
  return { entries, size: offset }
}

/** The pad that each file implies counts as an entry, as it does in libtorrent. */
export function listV2(info: Dictionary, pieceLength: number, fail: Fail): Listing {
  const entries: Entry[] = []
  let entry = 0
  let end = 0
  let pathBytes = 0
  function walk(folder: Dictionary | undefined, above: readonly string[], aboveBytes: number): void {
    if (!folder) throw fail('its file tree is malformed')
    for (const [key, value] of folder) {
      const node = dictionaryOf(value)
      if (key === '') throw fail('its file tree has a file with no name')
      const parts = [...above, Buffer.from(key, 'latin1').toString()]
      pathBytes += aboveBytes + key.length
      if (pathBytes > MAX_ALL_PATHS) throw fail(`its paths are longer than ${MAX_ALL_PATHS / MiB} MiB in all`)
      const given = node?.size === 1 ? dictionaryOf(node.get('')) : undefined
      if (!given) {
        walk(node, parts, aboveBytes + key.length + 1)
        continue
      }
      const file = describe(given, parts, fail)
      const root = file.size > 0 ? bytesOf(given.get('pieces root')) : undefined
      if (file.size > 0 && root?.length !== DIGEST) throw fail(`${quoted(parts.join('/'))} has no valid root`)
      const offset = file.size > 0 ? Math.ceil(end / pieceLength) * pieceLength : end
      entries.push({ ...file, root, entry, offset })
      entry += file.size % pieceLength === 0 ? 1 : 2
      end = offset + file.size
    }
  }
  walk(dictionaryOf(info.get('file tree')), [], 0)
  return { entries, size: end }
}
