// One download's notes. That a source is set aside is news only if the download goes on without it: at the end, the
// result or the failure names the source anyway.
import type { DownloadStatus } from '../../download/types.js'
import { log } from '../../util/debug-log.js'
import type { Progress } from './progress.js'

const LOOK_MS = 2000

export class Notes {
  readonly #held: string[] = []
  #timer: NodeJS.Timeout | undefined
  #isOver = false

  constructor(
    private readonly progress: Progress,
    private readonly status: () => DownloadStatus | undefined,
  ) {}

  add(text: string): void {
    if (this.#isOver || !text.startsWith('set aside ')) return this.progress.say([text])
    this.#held.push(text)
    this.#timer ??= setInterval(() => this.#look(), LOOK_MS).unref()
  }

  /** What is still held goes only to the log. */
  end(): void {
    this.#isOver = true
    clearInterval(this.#timer)
    for (const text of this.#held.splice(0)) log('notice', 'message', () => text)
  }

  #look(): void {
    if (!this.status()?.sources.some(({ state, speed }) => state === 'active' && speed > 0)) return
    for (const text of this.#held.splice(0)) this.progress.say([text])
  }
}
