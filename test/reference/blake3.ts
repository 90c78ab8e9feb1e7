// BLAKE3 as a plain recursive tree. Unlike a library's digest function, it gives the inner nodes too.
import { leftBytes, piecesOf } from './words.js'

const IV = Buffer.from('67e6096a85ae67bb72f36e3c3af54fa57f520e518c68059babd9831f19cde05b', 'hex')
const [CHUNK_START, CHUNK_END, PARENT, ROOT] = [1, 2, 4, 8]

const wordsOf = (bytes: Buffer) =>
  Array.from({ length: bytes.length / 4 }, (_, index) => bytes.readUInt32LE(4 * index))
const rotate = (word: number, bits: number) => (word >>> bits) | (word << (32 - bits))

function compress(chain: Buffer, block: Uint8Array, counter: number, flags: number) {
  const v = Uint32Array.of(...wordsOf(chain), ...wordsOf(IV).slice(0, 4), 0, 0, block.length, flags)
  v.set([counter % 2 ** 32, Math.floor(counter / 2 ** 32)], 12)
  let m = wordsOf(Buffer.concat([block], 64))
  const mix = (a: number, b: number, c: number, d: number, x: number, y: number) => {
    v[a] += v[b] + x
    v[d] = rotate(v[d] ^ v[a], 16)
    v[c] += v[d]
    v[b] = rotate(v[b] ^ v[c], 12)
    v[a] += v[b] + y
    v[d] = rotate(v[d] ^ v[a], 8)
    v[c] += v[d]
    v[b] = rotate(v[b] ^ v[c], 7)
  }
  for (let round = 0; round < 7; round++) {
    mix(0, 4, 8, 12, m[0], m[1])
    mix(1, 5, 9, 13, m[2], m[3])
    mix(2, 6, 10, 14, m[4], m[5])
    mix(3, 7, 11, 15, m[6], m[7])
    mix(0, 5, 10, 15, m[8], m[9])
    mix(1, 6, 11, 12, m[10], m[11])
    mix(2, 7, 8, 13, m[12], m[13])
    mix(3, 4, 9, 14, m[14], m[15])
    m = [2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8].map((from) => m[from])
  }
  const result = Buffer.alloc(32)
  for (let i = 0; i < 8; i++) result.writeInt32LE(v[i] ^ v[i + 8], 4 * i)
  return result
}

export const referenceBlake3Parent = (left: Uint8Array, right: Uint8Array, root = false): Buffer =>
  compress(IV, Buffer.concat([left, right]), 0, PARENT | (root ? ROOT : 0))

/** The value of the subtree over `data`, which starts at chunk number `firstChunk` of its file. */
export function referenceBlake3Node(data: Uint8Array, firstChunk: number, root = false): Buffer {
  if (data.length > 1024) {
    const split = leftBytes(data.length, 1024)
    const left = referenceBlake3Node(data.subarray(0, split), firstChunk)
    const right = referenceBlake3Node(data.subarray(split), firstChunk + split / 1024)
    return referenceBlake3Parent(left, right, root)
  }
  return piecesOf(data, 64).reduce<Buffer>((chain, block, index, blocks) => {
    const start = index === 0 ? CHUNK_START : 0
    const end = index === blocks.length - 1 ? CHUNK_END | (root ? ROOT : 0) : 0
    return compress(chain, block, firstChunk, start | end)
  }, IV)
}
