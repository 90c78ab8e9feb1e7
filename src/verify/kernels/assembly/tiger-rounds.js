// Writes Tiger's compression function, for one message and for two at once. A round waits on the table
// look-ups of the round before it, so a second, independent message fills the processor's idle time.
import { each } from './unroll.js'

const MULTIPLIERS = [5, 7, 9]

/** Looks up bytes `first`, `first + 2`... of `word`, each in its box. */
function lookUp(word, first, boxes) {
  const entries = boxes.map((box, index) => {
    const byte = first + 2 * index
    return `load<u64>((<usize>(${word} >> ${8 * byte}) & 255) << 3, SBOXES + ${2048 * box})`
  })
  return `(${entries[0]} ^ ${entries[1]}) ^ (${entries[2]} ^ ${entries[3]})`
}

function round(lane, number) {
  // The three words swap roles after each round; renaming them costs nothing.
  const [a, b, c] = [0, 1, 2].map((role) => `h${(number + role) % 3}${lane}`)
  return `
    ${c} ^= x${number % 8}${lane}
    ${a} -= ${lookUp(c, 0, [0, 1, 2, 3])}
    ${b} = (${b} + (${lookUp(c, 1, [3, 2, 1, 0])})) * ${MULTIPLIERS[number >> 3]}`
}

const schedule = (lane) =>
  `
    x0 -= x7 ^ 0xa5a5a5a5a5a5a5a5
    x1 ^= x0
    x2 += x1
    x3 -= x2 ^ (~x1 << 19)
    x4 ^= x3
    x5 += x4
    x6 -= x5 ^ (~x4 >> 23)
    x7 ^= x6
    x0 += x7
    x1 -= x0 ^ (~x7 << 19)
    x2 ^= x1
    x3 += x2
    x4 -= x3 ^ (~x2 >> 23)
    x5 ^= x4
    x6 += x5
    x7 -= x6 ^ 0x0123456789abcdef`.replace(/\bx\d/g, `$&${lane}`)

function compress(name, lanes) {
  const inLanes = (write) => each(lanes, write)
  const state = (lane, word) => `STATE_${lane} + ${8 * word}`
  const pass = (number) => each(8, (step) => inLanes((lane) => round(lane, 8 * number + step)))
  return `
    export function ${name}(${lanes.map((lane) => `input${lane}: usize`)}, blocks: usize): void {
      ${inLanes((lane) => each(3, (i) => `let h${i}${lane} = load<u64>(${state(lane, i)})`))}
      for (; blocks > 0; blocks--) {
        ${inLanes((lane) => each(8, (i) => `let x${i}${lane} = load<u64>(input${lane}, ${8 * i})`))}
        ${pass(0)}
        ${inLanes(schedule)}
        ${pass(1)}
        ${inLanes(schedule)}
        ${pass(2)}
        ${inLanes(
          (lane) => `
            store<u64>(${state(lane, 0)}, h0${lane} ^= load<u64>(${state(lane, 0)}))
            store<u64>(${state(lane, 1)}, h1${lane} -= load<u64>(${state(lane, 1)}))
            store<u64>(${state(lane, 2)}, h2${lane} += load<u64>(${state(lane, 2)}))
            input${lane} += 64`,
        )}
      }
    }`
}

export default `
  export const SBOXES = memory.data(4 * 256 * 8, 16)
  export const STATE_A = memory.data(24, 8)
  export const STATE_B = memory.data(24, 8)
  ${compress('compress', ['A'])}
  ${compress('compressTwo', ['A', 'B'])}`
