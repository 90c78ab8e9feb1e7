// Lays out and writes a torrent as libtorrent does, so that both give the same files the same info hash.
import { encode, type Encodable } from '../../torrent/bencode.js'
import type { TorrentFile } from '../../torrent/types.js'
import { first } from '../../util/lists.js'
import { VERSION } from '../../util/package.js'
import { MiB } from '../../util/units.js'
import { LEAF } from '../../verify/schemes/bittorrent.js'
import type { TorrentHashes, TorrentKind, TorrentPlan } from '../../verify/torrent/make-hashes.js'

/** How `created by` starts. */
export const MAKER = 'rootget '
const LONGEST_DEFAULT_PIECE = 16 * MiB

export type NewFile = Pick<TorrentFile, 'path' | 'spelled' | 'size' | 'isExecutable'>

/** The least at which v1's hashes take no more bytes than twice the square root of the size. */
export function defaultPieceLength(size: number): number {
  let length = LEAF
  while (length < LONGEST_DEFAULT_PIECE && Math.ceil((length / 10) ** 2) < size) length *= 2
  return length
}

/** Sorts the files as a v2 tree has them, and gives each its place. */
export function planTorrent(given: readonly NewFile[], kind: TorrentKind, pieceLength: number): TorrentPlan {
  const sorted = given
    .map((file) => ({ file, key: Buffer.from(file.spelled.join('\0')) }))
    .sort((a, b) => Buffer.compare(a.key, b.key))
  const isPadded = kind !== 'v1' && given.length > 1
  let size = 0
  let entry = 0
  const files = sorted.map(({ file }) => {
    const placed = { ...file, entry: entry++, offset: size }
    size += file.size
    if (isPadded && size % pieceLength !== 0) {
      size += pieceLength - (size % pieceLength)
      entry++
    }
    return placed
  })
  return { kind, pieceLength, files, size }
}

const keyOf = (text: string | Uint8Array): string => Buffer.from(text).toString('latin1')

const describe = ({ size, isExecutable }: TorrentFile): Record<string, Encodable | undefined> => ({
  length: size,
  attr: isExecutable ? 'x' : undefined,
})

function fileList({ files, size }: TorrentPlan): Encodable[] {
  return files.flatMap((file, index) => {
    const listed = { ...describe(file), path: file.spelled.slice(1) }
    const pad = (files[index + 1]?.offset ?? size) - file.offset - file.size
    return pad > 0 ? [listed, { attr: 'p', length: pad, path: ['.pad', String(pad)] }] : [listed]
  })
}

function fileTree({ files }: TorrentPlan, { trees }: TorrentHashes): Encodable {
  const top = new Map<string, Encodable>()
  for (const file of files) {
    let node = top
    for (const key of file.spelled.slice(file.spelled.length > 1 ? 1 : 0).map(keyOf)) {
      if (!node.has(key)) node.set(key, new Map())
      node = node.get(key) as typeof top
    }
    node.set('', { ...describe(file), 'pieces root': trees.get(file)?.root })
  }
  return top
}

/** It holds no date, so the same files always give the same bytes. Each tracker is a tier. */
export function formatTorrent(
  plan: TorrentPlan,
  hashes: TorrentHashes,
  about: { trackers: readonly string[]; webSeeds: readonly string[]; isPrivate?: boolean },
): Buffer {
  const { kind, pieceLength } = plan
  const { trackers, webSeeds, isPrivate } = about
  const head = first(plan.files)
  const layers = [...hashes.trees].filter(([{ size }]) => size > pieceLength)
  return encode({
    announce: trackers[0],
    'announce-list': trackers.length > 1 ? trackers.map((url) => [url]) : undefined,
    'created by': MAKER + VERSION,
    'url-list': webSeeds.length > 0 ? webSeeds : undefined,
    'piece layers':
      kind === 'v1' ? undefined : new Map(layers.map(([, { root, layer }]) => [keyOf(root), layer])),
    info: {
      name: head.spelled[0],
      'piece length': pieceLength,
      private: isPrivate ? 1 : undefined,
      pieces: hashes.pieces,
      ...(kind !== 'v2' && (head.spelled.length > 1 ? { files: fileList(plan) } : describe(head))),
      ...(kind !== 'v1' && { 'meta version': 2, 'file tree': fileTree(plan, hashes) }),
    },
  })
}
