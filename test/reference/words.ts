// 64-bit little-endian words as BigInts, for the references.

export const wrap = (word: bigint): bigint => BigInt.asUintN(64, word)

export function wordsOf(bytes: Uint8Array): bigint[] {
  const buffer = Buffer.from(bytes)
  return Array.from({ length: buffer.length / 8 }, (_, index) => buffer.readBigUInt64LE(8 * index))
}

export function bytesOf(...words: (bigint | number)[]): Buffer {
  const bytes = Buffer.alloc(8 * words.length)
  words.forEach((word, index) => bytes.writeBigUInt64LE(BigInt(word), 8 * index))
  return bytes
}

/** Pieces of `size` bytes; the last may be short, and empty data is one empty piece. */
export function piecesOf(data: Uint8Array, size: number): Uint8Array[] {
  const count = Math.max(1, Math.ceil(data.length / size))
  return Array.from({ length: count }, (_, index) => data.subarray(index * size, (index + 1) * size))
}

/** How many of `length` bytes lie under the left child in a binary tree. */
export function leftBytes(length: number, leafSize: number): number {
  let left = leafSize
  while (2 * left < length) left *= 2
  return left
}
