// Computes a new torrent's hashes, in one pass over its byte space.
import { clearPadding, extentOf, filesOver } from '../../torrent/layout.js'
import type { Metainfo, TorrentFile } from '../../torrent/types.js'
import { BufferPool } from '../../util/buffer-pool.js'
import { throwIfInterrupted } from '../../util/errors.js'
import { lengthOf, overlap, piecesOf, type ByteRange } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import { expectWork, hashJob } from '../hashing/pool.js'
import { DIGEST, fold } from '../schemes/bittorrent.js'
import { hashNodes, levelsOf } from './piece-layer.js'

export type TorrentKind = 'v1' | 'v2' | 'hybrid'

export interface TorrentPlan extends Pick<Metainfo, 'files' | 'size' | 'pieceLength'> {
  readonly kind: TorrentKind
}

export interface TorrentHashes {
  /** Nothing for pure v2. */
  readonly pieces: Uint8Array | undefined
  /** For each file that is not empty, unless it is pure v1. */
  readonly trees: ReadonlyMap<TorrentFile, { readonly root: Uint8Array; readonly layer: Uint8Array }>
}

const SHA1_BYTES = 20

/** `read` fills `into` from `position` of a file. It is called in order, and never twice at once. */
export async function makeHashes(
  plan: TorrentPlan,
  read: (file: TorrentFile, into: Uint8Array, position: number) => Promise<void>,
  { signal, onProgress }: { signal?: AbortSignal; onProgress?: (bytes: number) => void } = {},
): Promise<TorrentHashes> {
  const { kind, size, pieceLength } = plan
  const count = Math.ceil(size / pieceLength)
  const pieces = kind === 'v2' ? undefined : new Uint8Array(count * SHA1_BYTES)
  const nodes = kind === 'v1' ? undefined : new Uint8Array(count * DIGEST)
  const partsOf = (
    range: ByteRange,
    data: Uint8Array,
  ): { file: TorrentFile; start: number; bytes: Uint8Array }[] =>
    filesOver(plan, range).map((file) => {
      const { start, end } = overlap(range, extentOf(file)) ?? range
      return { file, start, bytes: data.subarray(start - range.start, end - range.start) }
    })
  async function hashV1(range: ByteRange, data: Uint8Array): Promise<void> {
    pieces?.set(
      await hashJob({ algorithm: 'sha-1', pieceLength, data }),
      (range.start / pieceLength) * SHA1_BYTES,
    )
  }
  async function hashV2(range: ByteRange, data: Uint8Array): Promise<void> {
    for (const { file, start, bytes } of nodes ? partsOf(range, data) : []) {
      const { level } = levelsOf(file.size, pieceLength)
      nodes?.set(await hashNodes(bytes, file.size, level), (start / pieceLength) * DIGEST)
    }
  }

  const step = Math.max(pieceLength, MiB)
  const ahead = Math.max(2, (32 * MiB) / step)
  const buffers = new BufferPool(ahead * step)
  const running: Promise<unknown>[] = []
  let hashed = 0
  expectWork(size)
  try {
    for (const range of piecesOf({ start: 0, end: size }, step)) {
      if (running.length >= ahead) await running.shift()
      throwIfInterrupted(signal)
      const data = await buffers.acquire(lengthOf(range))
      for (const { file, start, bytes } of partsOf(range, data)) {
        await read(file, bytes, start - file.offset)
        onProgress?.((hashed += bytes.length))
      }
      clearPadding(plan, range.start, data)
      running.push(Promise.all([hashV1(range, data), hashV2(range, data)]).then(() => buffers.release(data)))
    }
    await Promise.all(running)
  } finally {
    await Promise.allSettled(running)
  }

  const trees = new Map<TorrentFile, { root: Uint8Array; layer: Uint8Array }>()
  for (const file of plan.files) {
    if (!nodes || file.size === 0) continue
    const { level, top } = levelsOf(file.size, pieceLength)
    const end = Math.ceil(extentOf(file).end / pieceLength)
    const layer = nodes.subarray((file.offset / pieceLength) * DIGEST, end * DIGEST)
    trees.set(file, { root: fold(layer, level, top), layer })
  }
  return { pieces, trees }
}
