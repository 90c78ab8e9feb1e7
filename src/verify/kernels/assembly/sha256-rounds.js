// Writes SHA-256's compression function (FIPS 180-4, section 6.2.2), with its 64 rounds unrolled.
import { each, range } from './unroll.js'

const isPrime = (number) => range(number - 2).every((index) => number % (index + 2) !== 0)
const PRIMES = range(310)
  .map((index) => index + 2)
  .filter(isPrime)
/** The first 32 bits of the fractional parts of the cube roots of the first 64 primes. */
const K = PRIMES.map((prime) => Math.floor((Math.cbrt(prime) % 1) * 2 ** 32))

const w = (round) => `w${round % 16}`
const mix = (word, first, second, last) =>
  `(rotr<u32>(${word}, ${first}) ^ rotr<u32>(${word}, ${second}) ^ ${last})`
const bigSigma = (word, first, second, third) => mix(word, first, second, `rotr<u32>(${word}, ${third})`)
const smallSigma = (word, first, second, shift) => mix(word, first, second, `(${word} >>> ${shift})`)

const schedule = (round) =>
  round < 16
    ? `let ${w(round)} = bswap<u32>(load<u32>(block, ${4 * round}))`
    : `${w(round)} += ${smallSigma(w(round - 2), 17, 19, 10)} + ${w(round - 7)} + ${smallSigma(w(round - 15), 7, 18, 3)}`

function step(round) {
  // The working variables move on by renaming.
  const [a, b, c, d, e, f, g, h] = range(8).map((index) => `v${(64 + index - round) % 8}`)
  return `
    ${schedule(round)}
    ${h} += ${bigSigma(e, 6, 11, 25)} + (${g} ^ (${e} & (${f} ^ ${g}))) + <u32>${K[round]} + ${w(round)}
    ${d} += ${h}
    ${h} += ${bigSigma(a, 2, 13, 22)} + ((${a} & ${b}) | (${c} & (${a} | ${b})))`
}

export default `
  export const STATE = memory.data(32, 16)

  export function compress(block: usize): void {
    ${each(8, (i) => `let v${i} = load<u32>(STATE, ${4 * i})`)}
    ${each(64, step)}
    ${each(8, (i) => `store<u32>(STATE, load<u32>(STATE, ${4 * i}) + v${i}, ${4 * i})`)}
  }`
