// Tiger, and the leaves and parents of its THEX tree.
import { compress, compressTwo, SBOXES, STATE_A, STATE_B } from './tiger-rounds'
import { WINDOW } from './window'

export { WINDOW, WINDOW_BYTES } from './window'

const DIGEST: usize = 24
const LEAF_PREFIX: u8 = 0
const PARENT_PREFIX: u8 = 1

// A message's first and last blocks are put together here, one area for each lane.
const EDGE_A = memory.data(192, 16)
const EDGE_B = memory.data(192, 16)

function reset(state: usize): void {
  store<u64>(state, 0x0123456789abcdef)
  store<u64>(state, 0xfedcba9876543210, 8)
  store<u64>(state, 0xf096a5b4c3b2e187, 16)
}

// memory.copy and memory.fill call out of WebAssembly, which costs more than moving these few bytes.
function copyDigest(to: usize, from: usize): void {
  for (let at: usize = 0; at < DIGEST; at += 8) store<u64>(to + at, load<u64>(from + at))
}

function copyBlock(to: usize, from: usize): void {
  for (let at: usize = 0; at < 64; at += 16) v128.store(to + at, v128.load(from + at))
}

/** Pads the last bytes of a `length`-byte message, which lie at `edge`. Returns how many blocks they fill. */
function pad(edge: usize, length: u64): usize {
  const rest = (<usize>length) & 63
  const blocks: usize = rest < 56 ? 1 : 2
  store<u64>(edge + rest, 1)
  for (let at = rest + 8; at < 64 * blocks; at += 16) v128.store(edge + at, i64x2.splat(0))
  store<u64>(edge + 64 * blocks - 8, length << 3)
  return blocks
}

/** The designers' procedure: shuffle each column of the boxes by Tiger itself, as the boxes then stand. */
function generateBoxes(): void {
  const seed = 'Tiger - A Fast New Hash Function, by Ross Anderson and Eli Biham'
  for (let at = 0; at < 64; at++) store<u8>(EDGE_A + at, seed.charCodeAt(at))
  for (let entry = 0; entry < 1024; entry++) {
    store<u64>(SBOXES + 8 * entry, <u64>(entry & 255) * 0x0101010101010101)
  }
  reset(STATE_A)
  for (let step: usize = 0; step < 5 * 1024; step++) {
    if (step % 3 == 0) compress(EDGE_A, 1)
    const word = STATE_A + 8 * (step % 3)
    const box = SBOXES + 2048 * (step & 3)
    for (let column: usize = 0; column < 8; column++) {
      const here = box + 8 * ((step >> 2) & 255) + column
      const there = box + 8 * <usize>load<u8>(word + column) + column
      const held = load<u8>(here)
      store<u8>(here, load<u8>(there))
      store<u8>(there, held)
    }
  }
}
generateBoxes()

/** Leaves in the two states the digests of `prefix` followed by the `length` bytes at `a`, and at `b`. */
function hashTwo(prefix: u8, a: usize, b: usize, length: usize): void {
  const blocks = (length + 1) >> 6
  reset(STATE_A)
  reset(STATE_B)
  copyBlock(EDGE_A, a - 1)
  copyBlock(EDGE_B, b - 1)
  store<u8>(EDGE_A, prefix)
  store<u8>(EDGE_B, prefix)
  if (blocks > 0) {
    compressTwo(EDGE_A, EDGE_B, 1)
    compressTwo(a + 63, b + 63, blocks - 1)
    copyBlock(EDGE_A, a + 64 * blocks - 1)
    copyBlock(EDGE_B, b + 64 * blocks - 1)
  }
  pad(EDGE_A, length + 1)
  compressTwo(EDGE_A, EDGE_B, pad(EDGE_B, length + 1))
}

/** Hashes `count` messages that follow one another at `input`. The digests may overwrite them from behind. */
function hashEach(prefix: u8, input: usize, length: usize, count: usize, output: usize): void {
  for (let index: usize = 0; index < count; index += 2) {
    const first = input + index * length
    const paired = index + 1 < count
    hashTwo(prefix, first, paired ? first + length : first, length)
    copyDigest(output + index * DIGEST, STATE_A)
    if (paired) copyDigest(output + (index + 1) * DIGEST, STATE_B)
  }
}

/** Replaces the `length` bytes in the window by their leaf hashes. Leaves are no shorter than a digest. */
export function leaves(length: usize, leafSize: usize): void {
  const whole = length / leafSize
  const rest = length % leafSize
  hashEach(LEAF_PREFIX, WINDOW, leafSize, whole, WINDOW)
  if (rest > 0 || whole == 0) hashEach(LEAF_PREFIX, WINDOW + length - rest, rest, 1, WINDOW + whole * DIGEST)
}

/** Replaces the `count` nodes in the window by the row above them. */
export function parents(count: usize): void {
  const pairs = count >> 1
  hashEach(PARENT_PREFIX, WINDOW, 2 * DIGEST, pairs, WINDOW)
  if (count & 1) copyDigest(WINDOW + pairs * DIGEST, WINDOW + (count - 1) * DIGEST)
}

let absorbed: u64 = 0

/** Starts one message of any length. */
export function begin(): void {
  reset(STATE_A)
  absorbed = 0
}

/** Takes in `length` bytes of the window: whole blocks, unless `last`, which leaves the digest there. */
export function absorb(length: usize, last: bool): void {
  absorbed += length
  compress(WINDOW, length >> 6)
  if (!last) return
  copyBlock(EDGE_A, WINDOW + (length & ~63))
  compress(EDGE_A, pad(EDGE_A, absorbed))
  copyDigest(WINDOW, STATE_A)
}
