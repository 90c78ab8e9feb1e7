// Writes Tiger's compression function, for one message and for two at once. A round waits on the table
// look-ups of the round before it, so a second, independent message fills the processor's idle time.
import { each } from './unroll.js'

const MULTIPLIERS = [5, 7, 9]
const ROUNDS = 24

/** Eight times a byte of `word`: the place of its entry in a box. One shift and mask serve every other byte. */
function placeOf(word, byte) {
  const places = `((${word} ${byte % 2 === 0 ? '<< 3' : '>> 5'}) & mask)`
  const half = `<u32>(${places} >> ${byte < 4 ? 0 : 32})`
  return byte % 4 < 2 ? `${half} & 0xffff` : `${half} >> 16`
}

/** Looks up bytes `first`, `first + 2`... of `word`, each in its box. */
function lookUp(word, first, boxes) {
  const entries = boxes.map(
    (box, index) => `load<u64>(${placeOf(word, first + 2 * index)}, SBOXES + ${2048 * box})`,
  )
  return `(${entries[0]} ^ ${entries[1]}) ^ (${entries[2]} ^ ${entries[3]})`
}

// V8 makes loads where they are written, but puts off arithmetic until its result is needed, and runs out of
// registers for the entries meanwhile. Storing each sum makes it add them at once, which is 1.7 times as fast.
function round(lane, index, number) {
  // The three words swap roles after each round; renaming them costs nothing.
  const [a, b, c] = [0, 1, 2].map((role) => `h${(number + role) % 3}${lane}`)
  return `
    ${c} ^= load<u64>(KEYS + ${16 * number + 8 * index})
    ${a} -= ${lookUp(c, 0, [0, 1, 2, 3])}
    store<u64>(SUMS + ${16 * index}, ${a})
    ${b} = (${b} + (${lookUp(c, 1, [3, 2, 1, 0])})) * ${MULTIPLIERS[number >> 3]}
    store<u64>(SUMS + ${16 * index + 8}, ${b})`
}

const SCHEDULE = `
  x0 = i64x2.sub(x0, v128.xor(x7, i64x2.splat(0xa5a5a5a5a5a5a5a5)))
  x1 = v128.xor(x1, x0)
  x2 = i64x2.add(x2, x1)
  x3 = i64x2.sub(x3, v128.xor(x2, i64x2.shl(v128.not(x1), 19)))
  x4 = v128.xor(x4, x3)
  x5 = i64x2.add(x5, x4)
  x6 = i64x2.sub(x6, v128.xor(x5, i64x2.shr_u(v128.not(x4), 23)))
  x7 = v128.xor(x7, x6)
  x0 = i64x2.add(x0, x7)
  x1 = i64x2.sub(x1, v128.xor(x0, i64x2.shl(v128.not(x7), 19)))
  x2 = v128.xor(x2, x1)
  x3 = i64x2.add(x3, x2)
  x4 = i64x2.sub(x4, v128.xor(x3, i64x2.shr_u(v128.not(x2), 23)))
  x5 = v128.xor(x5, x4)
  x6 = i64x2.add(x6, x5)
  x7 = i64x2.sub(x7, v128.xor(x6, i64x2.splat(0x0123456789abcdef)))`

/** Stores each round's key. A vector holds the same word of two blocks, which leaves the rounds every other register. */
function makeKeys(first, second) {
  const read = (pair) => `
    const a${pair} = v128.load(input${first}, ${16 * pair}), b${pair} = v128.load(input${second}, ${16 * pair})
    let x${2 * pair} = v128.shuffle<u64>(a${pair}, b${pair}, 0, 2)
    let x${2 * pair + 1} = v128.shuffle<u64>(a${pair}, b${pair}, 1, 3)`
  const write = (pass) => each(8, (i) => `v128.store(KEYS + ${16 * (8 * pass + i)}, x${i})`)
  return [each(4, read), write(0), SCHEDULE, write(1), SCHEDULE, write(2)].join('\n')
}

function compress(name, lanes) {
  const inLanes = (write) => each(lanes, write)
  const state = (lane, word) => `STATE_${lane} + ${8 * word}`
  return `
    export function ${name}(${lanes.map((lane) => `input${lane}: usize`)}, blocks: usize): void {
      const mask = load<u64>(MASK)
      ${inLanes((lane) => each(3, (i) => `let h${i}${lane} = load<u64>(${state(lane, i)})`))}
      for (; blocks > 0; blocks--) {
        ${makeKeys(lanes[0], lanes.at(-1))}
        ${each(ROUNDS, (number) => inLanes((lane, index) => round(lane, index, number)))}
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
  // As a constant, V8 would build it anew at each use.
  const MASK = memory.data<u64>([0x07f807f807f807f8])
  const KEYS = memory.data(${ROUNDS} * 16, 16)
  const SUMS = memory.data(32, 16)
  ${compress('compress', ['A'])}
  ${compress('compressTwo', ['A', 'B'])}`
