// Skein-512's UBI chain. The caller strings the steps together.
import { CHAIN, compress } from './skein-rounds'
import { WINDOW } from './window'

export { WINDOW, WINDOW_BYTES } from './window'

const FIRST: u64 = 1 << 62
const LAST: u64 = 1 << 63

let position: u64 = 0
let flags: u64 = 0

/** Starts a step of the given type, from the chaining value in the window. */
export function begin(type: u32): void {
  memory.copy(CHAIN, WINDOW, 64)
  position = 0
  flags = ((<u64>type) << 56) | FIRST
}

/** Takes in `length` bytes of the window: whole blocks, unless `last`, which leaves the result there. */
export function absorb(length: usize, last: bool): void {
  const end = WINDOW + length
  let block = WINDOW
  for (; last ? block + 64 < end : block < end; block += 64) {
    position += 64
    compress(block, position, flags)
    flags &= ~FIRST
  }
  if (!last) return
  memory.fill(end, 0, block + 64 - end)
  compress(block, position + (end - block), flags | LAST)
  memory.copy(WINDOW, CHAIN, 64)
}
