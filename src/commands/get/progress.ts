// Progress and messages, on standard error: a live picture on a terminal, and a line now and then anywhere else.
import type { Download } from '../../download/types.js'
import { log, swallow } from '../../util/debug-log.js'
import { printable } from '../../util/text.js'
import { note } from '../common.js'
import { clearStatus, hasStatusLine, showPicture } from '../status-line.js'
import type { SetUnderWay } from './picture.js'

const DRAW_MS = 200
/** In a log the gaps double, so that a download of hours leaves a line a minute. */
const FIRST_LINE_MS = 2000
const LONGEST_GAP_MS = 60_000

export class Progress {
  readonly downloads = new Set<Pick<Download, 'status'>>()
  /** What the downloads are part of. */
  set: SetUnderWay | undefined
  readonly #isLive = hasStatusLine()
  #gapMs = this.#isLive ? DRAW_MS : FIRST_LINE_MS
  #timer: NodeJS.Timeout | undefined

  constructor(readonly isQuiet: boolean) {
    if (isQuiet) return
    this.#arm()
    // A second Ctrl-C ends the process at once.
    if (this.#isLive) process.once('exit', clearStatus)
  }

  /** Prints above the live picture. */
  print(write: () => void): void {
    clearStatus()
    write()
  }

  say([first, ...rest]: string[]): void {
    if (first === undefined) return
    if (this.isQuiet) return log('notice', 'message', () => first)
    note(first)
    if (rest.length > 0) process.stderr.write(`${rest.map(printable).join('\n')}\n`)
  }

  stop(): void {
    clearTimeout(this.#timer)
    this.#timer = undefined
    clearStatus()
  }

  #arm(): void {
    this.#timer = setTimeout(() => void this.#show().catch(swallow), this.#gapMs)
  }

  async #show(): Promise<void> {
    // Loaded late, since a small download is over before the first picture.
    const [{ logLines, pictureOf }, { default: truncate }] = await Promise.all([
      import('./picture.js'),
      import('cli-truncate'),
    ])
    if (!this.#timer) return
    const statuses = [...this.downloads].map((download) => download.status())
    const set = this.set?.tally.isSet ? this.set : undefined
    if (this.#isLive) {
      const { columns, rows } = process.stderr
      showPicture(pictureOf(statuses, set, { columns: columns || 80, rows: rows || 24, truncate }))
    } else {
      const lines = logLines(statuses, set)
      lines.forEach(note)
      this.#gapMs = lines.length === 0 ? FIRST_LINE_MS : Math.min(LONGEST_GAP_MS, 2 * this.#gapMs)
    }
    this.#arm()
  }
}
