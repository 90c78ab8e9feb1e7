// Which name a download ends up under: its own, or a numbered one if that is taken.
import { removeAria2Record } from '../store/output/aria2-record.js'
import { PartFile } from '../store/output/part-file.js'
import { hasWorkingFiles } from '../store/output/working-files.js'
import { swallow } from '../util/debug-log.js'
import { ExitCode, RootgetError } from '../util/errors.js'
import { resumesAria2 } from './placement.js'
import type { DownloadOptions } from './types.js'

/** As in aria2. */
const MAX_RENAMES = 9999

/** `a.tar.gz` becomes `a.1.tar.gz`. */
const numbered = (path: string, number: number): string =>
  number === 0
    ? path
    : path.replace(/(?<=[^\\/])(\.tar)?\.[^.\\/]+$|$/, (extension) => `.${number}${extension}`)

const exitCodeOf = (error: unknown): number | undefined =>
  error instanceof RootgetError ? error.exitCode : undefined

export class Naming {
  #number = 0
  /** The numbered path that is being tried, until the user has been told of it. */
  #untold: string | undefined

  constructor(
    private readonly options: DownloadOptions,
    /** What the download's checkpoints record of its first URL. */
    private readonly origin: () => string | undefined,
    private readonly signal: AbortSignal,
  ) {}

  /** Calls `saveAs` with `first`, and then with each numbered path for as long as the name is taken. */
  async run<T>(first: string, saveAs: (path: string) => Promise<T>): Promise<T> {
    for (; ; this.#number++) {
      const path = numbered(first, this.#number)
      this.#untold = this.#number > 0 ? path : undefined
      try {
        const outcome = await saveAs(path)
        if (this.options.asAria2) await removeAria2Record(path)
        return outcome
      } catch (error) {
        if (!this.givesUp(path, error)) throw error
        if (exitCodeOf(error) === ExitCode.fileExists) await this.#discardEarlierPart(path).catch(swallow)
      }
    }
  }

  /** The download has begun under the path that is being tried. */
  begun(): void {
    if (this.#untold !== undefined) this.options.asAria2?.onRename(this.#untold)
    this.#untold = undefined
  }

  /** Whether the next name is tried after this error. */
  givesUp(path: string, error: unknown): boolean {
    const { options } = this
    if (!options.rename || this.#number >= MAX_RENAMES || this.signal.aborted) return false
    if (exitCodeOf(error) !== ExitCode.fileExists) return exitCodeOf(error) === ExitCode.busy
    // Whoever asks to continue a file takes success to mean that this very file is complete.
    const isExpectedHere = options.asAria2 !== undefined || options.output !== undefined
    return !(options.continue && isExpectedHere) && !resumesAria2(path, options)
  }

  /** No later run would come back to it. A part of another URL stays. */
  async #discardEarlierPart(path: string): Promise<void> {
    const origin = this.origin()
    if (origin === undefined || !hasWorkingFiles(path)) return
    const part = await PartFile.claim(path, { signal: this.signal })
    try {
      if (part.leftover?.checkpoint?.origin === origin) await part.discard()
    } finally {
      await part.close()
    }
  }
}
