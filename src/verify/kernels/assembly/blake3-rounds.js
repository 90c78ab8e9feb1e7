// Writes BLAKE3's compression function for four inputs at once: each vector holds the same word of all four.
import { each, range } from './unroll.js'

const IV = [0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19]
const PERMUTATION = [2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8]
const COLUMNS = range(4).map((i) => [i, 4 + i, 8 + i, 12 + i])
const DIAGONALS = range(4).map((i) => [i, 4 + ((i + 1) % 4), 8 + ((i + 2) % 4), 12 + ((i + 3) % 4)])

const initial = (word) => `i32x4.splat(${IV[word] | 0})`

/** By whole bytes it is a swizzle, whose pattern V8 keeps at hand. It would build a shuffle's anew each time. */
function rotate(word, bits) {
  if (bits % 8 !== 0) return `v128.or(i32x4.shr_u(${word}, ${bits}), i32x4.shl(${word}, ${32 - bits}))`
  const pattern = range(16).map((byte) => (byte & ~3) + ((byte + bits / 8) & 3))
  return `i8x16.swizzle(${word}, i8x16(${pattern}))`
}

const halfMix = ([a, b, c, d], word, [first, second]) => `
  v${a} = i32x4.add(i32x4.add(v${a}, v128.load(MESSAGE + ${16 * word})), v${b})
  v${d} = v128.xor(v${d}, v${a})
  v${d} = ${rotate(`v${d}`, first)}
  v${c} = i32x4.add(v${c}, v${d})
  v${b} = v128.xor(v${b}, v${c})
  v${b} = ${rotate(`v${b}`, second)}`

function rounds() {
  let order = range(16)
  return each(7, () => {
    const mixes = each([COLUMNS, DIAGONALS], (groups, half) => {
      const words = order.slice(8 * half)
      return `
        ${each(groups, (group, i) => halfMix(group, words[2 * i], [16, 12]))}
        ${each(groups, (group, i) => halfMix(group, words[2 * i + 1], [8, 7]))}`
    })
    order = PERMUTATION.map((from) => order[from])
    return mixes
  })
}

/** Reads four vectors, and stores them with rows and columns exchanged. */
const transpose = (from, to) => `{
  ${each(4, (i) => `const row${i} = v128.load(${from(i)})`)}
  const low01 = v128.shuffle<u32>(row0, row1, 0, 4, 1, 5), high01 = v128.shuffle<u32>(row0, row1, 2, 6, 3, 7)
  const low23 = v128.shuffle<u32>(row2, row3, 0, 4, 1, 5), high23 = v128.shuffle<u32>(row2, row3, 2, 6, 3, 7)
  v128.store(${to(0)}, v128.shuffle<u64>(low01, low23, 0, 2))
  v128.store(${to(1)}, v128.shuffle<u64>(low01, low23, 1, 3))
  v128.store(${to(2)}, v128.shuffle<u64>(high01, high23, 0, 2))
  v128.store(${to(3)}, v128.shuffle<u64>(high01, high23, 1, 3))
}`

const readMessage = (quarter) =>
  transpose(
    (lane) => `block + ${lane} * stride, ${16 * quarter}`,
    (word) => `MESSAGE + ${64 * quarter + 16 * word}`,
  )

const writeValues = (half) =>
  transpose(
    (word) => `CHAIN + ${64 * half + 16 * word}`,
    (lane) => `output + ${32 * lane + 16 * half}`,
  )

export default `
  const CHAIN = memory.data(8 * 16, 16)
  const MESSAGE = memory.data(16 * 16, 16)
  export const COUNTERS = memory.data(2 * 16, 16)

  export function reset(): void {
    ${each(8, (i) => `v128.store(CHAIN + ${16 * i}, ${initial(i)})`)}
  }

  export function compress(block: usize, stride: usize, length: u32, flags: u32): void {
    ${each(4, readMessage)}
    ${each(8, (i) => `let v${i} = v128.load(CHAIN + ${16 * i})`)}
    ${each(4, (i) => `let v${8 + i} = ${initial(i)}`)}
    let v12 = v128.load(COUNTERS), v13 = v128.load(COUNTERS + 16)
    let v14 = i32x4.splat(length), v15 = i32x4.splat(flags)
    ${rounds()}
    ${each(8, (i) => `v128.store(CHAIN + ${16 * i}, v128.xor(v${i}, v${8 + i}))`)}
  }

  export function storeValues(output: usize): void {
    ${each(2, writeValues)}
  }`
