// Skein-512 version 1.3, slow and obvious: under 1 MB a second.
import { bytesOf, piecesOf, wordsOf, wrap } from './words.js'

const ROTATIONS = [
  46, 36, 19, 37, 33, 27, 14, 42, 17, 49, 36, 39, 44, 9, 54, 56, 39, 30, 34, 24, 13, 50, 10, 17, 25, 29, 39,
  43, 8, 35, 56, 22,
].map(BigInt)

function threefish(key: bigint[], tweak: bigint[], block: bigint[]) {
  const k = [...key, key.reduce((all, word) => all ^ word, 0x1bd11bdaa9fc1a22n)]
  const t = [...tweak, tweak[0] ^ tweak[1]]
  const addSubkey = (words: bigint[], s: number) => {
    const extra = [0n, 0n, 0n, 0n, 0n, t[s % 3], t[(s + 1) % 3], BigInt(s)]
    return words.map((word, i) => wrap(word + k[(s + i) % 9] + extra[i]))
  }
  let v = block
  for (let round = 0; round < 72; round++) {
    if (round % 4 === 0) v = addSubkey(v, round / 4)
    for (let pair = 0; pair < 4; pair++) {
      const bits = ROTATIONS[4 * (round % 8) + pair]
      const odd = v[2 * pair + 1]
      v[2 * pair] = wrap(v[2 * pair] + odd)
      v[2 * pair + 1] = wrap((odd << bits) | (odd >> (64n - bits))) ^ v[2 * pair]
    }
    v = [v[2], v[1], v[4], v[7], v[6], v[5], v[0], v[3]]
  }
  return addSubkey(v, 18)
}

function ubi(chain: bigint[], type: bigint, message: Uint8Array) {
  const blocks = piecesOf(message, 64)
  blocks.forEach((block, index) => {
    const words = wordsOf(Buffer.concat([block], 64))
    const flags = (BigInt(index === 0) << 62n) | (BigInt(index === blocks.length - 1) << 63n)
    const tweak = [BigInt(64 * index + block.length), (type << 56n) | flags]
    chain = threefish(chain, tweak, words).map((word, i) => word ^ words[i])
  })
  return chain
}

export function referenceSkein512(
  data: Uint8Array,
  { bits, key, personalization }: { bits: number; key?: Uint8Array; personalization?: Uint8Array },
): Buffer {
  let chain = Array(8).fill(0n)
  if (key?.length) chain = ubi(chain, 0n, key)
  chain = ubi(chain, 4n, Buffer.concat([Buffer.from('SHA3'), Buffer.of(1, 0, 0, 0), bytesOf(bits, 0, 0)]))
  if (personalization?.length) chain = ubi(chain, 8n, personalization)
  chain = ubi(chain, 48n, data)
  const output = Array.from({ length: Math.ceil(bits / 512) }, (_, index) => ubi(chain, 63n, bytesOf(index)))
  return bytesOf(...output.flat()).subarray(0, bits / 8)
}
