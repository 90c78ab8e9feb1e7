// Writes one step of Skein-512's UBI chain: the 72 rounds of Threefish-512, and the feed-forward.
import { each, range } from './unroll.js'

const ROTATIONS = [
  [46, 36, 19, 37],
  [33, 27, 14, 42],
  [17, 49, 36, 39],
  [44, 9, 54, 56],
  [39, 30, 34, 24],
  [13, 50, 10, 17],
  [25, 29, 39, 43],
  [8, 35, 56, 22],
]
const PERMUTATION = [2, 1, 4, 7, 6, 5, 0, 3]

const addSubkey = (number) => `
  ${each(8, (i) => `v${i} += k${(number + i) % 9}`)}
  v5 += t${number % 3}
  v6 += t${(number + 1) % 3}
  v7 += ${number}`

function rounds() {
  // Words are permuted by renaming them. Every four rounds the names are back in order.
  let words = range(8).map((i) => `v${i}`)
  return each(72, (round) => {
    const mixes = each(ROTATIONS[round % 8], (bits, pair) => {
      const [a, b] = words.slice(2 * pair)
      return `${a} += ${b}; ${b} = rotl<u64>(${b}, ${bits}) ^ ${a}`
    })
    words = PERMUTATION.map((from) => words[from])
    return round % 4 === 3 ? `${mixes}\n${addSubkey((round + 1) / 4)}` : mixes
  })
}

export default `
  export const CHAIN = memory.data(64, 16)

  export function compress(block: usize, t0: u64, t1: u64): void {
    ${each(8, (i) => `const k${i} = load<u64>(CHAIN + ${8 * i})`)}
    const k8 = ${range(8)
      .map((i) => `k${i}`)
      .join(' ^ ')} ^ 0x1bd11bdaa9fc1a22
    const t2 = t0 ^ t1
    ${each(8, (i) => `let v${i} = load<u64>(block, ${8 * i})`)}
    ${addSubkey(0)}
    ${rounds()}
    ${each(8, (i) => `store<u64>(CHAIN + ${8 * i}, v${i} ^ load<u64>(block, ${8 * i}))`)}
  }`
