// Progress and summaries, on standard error: a live picture on a terminal, and plain lines anywhere else.
import type { Download, DownloadResult, DownloadStatus, SourceStatus } from '../../download/types.js'
import { log } from '../../util/debug-log.js'
import { durationText, sizeText, speedText } from '../../util/format.js'
import { printable } from '../../util/text.js'
import { note } from '../common.js'

const DRAW_MS = 200
const PLAIN_MS = 2000
const BAR_WIDTH = 24
const SOURCES_SHOWN = 8

const VERIFIED = {
  segments: 'every segment verified',
  whole: 'verified as a whole',
  none: 'NOT verified: no hash was given',
}

function headline(status: DownloadStatus, withBar: boolean): string {
  const { phase, name = '', size, completedBytes, speed, secondsLeft } = status
  const share = size ? completedBytes / size : 0
  const filled = Math.floor(share * BAR_WIDTH)
  return [
    withBar && `[${'#'.repeat(filled).padEnd(BAR_WIDTH, '-')}]`,
    size ? `${Math.floor(share * 100)}% of ${sizeText(size)}` : sizeText(completedBytes),
    phase === 'downloading' ? speedText(speed) : phase,
    secondsLeft !== undefined && `${durationText(secondsLeft)} left`,
    name,
  ]
    .filter(Boolean)
    .join('  ')
}

const labelOf = ({ source, kind, transport }: SourceStatus): string =>
  kind === 'peer' ? `${source} (${transport})` : source

function liveLine(source: SourceStatus): string {
  const { state, speed, bytes, reason } = source
  const doing = state === 'active' ? speedText(speed) : state
  return `  ${doing.padStart(11)}  ${sizeText(bytes).padStart(9)}  ${labelOf(source)}${state !== 'active' && reason ? `: ${reason}` : ''}`
}

/** Each source's bytes, and the reason for each one that had trouble. */
export function sourceLines(sources: readonly SourceStatus[]): string[] {
  return sources
    .filter(({ bytes, wastedBytes, reason }) => bytes + wastedBytes > 0 || reason)
    .map((source) => {
      const { bytes, state, reason } = source
      const trouble = state === 'lied' ? 'lied' : state === 'set-aside' ? 'set aside' : 'last fault'
      return `  ${sizeText(bytes).padStart(9)}  ${labelOf(source)}${reason ? `  ${trouble}: ${reason}` : ''}`
    })
}

export function resultLines({
  path = 'standard output',
  size,
  seconds,
  verified,
  existed,
  receivedBytes,
  sources,
}: DownloadResult): string[] {
  if (existed) return [`${path} is here already, and ${verified === 'none' ? 'up to date' : 'matches'}`]
  const pace = `${sizeText(size)} in ${seconds.toFixed(1)} s (${speedText(receivedBytes / seconds)})`
  return [`${path}: ${pace}, ${VERIFIED[verified]}`, ...sourceLines(sources)]
}

export class Progress {
  readonly downloads = new Set<Pick<Download, 'status'>>()
  readonly #quiet: boolean
  readonly #timer: NodeJS.Timeout | undefined
  #screen: { draw(lines: string[]): void; clear(): void } | undefined

  constructor(quiet: boolean) {
    this.#quiet = quiet
    const live = process.stderr.isTTY && process.env.TERM !== 'dumb'
    if (!quiet)
      this.#timer = setInterval(() => void (live ? this.#draw() : this.#tell()), live ? DRAW_MS : PLAIN_MS)
  }

  /** Prints above the live picture. */
  print(write: () => void): void {
    this.#screen?.clear()
    write()
  }

  say([first, ...rest]: string[]): void {
    if (first === undefined) return
    if (this.#quiet) return log('notice', 'message', () => first)
    this.print(() => {
      note(first)
      if (rest.length > 0) process.stderr.write(`${rest.map(printable).join('\n')}\n`)
    })
  }

  stop(): void {
    clearInterval(this.#timer)
    this.#screen?.clear()
  }

  #tell(): void {
    for (const download of this.downloads) note(headline(download.status(), false))
  }

  async #draw(): Promise<void> {
    // Loaded late, since a small download is over before the first picture.
    const [{ createLogUpdate }, { default: truncate }] = await Promise.all([
      import('log-update'),
      import('cli-truncate'),
    ])
    if (!this.#screen) {
      const update = createLogUpdate(process.stderr, { showCursor: true })
      const fit = (line: string): string => truncate(printable(line), (process.stderr.columns || 80) - 1)
      this.#screen = { draw: (lines) => update(lines.map(fit).join('\n')), clear: () => update.clear() }
    }
    const lines = [...this.downloads].flatMap((download) => {
      const status = download.status()
      const busiest = status.sources.toSorted((a, b) => b.bytes - a.bytes).slice(0, SOURCES_SHOWN)
      return [
        headline(status, true),
        ...status.sources.filter((source) => busiest.includes(source)).map(liveLine),
      ]
    })
    if (lines.length > 0) this.#screen.draw(lines.slice(0, (process.stderr.rows || 24) - 2))
  }
}
