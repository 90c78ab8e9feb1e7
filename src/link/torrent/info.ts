// A torrent's `info` dictionary: v1, v2 or both.
import { hash } from 'node:crypto'
import { bytesOf, decode, dictionaryOf, integerOf, textOf, type Dictionary } from '../../torrent/bencode.js'
import type { Metainfo, TorrentFile } from '../../torrent/types.js'
import { ExitCode, FormatError } from '../../util/errors.js'
import { zip } from '../../util/lists.js'
import { quoted } from '../../util/text.js'
import { GiB, MiB } from '../../util/units.js'
import { LEAF } from '../../verify/schemes/bittorrent.js'
import { MAX_PATH_BYTES } from '../names.js'
import { tooLarge } from '../text.js'
import { listV1, listV2, type Entry, type Fail, type Listing } from './entries.js'
import { folderOf, foldersOf, safeName, safePath, withoutClashes } from './paths.js'

export const MAX_INFO_BYTES = 32 * MiB
export const MAX_PIECE_LENGTH = GiB
export const MAX_PIECES = 2 ** 21
const SHA1_BYTES = 20

export const failureOf =
  (source: string, exitCode: number = ExitCode.badTorrent): Fail =>
  (why) =>
    new FormatError(`${source} is not a usable torrent: ${why}`, exitCode)

export function decodeDictionary(bytes: Uint8Array, source: string): Dictionary {
  let dictionary: Dictionary | undefined
  try {
    dictionary = dictionaryOf(decode(bytes))
  } catch (error) {
    throw error instanceof FormatError ? failureOf(source, ExitCode.badBencode)(error.message) : error
  }
  if (!dictionary) throw failureOf(source)('it is not a dictionary')
  return dictionary
}

/** v1's listing, with v2's roots. Empty files are in no piece, so they need not agree. */
function joined(v1: Listing, v2: Listing, name: string, pieceLength: number, fail: Fail): Listing {
  const differ = (): Error => fail('its v1 and v2 parts describe different files')
  const rooted = v2.entries.filter(({ size }) => size > 0).values()
  const entries = v1.entries.map((file) => {
    if (file.size === 0) return file
    const other = rooted.next().value
    const path = file.parts.length > 0 ? file.parts.join('/') : name
    if (other?.size !== file.size || other.offset !== file.offset || other.parts.join('/') !== path)
      throw differ()
    return { ...file, root: other.root }
  })
  if (!rooted.next().done || Math.ceil(v1.size / pieceLength) !== Math.ceil(v2.size / pieceLength))
    throw differ()
  return { entries, size: v1.size }
}

/** A root does not bind the size, so only this keeps one layer from standing for two files. */
function requireOneSizeForEachRoot(entries: readonly Entry[], fail: Fail): void {
  const sizes = new Map<string, number>()
  for (const { root, size } of entries) {
    if (!root) continue
    const key = Buffer.from(root).toString('hex')
    if ((sizes.get(key) ?? size) !== size) throw fail('two files of different sizes have one root')
    sizes.set(key, size)
  }
}

function filesOf(
  entries: readonly Entry[],
  { name, spelled, isFolder }: { name: string; spelled: string; isFolder: boolean },
  fail: Fail,
): TorrentFile[] {
  const wanted = entries.map(({ parts }) => (isFolder ? safePath(name, parts) : name))
  const tooLong = wanted.find((path) => Buffer.byteLength(path) > MAX_PATH_BYTES)
  if (tooLong) throw fail(`the path ${quoted(tooLong)} is longer than ${MAX_PATH_BYTES} bytes`)
  const paths = withoutClashes(wanted)
  const known = entries.some(({ link }) => link) ? new Set([...paths, ...foldersOf(paths)]) : undefined
  /** A target counts from the torrent's folder, but some makers count from the link's. */
  function targetOf(path: string, link: readonly string[]): string {
    const [fromTop, fromLink] = [safePath(name, link), safePath(folderOf(path), link)]
    return !known?.has(fromTop) && fromLink !== path && known?.has(fromLink) ? fromLink : fromTop
  }
  return zip(entries, paths).map(([{ entry, parts, size, offset, root, isExecutable, link }, path]) => ({
    entry,
    path,
    spelled: isFolder ? [spelled, ...parts] : [spelled],
    size,
    offset,
    ...(root && { root }),
    ...(isExecutable && { isExecutable }),
    ...(link?.length ? { linkTo: targetOf(path, link) } : {}),
  }))
}

export function metainfoOf(dictionary: Dictionary, source: string): Metainfo {
  const fail = failureOf(source)
  const info = dictionary.raw
  if (info.length > MAX_INFO_BYTES) throw fail(`its metadata is larger than ${MAX_INFO_BYTES / MiB} MiB`)
  const version = integerOf(dictionary.get('meta version')) ?? 1
  if (version > 2) throw fail(`it is of version ${version}, and rootget knows 1 and 2`)
  const isV2 = version === 2
  const pieces = bytesOf(dictionary.get('pieces'))
  if (!isV2 && !pieces) throw fail('it has no piece hashes')
  const pieceLength = integerOf(dictionary.get('piece length')) ?? 0
  if (pieceLength <= 0) throw fail('it has no valid piece length')
  if (pieceLength > MAX_PIECE_LENGTH) throw fail(`its pieces are longer than ${MAX_PIECE_LENGTH / GiB} GiB`)
  if (isV2 && (pieceLength < LEAF || !Number.isInteger(Math.log2(pieceLength))))
    throw fail(`its piece length, ${pieceLength}, is not a power of two from ${LEAF}`)
  const given = textOf(dictionary.get('name.utf-8')) ?? textOf(dictionary.get('name'))
  if (given === undefined) throw fail('it has no name')

  const tree = isV2 ? listV2(dictionary, pieceLength, fail) : undefined
  const list = tree && !pieces ? tree : listV1(dictionary, fail)
  const { entries, size } = tree && pieces ? joined(list, tree, given, pieceLength, fail) : list
  if (!entries.some((file) => file.size > 0)) throw fail('it holds no data')
  const count = Math.ceil(size / pieceLength)
  if (count > MAX_PIECES) throw fail(`it has more than ${MAX_PIECES} pieces`)
  if (pieces && pieces.length !== count * SHA1_BYTES)
    throw fail(
      `it has ${pieces.length} bytes of piece hashes, and its ${count} pieces need ${count * SHA1_BYTES}`,
    )
  requireOneSizeForEachRoot(entries, fail)

  // Pure v2 has no other mark of a lone file than a tree that holds just that.
  const [lone, ...deeper] = !pieces && entries.length === 1 ? (entries[0]?.parts ?? []) : []
  const isFolder = pieces ? dictionary.has('files') : lone === undefined || deeper.length > 0
  const spelled = isFolder ? given : (lone ?? given)
  const v1 = pieces && hash('sha1', info)
  const v2 = isV2 ? hash('sha256', info) : undefined
  const name = safeName(spelled) ?? v1 ?? hash('sha256', info)
  return {
    ...(pieces && { v1, pieces }),
    ...(isV2 && { v2 }),
    info,
    name,
    isFolder,
    isPrivate: (integerOf(dictionary.get('private')) ?? 0) !== 0,
    pieceLength,
    size,
    files: filesOf(entries, { name, spelled, isFolder }, fail),
  }
}

/** Reads the bytes that an info hash stands for. Throws a FormatError with exit code 25 or 26. */
export function readInfo(info: Uint8Array, source = 'the metadata'): Metainfo {
  if (info.length > MAX_INFO_BYTES) throw tooLarge(source, ExitCode.badTorrent, MAX_INFO_BYTES)
  const dictionary = decodeDictionary(info, source)
  if (dictionary.raw.length < info.length) throw failureOf(source)('bytes follow its dictionary')
  return metainfoOf(dictionary, source)
}
