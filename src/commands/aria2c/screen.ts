// aria2c's console: messages, the progress line and the table of results.
import { isStandardOutput } from '../../options/paths.js'
import { DEFAULTS, type Settings } from '../../options/table.js'
import { log, LOG_LEVELS, type LogLevel } from '../../util/debug-log.js'
import { printable } from '../../util/text.js'
import {
  exactSize,
  progressLine,
  resultLines,
  shortSize,
  summaryLines,
  type Item,
  type Result,
} from './formats.js'

const TICK_MS = 1000
const CLEAR_LINE = '\r\x1b[K'

function timeStamp(now: Date): string {
  const twoDigits = (number: number): string => String(number).padStart(2, '0')
  return `${twoDigits(now.getMonth() + 1)}/${twoDigits(now.getDate())} ${now.toTimeString().slice(0, 8)}`
}

export class Screen {
  readonly #flags: Settings & typeof DEFAULTS
  readonly #stream: NodeJS.WriteStream
  #timer: NodeJS.Timeout | undefined
  /** A terminal shows the progress line, with no line end after it. */
  #isLineOpen = false

  constructor(flags: Settings) {
    this.#flags = { ...DEFAULTS, ...flags }
    this.#stream = flags.stderr || isStandardOutput(flags.out) ? process.stderr : process.stdout
  }

  /** The log hears it too. */
  say(level: LogLevel, text: string): void {
    log(level, 'message', () => text)
    this.show(level, text)
  }

  show(level: LogLevel, text: string): void {
    if (LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(this.#flags.consoleLogLevel)) return
    this.print(['', `${timeStamp(new Date())} [${level.toUpperCase()}] ${printable(text)}`])
  }

  print(lines: readonly string[]): void {
    if (this.#flags.quiet) return
    this.#stream.write(`${this.#isLineOpen ? CLEAR_LINE : ''}${lines.join('\n')}\n`)
    this.#isLineOpen = false
  }

  /** Shows the running downloads each second, until `finish`. */
  follow(running: () => Item[]): void {
    if (this.#flags.quiet) return
    let ticks = 0
    this.#timer = setInterval(() => this.#draw(running(), ++ticks), TICK_MS)
  }

  finish(results: readonly Result[]): void {
    clearInterval(this.#timer)
    const { downloadResult } = this.#flags
    if (this.#isLineOpen) this.print([''])
    if (downloadResult === 'hide' || results.length === 0) return
    const isUnfinished = results.some(({ stat }) => stat === 'ERR' || stat === 'INPR')
    const advice = isUnfinished ? ['', 'The same command carries on with what is unfinished.'] : []
    this.print([...resultLines(results, downloadResult === 'full'), ...advice])
  }

  #draw(items: readonly Item[], seconds: number): void {
    const { humanReadable, summaryInterval, showConsoleReadout } = this.#flags
    const sizeText = humanReadable ? shortSize : exactSize
    if (items.length === 0) return
    if (summaryInterval > 0 && seconds % summaryInterval === 0)
      this.print(summaryLines(items, sizeText, new Date()))
    if (!showConsoleReadout) return
    const line = progressLine(items, sizeText)
    if (!this.#stream.isTTY) return this.print([line])
    this.#stream.write(CLEAR_LINE + line.slice(0, (this.#stream.columns || 80) - 1))
    this.#isLineOpen = true
  }
}
