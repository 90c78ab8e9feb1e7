// Keccak-256 and Swarm's two chunk hashes, always on two messages of one length at once.
import { permute, STATE } from './keccak-rounds'
import { WINDOW } from './window'

export { WINDOW, WINDOW_BYTES } from './window'

const DIGEST: usize = 32
const CHUNK: usize = 4096
const RATE_END = STATE + 17 * 16

/** The word of the state that the next eight bytes of each message go into. */
let next = STATE

export function begin(): void {
  for (let word = STATE; word < STATE + 25 * 16; word += 16) v128.store(word, i64x2.splat(0))
  next = STATE
}

function mixInto(word: usize, value: v128): void {
  v128.store(word, v128.xor(v128.load(word), value))
}

function loadBoth(a: usize, b: usize): v128 {
  return v128.load64_lane(b, v128.load64_zero(a), 1)
}

/** Takes in the whole words among the `length` bytes at `a` and at `b`. */
function absorbWords(a: usize, b: usize, length: usize): void {
  let word = next
  for (let at: usize = 0; at + 8 <= length; at += 8) {
    mixInto(word, loadBoth(a + at, b + at))
    word += 16
    if (word == RATE_END) {
      permute()
      word = STATE
    }
  }
  next = word
}

/** Takes in the last `length` bytes of both messages, and pads them. */
function finish(a: usize, b: usize, length: usize): void {
  absorbWords(a, b, length)
  const padding = (<u64>1) << (8 * (length & 7))
  const rest = v128.and(loadBoth(a + (length & ~7), b + (length & ~7)), i64x2.splat(padding - 1))
  mixInto(next, v128.or(rest, i64x2.splat(padding)))
  mixInto(RATE_END - 16, i64x2.splat((<u64>1) << 63))
  permute()
}

function storeDigest(to: usize, lane: usize): void {
  for (let at: usize = 0; at < DIGEST; at += 8) store<u64>(to + at, load<u64>(STATE + 2 * at + 8 * lane))
}

/** Replaces the `length` bytes at `payload` by the root of the binary tree over them, zero-filled. */
function foldPayload(payload: usize, length: usize): void {
  if (length < CHUNK) memory.fill(payload + length, 0, CHUNK - length)
  for (let row = CHUNK; row > DIGEST; row >>= 1) {
    for (let at: usize = 0; at < row; at += 4 * DIGEST) {
      begin()
      finish(payload + at, payload + at + 2 * DIGEST, 2 * DIGEST)
      storeDigest(payload + at / 2, 0)
      storeDigest(payload + at / 2 + DIGEST, 1)
    }
  }
}

/** Leaves in the state the hashes of two chunks with the same span and length; `b` may be `a`. */
function hashChunks(span: u64, a: usize, b: usize, length: usize, bmt: bool): void {
  if (bmt) {
    foldPayload(a, length)
    if (b != a) foldPayload(b, length)
  }
  begin()
  mixInto(STATE, i64x2.splat(span))
  next += 16
  finish(a, b, bmt ? DIGEST : length)
}

/** Replaces the `length` bytes in the window by the hashes of their leaf chunks. */
export function leaves(length: usize, bmt: bool): void {
  let at: usize = 0
  let output = WINDOW
  do {
    const size = min(length - at, CHUNK)
    const lanes: usize = length - at >= 2 * CHUNK ? 2 : 1
    hashChunks(size, WINDOW + at, WINDOW + at + (lanes - 1) * CHUNK, size, bmt)
    for (let lane: usize = 0; lane < lanes; lane++) {
      storeDigest(output, lane)
      output += DIGEST
      at += CHUNK
    }
  } while (at < length)
}

/** Replaces the payload in the window by the hash of its chunk. */
export function chunk(span: u64, length: usize, bmt: bool): void {
  hashChunks(span, WINDOW, WINDOW, length, bmt)
  storeDigest(WINDOW, 0)
}

/** Takes in `length` bytes of the window: whole words, unless `last`, which leaves the digest there. */
export function absorb(length: usize, last: bool): void {
  if (last) {
    finish(WINDOW, WINDOW, length)
    storeDigest(WINDOW, 0)
  } else {
    absorbWords(WINDOW, WINDOW, length)
  }
}
