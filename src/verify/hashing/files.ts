// Computes the root, or the whole tree, of a file or a stream.
import { createHash, hash } from 'node:crypto'
import type { FileHandle } from 'node:fs/promises'
import { swallow } from '../../util/debug-log.js'
import { BufferPool } from '../../util/buffer-pool.js'
import { readFully } from '../../util/disk.js'
import { throwIfInterrupted, UsageError } from '../../util/errors.js'
import { lengthOf, piecesOf } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import type { Chain } from '../chain/chain.js'
import { ChainRecorder } from '../chain/recorder.js'
import { Folder, jobBytes } from './row-folder.js'
import type { Fingerprints } from './fingerprints.js'
import { cryptoName } from './jobs.js'
import { NodeStore } from '../trees/node-store.js'
import { expectWork, hashFileJob, hashJob } from './pool.js'
import { changedError, piecesOfFile, withFile, withRegularFile } from './reading.js'
import { quickerBlake3, type Blake3Hasher } from '../kernels/blake3-native.js'
import { DEFAULT_SCHEME, makeRoot, schemeOf, treeSchemeOf } from '../roots.js'
import { nodesOf, Shape } from '../trees/shape.js'
import { LevelTree, storeNodes } from '../trees/level-tree.js'
import type { ChecksumAlgorithm, Root, SchemeName, VerifiedTree } from '../types.js'

export interface HashOptions {
  /** Default: `fuchsia`. */
  scheme?: SchemeName
  /** THEX only. Default: 1024. */
  leafSize?: number
  signal?: AbortSignal
  /** Gets the count of bytes hashed so far. */
  onProgress?: (bytes: number) => void
}

interface BuildOptions extends HashOptions {
  /** Gets the fingerprints of the very bytes that are hashed. */
  fingerprints?: Fingerprints
}

export interface Hashed {
  readonly root: Root
  readonly size: number
}

const buffers = new BufferPool(32 * MiB)
const JOBS_AHEAD = 32
/** Long enough that the next read, on another thread, is done in time. */
const NATIVE_PIECE_BYTES = 2 * MiB

/** Runs jobs side by side, and hands over their results in order. */
class InOrder {
  readonly #running: Promise<{ row: Uint8Array; end: number }>[] = []

  constructor(
    private readonly options: HashOptions,
    private readonly take: (row: Uint8Array) => void,
  ) {}

  /** `end` is where the job's data ends. */
  async add(end: number, hashing: Promise<Uint8Array>): Promise<void> {
    const job = hashing.then((row) => ({ row, end }))
    job.catch(swallow)
    this.#running.push(job)
    await this.drain(JOBS_AHEAD)
  }

  async drain(left = 0): Promise<void> {
    while (this.#running.length > left) {
      const oldest = this.#running.shift()
      if (!oldest) break
      const { row, end } = await oldest
      throwIfInterrupted(this.options.signal)
      this.take(row)
      this.options.onProgress?.(end)
    }
  }

  async settle(): Promise<void> {
    await Promise.allSettled(this.#running)
  }
}

async function foldFile(
  file: FileHandle,
  path: string,
  shape: Shape,
  level: number,
  options: BuildOptions,
  onNodes?: ConstructorParameters<typeof Folder>[3],
): Promise<Root> {
  const { scheme = DEFAULT_SCHEME, leafSize, signal, fingerprints } = options
  const { size } = shape
  const folder = new Folder(shape.scheme, level, 0, onNodes)
  const jobs = new InOrder(options, (row) => folder.push(row))
  expectWork(size)
  try {
    for (const piece of size > 0
      ? piecesOf({ start: 0, end: size }, jobBytes(shape.scheme))
      : [{ start: 0, end: 0 }]) {
      let data: Uint8Array | undefined
      const read = async (): Promise<Uint8Array> => {
        data = await buffers.acquire(lengthOf(piece), signal)
        if ((await readFully(file, data, piece.start)) < data.length) throw changedError(path)
        return data
      }
      const job = {
        scheme,
        leafSize,
        size,
        offset: piece.start,
        level,
        fingerprints,
        file: { fd: file.fd, length: lengthOf(piece) },
      }
      await jobs.add(
        piece.end,
        hashFileJob(job, read).finally(() => data && buffers.release(data)),
      )
    }
    await jobs.drain()
  } finally {
    await jobs.settle()
  }
  if ((await file.stat()).size !== size) throw changedError(path)
  return makeRoot(scheme, folder.finish(shape), leafSize)
}

/** Whether a plain SHA-256 is asked for. Throws if it comes with a leaf size. */
function wantsChain({ scheme, leafSize }: HashOptions): boolean {
  if (scheme === 'sha256') schemeOf({ scheme, leafSize })
  return scheme === 'sha256'
}

async function plainSha256(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  { signal, onProgress }: HashOptions,
): Promise<Hashed> {
  const digest = createHash('sha256')
  let size = 0
  for await (const chunk of chunks) {
    throwIfInterrupted(signal)
    digest.update(chunk)
    size += chunk.length
    onProgress?.(size)
  }
  return { root: makeRoot('sha256', new Uint8Array(digest.digest())), size }
}

async function nativeRoot(
  hasher: Blake3Hasher,
  file: FileHandle,
  path: string,
  size: number,
  { signal, onProgress }: HashOptions,
): Promise<Root> {
  let hashed = 0
  for await (const piece of piecesOfFile(file, NATIVE_PIECE_BYTES)) {
    throwIfInterrupted(signal)
    hashed += piece.length
    if (hashed > size) break
    hasher.update(piece)
    onProgress?.(hashed)
  }
  if (hashed !== size || (await file.stat()).size !== size) throw changedError(path)
  return makeRoot('blake3', new Uint8Array(hasher.digestBuffer()))
}

/** The root of a file. */
export async function hashFile(path: string, options: HashOptions = {}): Promise<Hashed> {
  if (wantsChain(options)) {
    return withFile(path, (file, size) =>
      plainSha256(
        size === undefined ? file.createReadStream({ autoClose: false }) : piecesOfFile(file),
        options,
      ),
    )
  }
  const scheme = treeSchemeOf({ ...options, scheme: options.scheme ?? DEFAULT_SCHEME })
  return withFile(path, async (file, size) => {
    if (size === undefined) return hashStream(file.createReadStream({ autoClose: false }), options)
    const hasher = options.scheme === 'blake3' && quickerBlake3(size)
    if (hasher) return { root: await nativeRoot(hasher, file, path, size, options), size }
    const shape = new Shape(scheme, size)
    return { root: await foldFile(file, path, shape, shape.hashLevel(Infinity), options), size }
  })
}

/** The root of a few bytes, hashed on this thread. */
export function hashBytes(
  data: Uint8Array,
  { scheme: name = DEFAULT_SCHEME, leafSize }: HashOptions = {},
): Root {
  if (wantsChain({ scheme: name, leafSize }))
    return makeRoot(name, new Uint8Array(hash('sha256', data, 'buffer')))
  const shape = new Shape(treeSchemeOf({ scheme: name, leafSize }), data.length)
  const level = shape.hashLevel(Infinity)
  const folder = new Folder(shape.scheme, level)
  folder.push(nodesOf(shape, data, 0, level))
  return makeRoot(name, folder.finish(shape), leafSize)
}

/** The root of all that a stream gives. */
export async function hashStream(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  options: HashOptions = {},
): Promise<Hashed> {
  if (wantsChain(options)) return plainSha256(chunks, options)
  const { scheme: name = DEFAULT_SCHEME, leafSize, signal } = options
  const scheme = treeSchemeOf({ scheme: name, leafSize })
  const step = jobBytes(scheme)
  let folder = new Folder(scheme, scheme.blockLevel)
  const jobs = new InOrder(options, (row) => folder.push(row))
  let offset = 0
  let filled = 0
  let buffer: Uint8Array | undefined
  const submit = (from: Uint8Array, size: number, level: number): Promise<void> => {
    const data = from.subarray(0, filled)
    const job = { scheme: name, leafSize, size, offset, level, data }
    buffer = undefined
    offset += filled
    filled = 0
    return jobs.add(
      offset,
      hashJob(job).finally(() => buffers.release(data)),
    )
  }
  try {
    buffer = await buffers.acquire(step, signal)
    for await (let chunk of chunks) {
      throwIfInterrupted(signal)
      while (chunk.length > 0) {
        // A full buffer waits for the next byte, since the last one is hashed knowing the size.
        if (buffer && filled === step) await submit(buffer, Infinity, scheme.blockLevel)
        buffer ??= await buffers.acquire(step, signal)
        const part = chunk.subarray(0, step - filled)
        buffer.set(part, filled)
        filled += part.length
        chunk = chunk.subarray(part.length)
      }
    }
    const shape = new Shape(scheme, offset + filled)
    if (offset === 0) folder = new Folder(scheme, shape.hashLevel(Infinity))
    await submit(buffer, shape.size, shape.hashLevel(Infinity))
    await jobs.drain()
    return { root: makeRoot(name, folder.finish(shape), leafSize), size: shape.size }
  } finally {
    if (buffer) buffers.release(buffer)
  }
}

/** The chain of SHA-256 states of a file. */
export function buildChain(
  path: string,
  { signal, onProgress, fingerprints }: BuildOptions = {},
): Promise<Chain> {
  return withRegularFile(path, async (file, size) => {
    const chain = await new ChainRecorder(file, path, size, { fingerprints }).finish(signal, onProgress)
    if ((await file.stat()).size !== size) throw changedError(path)
    return chain
  })
}

/** The complete tree of a file, which the caller closes. `depth` counts rows, and is for THEX only. */
export async function buildTree(
  path: string,
  options: BuildOptions & { depth?: number } = {},
): Promise<VerifiedTree> {
  const { depth, scheme: name = DEFAULT_SCHEME } = options
  const scheme = wantsChain(options) ? undefined : treeSchemeOf({ ...options, scheme: name })
  if (depth !== undefined && !scheme?.withLeafSize) {
    throw new UsageError(`only the THEX schemes have a choice of depth, not ${name}`)
  }
  if (depth !== undefined && !(Number.isInteger(depth) && depth >= 1)) {
    throw new UsageError(`the depth must be 1 or more, not ${depth}`)
  }
  if (!scheme) return buildChain(path, options)
  return withRegularFile(path, async (file, size) => {
    const shape = new Shape(scheme, size)
    const bottom =
      depth === undefined ? Math.min(scheme.blockLevel, shape.top) : Math.max(0, shape.top + 1 - depth)
    const layout = scheme.layout(shape, bottom)
    const store = new NodeStore(layout.length)
    try {
      const root = await foldFile(
        file,
        path,
        shape,
        shape.hashLevel(bottom),
        options,
        (level, first, row) => {
          if (level >= bottom) storeNodes(store, layout, scheme.digestBytes, level, first, row)
        },
      )
      return new LevelTree(root, shape, bottom, store)
    } catch (error) {
      store.close()
      throw error
    }
  })
}

/** The plain hash of a whole file, in hex. */
export function checksumFile(
  path: string,
  algorithm: ChecksumAlgorithm,
  signal?: AbortSignal,
  onProgress?: (bytes: number) => void,
): Promise<string> {
  return withFile(path, async (file) => {
    const digest = createHash(cryptoName(algorithm))
    let hashed = 0
    for await (const piece of piecesOfFile(file)) {
      throwIfInterrupted(signal)
      digest.update(piece)
      hashed += piece.length
      onProgress?.(hashed)
    }
    return digest.digest('hex')
  })
}
