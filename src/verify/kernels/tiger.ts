import { BinaryTree, checkBlockSize, type Folding } from './binary-tree.js'
import { type Absorbing, lazyKernel } from './kernel.js'

interface Calls extends Absorbing, Folding {
  begin(): void
  leaves(length: number, leafSize: number): void
}

const DIGEST_BYTES = 24
const LEAF_PREFIX = [0]

const load = lazyKernel<Calls>('tiger')
const tree = new BinaryTree(load, DIGEST_BYTES)

function hashMessage(data: Uint8Array, prefix?: number[]): Uint8Array {
  const kernel = load()
  kernel.calls.begin()
  kernel.absorb(data, prefix)
  return kernel.take(DIGEST_BYTES)
}

export const tiger = (data: Uint8Array): Uint8Array => hashMessage(data)

/**
 * The THEX root of each `blockSize` (`leafSize` times a power of two) bytes, joined.
 * The last block may be short, and empty data is one empty leaf.
 */
export function tigerSubtrees(data: Uint8Array, leafSize: number, blockSize: number): Uint8Array {
  checkBlockSize(leafSize, blockSize)
  const { calls, window } = load()
  // The kernel hashes leaves two at a time, and writes their digests over them.
  if (leafSize >= DIGEST_BYTES && 2 * leafSize <= window.length) {
    return tree.subtrees(data, leafSize, blockSize, (length) => calls.leaves(length, leafSize))
  }
  const count = Math.max(1, Math.ceil(data.length / leafSize))
  const row = new Uint8Array(count * DIGEST_BYTES)
  for (let index = 0; index < count; index++) {
    const leaf = data.subarray(index * leafSize, (index + 1) * leafSize)
    row.set(hashMessage(leaf, LEAF_PREFIX), index * DIGEST_BYTES)
  }
  return tree.fold(row, leafSize, blockSize)
}

/** The row above: pairs hashed, an odd last node promoted. */
export const tigerParents = (row: Uint8Array): Uint8Array => tree.parents(row)
