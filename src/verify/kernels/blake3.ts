import { BinaryTree, checkBlockSize } from './binary-tree.js'
import { lazyKernel } from './kernel.js'

interface Calls {
  leaves(length: number, firstChunk: bigint, root: boolean): void
  parents(count: number, root?: boolean): void
}

const DIGEST_BYTES = 32
const CHUNK_BYTES = 1024

const load = lazyKernel<Calls>('blake3')
const tree = new BinaryTree(load, DIGEST_BYTES)

/** The root hash, as b3sum prints it. */
export function blake3(data: Uint8Array): Uint8Array {
  if (data.length <= CHUNK_BYTES) {
    const kernel = load()
    kernel.put(data)
    kernel.calls.leaves(data.length, 0n, true)
    return kernel.take(DIGEST_BYTES)
  }
  let leftBytes = CHUNK_BYTES
  while (2 * leftBytes < data.length) leftBytes *= 2
  const halves = blake3Subtrees(data, 0, leftBytes)
  return blake3Root(halves.subarray(0, DIGEST_BYTES), halves.subarray(DIGEST_BYTES))
}

/**
 * The non-root chaining value of each `blockSize` (1024 times a power of two) bytes, joined.
 * `data` starts at chunk number `firstChunk` of its file.
 */
export function blake3Subtrees(data: Uint8Array, firstChunk: number, blockSize: number): Uint8Array {
  checkBlockSize(CHUNK_BYTES, blockSize)
  const { calls } = load()
  return tree.subtrees(data, CHUNK_BYTES, blockSize, (length, start) =>
    calls.leaves(length, BigInt(firstChunk + start / CHUNK_BYTES), false),
  )
}

/** The row above, as non-root values: pairs hashed, an odd last node promoted. */
export const blake3Parents = (row: Uint8Array): Uint8Array => tree.parents(row)

/** The root hash of a file, from the chaining values of the root's two children. */
export function blake3Root(left: Uint8Array, right: Uint8Array): Uint8Array {
  if (left.length !== DIGEST_BYTES || right.length !== DIGEST_BYTES) {
    throw new RangeError(`chaining values have ${DIGEST_BYTES} bytes, not ${left.length} and ${right.length}`)
  }
  const kernel = load()
  kernel.put(left)
  kernel.put(right, DIGEST_BYTES)
  kernel.calls.parents(2, true)
  return kernel.take(DIGEST_BYTES)
}
