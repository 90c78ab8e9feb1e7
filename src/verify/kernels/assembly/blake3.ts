// BLAKE3's chunks and parents, four at a time. Spare lanes hash whatever follows, and nobody reads the result.
import { compress, COUNTERS, reset, storeValues } from './blake3-rounds'
import { WINDOW } from './window'

export { WINDOW, WINDOW_BYTES } from './window'

const DIGEST: usize = 32
const CHUNK: usize = 1024

const CHUNK_START: u32 = 1
const CHUNK_END: u32 = 2
const PARENT: u32 = 4
const ROOT: u32 = 8

/** Keeps an odd last node from the spare lanes, which may write over it. */
const PROMOTED = memory.data(32, 16)

function setCounters(first: u64, step: u64): void {
  for (let lane: usize = 0; lane < 4; lane++) {
    const counter = first + step * lane
    store<u32>(COUNTERS + 4 * lane, <u32>counter)
    store<u32>(COUNTERS + 4 * lane, <u32>(counter >> 32), 16)
  }
}

/** Chains four chunks of `length` bytes, the first of which is chunk number `index` of the file. */
function chainChunks(input: usize, length: usize, index: u64, lastFlags: u32): void {
  reset()
  setCounters(index, 1)
  let flags = CHUNK_START
  let at: usize = 0
  for (; at + 64 < length; at += 64) {
    compress(input + at, CHUNK, 64, flags)
    flags = 0
  }
  compress(input + at, CHUNK, <u32>(length - at), flags | CHUNK_END | lastFlags)
}

function copyValue(to: usize, from: usize): void {
  v128.store(to, v128.load(from))
  v128.store(to, v128.load(from, 16), 16)
}

/** Replaces the `length` bytes in the window by the values of their chunks. */
export function leaves(length: usize, firstChunk: u64, root: bool): void {
  const whole = length / CHUNK
  const rest = length % CHUNK
  const flags = root ? ROOT : 0
  for (let index: usize = 0; index < whole; index += 4) {
    chainChunks(WINDOW + index * CHUNK, CHUNK, firstChunk + index, flags)
    storeValues(WINDOW + index * DIGEST)
  }
  if (rest == 0 && whole > 0) return
  memory.fill(WINDOW + length, 0, 64)
  chainChunks(WINDOW + length - rest, rest, firstChunk + whole, flags)
  storeValues(WINDOW + whole * DIGEST)
}

/** Replaces the `count` nodes in the window by the row above them. */
export function parents(count: usize, root: bool): void {
  const pairs = count >> 1
  if (count & 1) copyValue(PROMOTED, WINDOW + (count - 1) * DIGEST)
  setCounters(0, 0)
  for (let index: usize = 0; index < pairs; index += 4) {
    reset()
    compress(WINDOW + 2 * index * DIGEST, 2 * DIGEST, 64, root ? PARENT | ROOT : PARENT)
    storeValues(WINDOW + index * DIGEST)
  }
  if (count & 1) copyValue(WINDOW + pairs * DIGEST, PROMOTED)
}
