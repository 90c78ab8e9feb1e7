// A line or a picture at the foot of a terminal's standard error, which says what is going on and gives way to all other output.
import { printable } from '../util/text.js'

/** The rest of the screen is erased from the second column: from the top left corner, tmux would save it as history. */
const ERASE = '\r\x1b[K\x1b[C\x1b[J\r'
/** A line that is too long is cut at the edge, so that one erasure removes all of it. */
const [NO_WRAP, WRAP] = ['\x1b[?7l', '\x1b[?7h']

let isShown = false

export const hasStatusLine = (): boolean => process.stderr.isTTY && process.env.TERM !== 'dumb'

export function showStatus(text: string): void {
  isShown = true
  process.stderr.write(`${ERASE}${NO_WRAP}${printable(text)}${WRAP}`)
}

/**
 * The cursor rests at the picture's start. A terminal that is made narrower may fold the lines, so their count would
 * not say how far up to erase. `lines` must be printable.
 */
export function showPicture(lines: readonly string[]): void {
  if (lines.length === 0) return clearStatus()
  isShown = true
  const up = lines.length > 1 ? `\x1b[${lines.length - 1}A` : ''
  process.stderr.write(`${ERASE}${NO_WRAP}${lines.join('\n')}${WRAP}\r${up}`)
}

export function clearStatus(): void {
  if (isShown) process.stderr.write(ERASE)
  isShown = false
}
