// SHA-256's compression function, from any state. The caller pads.
import { compress, STATE } from './sha256-rounds'
import { WINDOW } from './window'

export { WINDOW, WINDOW_BYTES } from './window'

function copySwapped(to: usize, from: usize): void {
  for (let at: usize = 0; at < 32; at += 4) store<u32>(to + at, bswap<u32>(load<u32>(from + at)))
}

/** Starts from the state in the window. */
export function begin(): void {
  copySwapped(STATE, WINDOW)
}

/** Takes in `length` bytes of the window, which are whole blocks. `last` leaves the state there. */
export function absorb(length: usize, last: bool): void {
  for (let block = WINDOW; block < WINDOW + length; block += 64) compress(block)
  if (last) copySwapped(WINDOW, STATE)
}
