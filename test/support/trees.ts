import { piecesOf } from '../../src/util/ranges.js'
import { openTree } from '../../src/verify/trees/tree-files.js'

export const never = new AbortController().signal

/** A tree file in memory, which counts what is read of it. */
export function treeFile(bytes: Uint8Array) {
  const file = {
    bytesRead: 0,
    async read({ start, end }) {
      const part = bytes.subarray(start, end)
      file.bytesRead += part.length
      return { bytes: part, total: bytes.length }
    },
  }
  return file
}

/** Opens a tree file and loads all of it. */
export async function loadAll(root, size, bytes) {
  const offer = await openTree(root, size, treeFile(bytes), never)
  const tree = offer.createTree()
  for (const range of piecesOf({ start: 0, end: offer.size }, 700_001)) await tree.load(offer, range, never)
  return tree
}

export const bytesOfView = (view) => Buffer.from(view.read({ start: 0, end: view.length }))
