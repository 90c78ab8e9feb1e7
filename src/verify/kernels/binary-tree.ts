// What the Tiger tree and BLAKE3 share: pairs are hashed, and an odd last node moves up as it is.
// Folding a whole row that way k times leaves the root of each run of 2^k nodes, the short last run included.
import type { Kernel } from './kernel.js'

export interface Folding {
  parents(count: number): void
}

export class BinaryTree<Calls extends Folding> {
  constructor(
    private readonly kernel: () => Kernel<Calls>,
    private readonly digestBytes: number,
  ) {}

  parents(row: Uint8Array): Uint8Array {
    const { digestBytes } = this
    if (row.length % digestBytes !== 0) {
      throw new RangeError(`a row of ${row.length} bytes does not divide into ${digestBytes}-byte nodes`)
    }
    if (row.length === 0) return new Uint8Array(0)
    const kernel = this.kernel()
    return kernel.map(row, { inputBytes: 2 * digestBytes, outputBytes: digestBytes }, (length) =>
      kernel.calls.parents(length / digestBytes),
    )
  }

  /** The root of each `blockSize` bytes, from a row that has a node for each `nodeSize` bytes. */
  fold(row: Uint8Array, nodeSize: number, blockSize: number): Uint8Array {
    for (let size = nodeSize; size < blockSize && row.length > this.digestBytes; size *= 2) {
      row = this.parents(row)
    }
    return row
  }

  /** The root of each `blockSize` bytes. `hashLeaves` turns the piece in the window into leaf hashes. */
  subtrees(
    data: Uint8Array,
    leafSize: number,
    blockSize: number,
    hashLeaves: (length: number, start: number) => void,
  ): Uint8Array {
    const kernel = this.kernel()
    // The levels that fit in the window are folded there, so that few nodes are copied out.
    let nodeSize = leafSize
    while (nodeSize < blockSize && 2 * nodeSize <= kernel.window.length) nodeSize *= 2
    const row = kernel.map(data, { inputBytes: nodeSize, outputBytes: this.digestBytes }, (length, start) => {
      hashLeaves(length, start)
      for (let size = leafSize; size < nodeSize && size < length; size *= 2) {
        kernel.calls.parents(Math.ceil(length / size))
      }
    })
    return this.fold(row, nodeSize, blockSize)
  }
}

export function checkBlockSize(leafSize: number, blockSize: number): void {
  if (!Number.isSafeInteger(leafSize) || leafSize < 1) {
    throw new RangeError(`the leaf size must be a positive whole number, not ${leafSize}`)
  }
  let size = leafSize
  while (size < blockSize) size *= 2
  if (size !== blockSize || size === Infinity) {
    throw new RangeError(`the block size must be ${leafSize} times a power of two, not ${blockSize}`)
  }
}
