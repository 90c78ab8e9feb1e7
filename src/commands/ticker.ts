// Says how a long job is getting on: in a live line on a terminal, and in a plain line now and then anywhere else.
import { note } from './common.js'
import { clearStatus, hasStatusLine, showStatus } from './status-line.js'

const FIRST_DRAW_MS = 1000
const DRAW_MS = 250
/** In a log the gaps double, so that a job of hours leaves a line a minute. */
const FIRST_LINE_MS = 3000
const LONGEST_GAP_MS = 60_000

/** A short job shows nothing, and neither does one while `text` gives nothing. Returns the function that stops. */
export function startTicker(text: () => string | undefined): () => void {
  const isLive = hasStatusLine()
  let gapMs = isLive ? FIRST_DRAW_MS : FIRST_LINE_MS
  const tick = (): void => {
    const line = text()
    if (line === undefined) clearStatus()
    else if (isLive) showStatus(line)
    else note(line)
    if (isLive) gapMs = DRAW_MS
    else gapMs = line === undefined ? FIRST_LINE_MS : Math.min(LONGEST_GAP_MS, 2 * gapMs)
    timer = setTimeout(tick, gapMs).unref()
  }
  let timer = setTimeout(tick, gapMs).unref()
  return () => {
    clearTimeout(timer)
    clearStatus()
  }
}
