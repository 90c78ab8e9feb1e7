// Tiger and its THEX tree, slow and obvious: a few MB a second.
import { bytesOf, leftBytes, piecesOf, wordsOf, wrap } from './words.js'

const IV = [0x0123456789abcdefn, 0xfedcba9876543210n, 0xf096a5b4c3b2e187n]

const byteOf = (word: bigint, index: number) => Number((word >> BigInt(8 * index)) & 255n)

function schedule(x: bigint[]) {
  x[0] = wrap(x[0] - (x[7] ^ 0xa5a5a5a5a5a5a5a5n))
  x[1] ^= x[0]
  x[2] = wrap(x[2] + x[1])
  x[3] = wrap(x[3] - (x[2] ^ (~x[1] << 19n)))
  x[4] ^= x[3]
  x[5] = wrap(x[5] + x[4])
  x[6] = wrap(x[6] - (x[5] ^ (wrap(~x[4]) >> 23n)))
  x[7] ^= x[6]
  x[0] = wrap(x[0] + x[7])
  x[1] = wrap(x[1] - (x[0] ^ (~x[7] << 19n)))
  x[2] ^= x[1]
  x[3] = wrap(x[3] + x[2])
  x[4] = wrap(x[4] - (x[3] ^ (wrap(~x[2]) >> 23n)))
  x[5] ^= x[4]
  x[6] = wrap(x[6] + x[5])
  x[7] = wrap(x[7] - (x[6] ^ 0x0123456789abcdefn))
}

function compress(boxes: Buffer[], state: bigint[], block: Uint8Array) {
  const x = wordsOf(block)
  let [a, b, c] = state
  const entry = (box: number, byte: number) => boxes[box].readBigUInt64LE(8 * byteOf(c, byte))
  for (const multiplier of [5n, 7n, 9n]) {
    for (const word of x) {
      c ^= word
      a = wrap(a - (entry(0, 0) ^ entry(1, 2) ^ entry(2, 4) ^ entry(3, 6)))
      b = wrap((b + (entry(3, 1) ^ entry(2, 3) ^ entry(1, 5) ^ entry(0, 7))) * multiplier)
      ;[a, b, c] = [b, c, a]
    }
    schedule(x)
  }
  return [a ^ state[0], wrap(b - state[1]), wrap(c + state[2])]
}

function generateBoxes() {
  const seed = Buffer.from('Tiger - A Fast New Hash Function, by Ross Anderson and Eli Biham')
  const boxes = [0, 1, 2, 3].map(() => Buffer.from(Array.from({ length: 2048 }, (_, at) => at >> 3)))
  let state = IV
  for (let step = 0; step < 5120; step++) {
    if (step % 3 === 0) state = compress(boxes, state, seed)
    const box = boxes[step % 4]
    for (let column = 0; column < 8; column++) {
      const here = 8 * (Math.floor(step / 4) % 256) + column
      const there = 8 * byteOf(state[step % 3], column) + column
      ;[box[here], box[there]] = [box[there], box[here]]
    }
  }
  return boxes
}

const BOXES = generateBoxes()

export function referenceTiger(data: Uint8Array): Buffer {
  const zeros = Buffer.alloc((119 - (data.length % 64)) % 64)
  const padded = Buffer.concat([data, Buffer.of(1), zeros, bytesOf(8 * data.length)])
  return bytesOf(...piecesOf(padded, 64).reduce((state, block) => compress(BOXES, state, block), IV))
}

export const referenceTigerParent = (left: Uint8Array, right: Uint8Array): Buffer =>
  referenceTiger(Buffer.concat([Buffer.of(1), left, right]))

export function referenceTigerTree(data: Uint8Array, leafSize = 1024): Buffer {
  if (data.length <= leafSize) return referenceTiger(Buffer.concat([Buffer.of(0), data]))
  const split = leftBytes(data.length, leafSize)
  return referenceTigerParent(
    referenceTigerTree(data.subarray(0, split), leafSize),
    referenceTigerTree(data.subarray(split), leafSize),
  )
}
