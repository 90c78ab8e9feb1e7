// Opens tree files, which are read by range and trusted only as far as they fold up to the root.
import { open } from 'node:fs/promises'
import { readFully } from '../../util/disk.js'
import { fileError, FormatError, throwIfInterrupted, VerificationError } from '../../util/errors.js'
import { itemAt } from '../../util/lists.js'
import { lengthOf, overlap, piecesOf, type ByteRange } from '../../util/ranges.js'
import { KiB, MiB } from '../../util/units.js'
import { Chain } from '../chain/chain.js'
import { sizeInChain } from '../chain/format.js'
import { ChainOffer } from '../chain/offer.js'
import { Folder } from '../hashing/row-folder.js'
import { openLooseTree } from './loose-tree.js'
import { isChained, schemeOf, treeSchemeOf } from '../roots.js'
import type { TreeBytes, TreeForm } from '../scheme.js'
import { levelsBetween, rowLayout, Shape, spanOf } from './shape.js'
import { LevelOffer, LevelTree, storeNodes } from './level-tree.js'
import type { Root, TreeFile, TreeOffer, TreeView, VerifiedTree } from '../types.js'
import { sameBytes } from '../checkers/verdict.js'

/** Read first. It holds any header, and all of a small tree. */
const HEAD_BYTES = 8 * KiB
/** A gap this small costs less than another request. */
const MAX_GAP = 4 * KiB
const MAX_READ = MiB
/** Finer blocks would cost more in hashes than they save in data. */
const MIN_BLOCK = 16 * KiB
/** For a row that can only be checked whole: DC's bare row, and Dmedia's list. */
export const MAX_ROW_BYTES = 16 * MiB

const bufferOf = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)

async function readExactly(
  file: TreeFile,
  head: Buffer,
  range: ByteRange,
  signal: AbortSignal,
): Promise<Buffer> {
  const rest = { start: Math.max(range.start, head.length), end: range.end }
  const pieces = await Promise.all(
    [...piecesOf(rest, MAX_READ)].map(async (piece) => {
      const { bytes } = await file.read(piece, signal)
      if (bytes.length !== lengthOf(piece)) throw new FormatError('its tree file is shorter than it said')
      return bytes
    }),
  )
  return Buffer.concat([head.subarray(range.start, range.end), ...pieces])
}

/** Reads the start of a tree file. */
export async function bytesOfTree(file: TreeFile, signal: AbortSignal): Promise<TreeBytes> {
  const { bytes, total } = await file.read({ start: 0, end: HEAD_BYTES }, signal)
  const head = bufferOf(bytes)
  if (head.length !== Math.min(total, HEAD_BYTES))
    throw new FormatError('its tree file is shorter than it said')
  return { head, total, read: (range) => readExactly(file, head, range, signal) }
}

/** Where the top row ends in a file like our own, if a first read is better made there than at the start. */
function endOfTop(root: Root, size: number | undefined): number | undefined {
  const scheme = isChained(root) ? undefined : treeSchemeOf(root)
  if (!scheme?.isTopLast || size === undefined) return undefined
  const { length } = scheme.layout(new Shape(scheme, size), 0)
  return length > HEAD_BYTES ? length : undefined
}

/** Reads what comes before `end`, in place of the start. The file that it gives does not ask for that again. */
async function readUpTo(end: number, file: TreeFile, signal: AbortSignal): Promise<[TreeFile, TreeBytes]> {
  const at = end - HEAD_BYTES
  const { bytes, total } = await file.read({ start: at, end }, signal)
  const knowing: TreeFile = {
    read: (range, stop) =>
      range.start >= at && range.end <= at + bytes.length
        ? Promise.resolve({ bytes: bytes.subarray(range.start - at, range.end - at), total })
        : file.read(range, stop),
  }
  const head = Buffer.alloc(0)
  return [knowing, { head, total, read: (range) => readExactly(knowing, head, range, signal) }]
}

/** Reads ranges of `body`, which is pieces of a file joined, in few requests. */
export function fetcher(file: TreeFile, head: Buffer, body: ByteRange[]): LevelOffer['fetch'] {
  async function read(range: ByteRange, signal: AbortSignal): Promise<Buffer> {
    const reads: Promise<Buffer>[] = []
    let at = 0
    for (const piece of body) {
      const part = overlap(piece, {
        start: piece.start + range.start - at,
        end: piece.start + range.end - at,
      })
      if (part) reads.push(readExactly(file, head, part, signal))
      at += lengthOf(piece)
    }
    return Buffer.concat(await Promise.all(reads))
  }
  return async (ranges, signal) => {
    const spans: { start: number; end: number }[] = []
    for (const { start, end } of ranges.toSorted((a, b) => a.start - b.start)) {
      const last = spans.at(-1)
      if (last && start - last.end <= MAX_GAP) last.end = Math.max(last.end, end)
      else spans.push({ start, end })
    }
    const contents = await Promise.all(spans.map((span) => read(span, signal)))
    return ({ start, end }) => {
      const index = spans.findLastIndex((span) => span.start <= start)
      const span = spans[index]
      if (!span) throw new RangeError(`byte ${start} of the tree was not fetched`)
      return itemAt(contents, index).subarray(start - span.start, end - span.start)
    }
  }
}

/** The level whose nodes check blocks, given the lowest that a tree file has. */
function blockLevel(shape: Shape, lowest: number): number {
  let level = lowest
  while (level < Math.min(shape.top, shape.scheme.blockLevel) && spanOf(shape.scheme, level) < MIN_BLOCK)
    level++
  return level
}

function requireSmallRow(bytes: number): void {
  if (bytes > MAX_ROW_BYTES) throw new FormatError(`it is one row of more than ${MAX_ROW_BYTES / MiB} MiB`)
}

/** A bare row says nothing until all of it is folded. */
async function offerOfRow(root: Root, shape: Shape, level: number, file: TreeBytes): Promise<LevelOffer> {
  requireSmallRow(file.total)
  const layout = rowLayout('bare THEX row', shape, levelsBetween(level, shape.top + 1))
  const rows = Buffer.alloc(layout.length)
  const store = { write: (at: number, bytes: Uint8Array) => rows.set(bytes, at) }
  const folder = new Folder(shape.scheme, level, 0, (...nodes) =>
    storeNodes(store, layout, shape.scheme.digestBytes, ...nodes),
  )
  folder.push(await file.read({ start: 0, end: file.total }))
  folder.finish(shape)
  const fetch: LevelOffer['fetch'] = () => Promise.resolve(({ start, end }) => rows.subarray(start, end))
  return new LevelOffer(root, shape, blockLevel(shape, level), layout, fetch)
}

/** Checks the root's own row, if the layout has one, and the root's children. */
async function checkTop(offer: LevelOffer, signal: AbortSignal): Promise<void> {
  const { root, shape, nodes } = offer
  for (const { at } of nodes.locate(shape.top, { start: 0, end: 1 })) {
    const range = { start: at, end: at + root.digest.length }
    if (!sameBytes((await offer.fetch([range], signal))(range), root.digest)) {
      throw new VerificationError('its tree does not match the root')
    }
  }
  if (nodes.bottom === shape.top) return
  const top = new LevelTree(root, shape, shape.top - 1)
  await top.load(offer, { start: 0, end: shape.size }, signal).finally(() => top.close())
}

/** Rejects with a FormatError for what is no tree file of this file, and a VerificationError for a false one. */
export async function openTree(
  root: Root,
  size: number | undefined,
  offered: TreeFile,
  signal: AbortSignal,
): Promise<TreeOffer> {
  const end = endOfTop(root, size)
  const [file, bytes] = end
    ? await readUpTo(end, offered, signal)
    : [offered, await bytesOfTree(offered, signal)]
  if (isChained(root))
    return new ChainOffer(root, sizeInChain(bytes, size), (range, stop) =>
      readExactly(file, bytes.head, range, stop),
    )
  const form: TreeForm = await treeSchemeOf(root).recognize(bytes, size)
  if ('irregular' in form) return openLooseTree(root, form.size, bytes)
  const shape = new Shape(form.scheme ?? treeSchemeOf(root), form.size)
  if (shape.scheme.isList) requireSmallRow(bytes.total)
  const offer =
    'layout' in form
      ? new LevelOffer(
          root,
          shape,
          blockLevel(shape, form.layout.bottom),
          form.layout,
          fetcher(file, bytes.head, form.body),
        )
      : await offerOfRow(root, shape, form.onlyLevel, bytes)
  await checkTop(offer, signal)
  return offer
}

/** The tree in which the whole file is one block. It needs no tree file. */
export function rootOnlyTree(root: Root, size: number): VerifiedTree {
  if (isChained(root)) return new Chain(root, size)
  const shape = new Shape(treeSchemeOf(root), size)
  return new LevelTree(root, shape, shape.top)
}

/** A file this small is checked against the root alone. */
export function needsNoTree(root: Root, size: number): boolean {
  const scheme = schemeOf(root)
  return size <= Math.max(scheme.isLoose ? 0 : 64 * KiB, scheme.leafSize)
}

/** It holds no descriptor between reads. */
export function localTreeFile(path: string): TreeFile {
  return {
    async read({ start, end }) {
      try {
        const file = await open(path)
        try {
          const { size } = await file.stat()
          const bytes = Buffer.alloc(Math.max(0, Math.min(end, size) - start))
          return { bytes: bytes.subarray(0, await readFully(file, bytes, start)), total: size }
        } finally {
          await file.close()
        }
      } catch (error) {
        throw fileError(error, `read ${path}`)
      }
    },
  }
}

/** The whole of a tree file, in pieces. */
export function* treeBytes(view: TreeView): Generator<Uint8Array> {
  for (const piece of piecesOf({ start: 0, end: view.length }, MAX_READ)) yield view.read(piece)
}

/** How much data's hashes are loaded in one go, which bounds the memory that loading takes. */
export const loadWindow = (tree: VerifiedTree): number =>
  Math.max(16 * MiB, 2 ** Math.ceil(Math.log2(tree.blockSize)) * 1024)

/** All of the tree in a file that this node saved, which the caller closes. A chain is taken as it was saved. */
export async function loadTreeFile(
  root: Root,
  size: number,
  path: string,
  signal: AbortSignal,
): Promise<VerifiedTree> {
  const offer = await openTree(root, size, localTreeFile(path), signal)
  if (offer instanceof ChainOffer)
    return new Chain(root, size, Buffer.concat([await offer.states(signal), root.digest]))
  const tree = offer.createTree()
  try {
    for (const range of piecesOf({ start: 0, end: size }, loadWindow(tree))) {
      throwIfInterrupted(signal)
      await tree.load(offer, range, signal)
    }
    return tree
  } catch (error) {
    tree.close()
    throw error
  }
}
