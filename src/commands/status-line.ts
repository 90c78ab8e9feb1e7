// One line at the foot of a terminal's standard error, which says what is going on and gives way to all other output.
import { printable } from '../util/text.js'

const ERASE = '\r\x1b[K'
/** A line that is too long is cut at the edge, so that one erasure removes all of it. */
const [NO_WRAP, WRAP] = ['\x1b[?7l', '\x1b[?7h']

let isShown = false

export const hasStatusLine = (): boolean => process.stderr.isTTY && process.env.TERM !== 'dumb'

export function showStatus(text: string): void {
  isShown = true
  process.stderr.write(`${ERASE}${NO_WRAP}${printable(text)}${WRAP}`)
}

export function clearStatus(): void {
  if (isShown) process.stderr.write(ERASE)
  isShown = false
}
