// Writes Keccak-f[1600] for two states at once: each vector holds the same word of both.
import { each, range } from './unroll.js'

/** For each word after rho and pi, the word that it comes from and how far that is rotated. */
function origins() {
  const found = [{ from: 0, bits: 0 }]
  for (let step = 0, x = 1, y = 0; step < 24; step++) {
    const from = x + 5 * y
    ;[x, y] = [y, (2 * x + 3 * y) % 5]
    found[x + 5 * y] = { from, bits: (((step + 1) * (step + 2)) / 2) % 64 }
  }
  return found
}

function roundConstants() {
  let register = 1
  return range(24).map(() => {
    let constant = 0n
    for (let bit = 0; bit < 7; bit++) {
      constant |= BigInt(register & 1) << BigInt(2 ** bit - 1)
      register = (register << 1) ^ (register & 0x80 ? 0x171 : 0)
    }
    return `0x${constant.toString(16)}`
  })
}

const ORIGINS = origins()
const xor = (a, b) => `v128.xor(${a}, ${b})`
const rotate = (word, bits) => `v128.or(i64x2.shl(${word}, ${bits}), i64x2.shr_u(${word}, ${64 - bits}))`

/** Five words of the next state, and their share of its column parities. */
function row(y, source, target, constant) {
  const gather = (x) => {
    const { from, bits } = ORIGINS[x + 5 * y]
    return `
      b${x} = ${xor(`v128.load(${source} + ${16 * from})`, `d${from % 5}`)}
      ${bits > 0 ? `b${x} = ${rotate(`b${x}`, bits)}` : ''}`
  }
  const chi = (x) => `
    word = ${xor(`b${x}`, `v128.andnot(b${(x + 2) % 5}, b${(x + 1) % 5})`)}
    ${x + y === 0 ? `word = ${xor('word', `v128.load64_splat(${constant})`)}` : ''}
    v128.store(${target} + ${16 * (x + 5 * y)}, word)
    c${x} = ${y === 0 ? 'word' : xor(`c${x}`, 'word')}`
  return `${each(5, gather)}\n${each(5, chi)}`
}

// Twenty-five words do not fit in the registers, so a round reads one copy of the state and writes the other.
const round = (source, target, constant) => `
  ${each(5, (x) => `d${x} = ${xor(`c${(x + 4) % 5}`, rotate(`c${(x + 1) % 5}`, 1))}`)}
  ${each(5, (y) => row(y, source, target, constant))}`

const parity = (x) =>
  range(5)
    .map((y) => `v128.load(STATE + ${16 * (x + 5 * y)})`)
    .reduce(xor)

export default `
  export const STATE = memory.data(25 * 16, 16)
  const OTHER = memory.data(25 * 16, 16)
  const CONSTANTS = memory.data<u64>([${roundConstants()}])

  export function permute(): void {
    let word: v128
    ${each(5, (x) => `let b${x}: v128, d${x}: v128, c${x} = ${parity(x)}`)}
    for (let constant = CONSTANTS; constant < CONSTANTS + 24 * 8; constant += 16) {
      ${round('STATE', 'OTHER', 'constant')}
      ${round('OTHER', 'STATE', 'constant + 8')}
    }
  }`
