// Reports each failed download of one `get` in one message: its cause, and then what to do.
import { basename } from 'node:path'
import type { DownloadStatus } from '../../download/types.js'
import { hasWorkingFiles } from '../../store/output/working-files.js'
import { entryAt } from '../../util/disk.js'
import { FileExistsError, InterruptedError, messageOf } from '../../util/errors.js'
import { sizeText } from '../../util/format.js'
import { reportError } from '../common.js'
import { adviceFor } from './advice.js'
import type { Progress } from './progress.js'
import { troubleOf } from './results.js'
import type { Tally } from './tally.js'

interface Failed {
  /** Nothing if its download had not begun. */
  readonly status: DownloadStatus | undefined
  readonly name: string | undefined
  readonly json: boolean | undefined
}

function keptText(status: DownloadStatus, error: unknown): string | undefined {
  const { path, size, completedBytes, verified } = status
  const carriesOn =
    size !== undefined && completedBytes > 0 && (verified === 'segments' || error instanceof InterruptedError)
  if (!path || !carriesOn || !hasWorkingFiles(path)) return undefined
  return `${sizeText(completedBytes)} of ${basename(path)} is kept: the same command carries on`
}

export class Failures {
  /** A set gives each piece of advice once. */
  readonly #advised = new Set<string>()
  #wasInterrupted = false

  constructor(
    private readonly progress: Progress,
    private readonly tally: Tally,
  ) {}

  report(thrown: unknown, { status, name, json }: Failed): void {
    const { progress } = this
    const kept = status && keptText(status, thrown)
    const isInterrupted = thrown instanceof InterruptedError
    const isRepeat = isInterrupted && this.#wasInterrupted && !json
    this.#wasInterrupted ||= isInterrupted
    if (isRepeat) return progress.say(kept ? [kept] : [])

    const error = this.#clashIn(thrown, status?.path) ?? thrown
    const message = messageOf(error)
    const sources = status?.sources ?? []
    const liars = sources.filter(({ state, source }) => state === 'lied' && !message.includes(source))
    const asides = progress.isQuiet ? [] : [...liars.map(troubleOf), kept]
    const more = [...asides, this.#newAdvice(adviceFor(error, sources))].filter((line) => line !== undefined)
    const isUnnamed = this.tally.isSet && !isInterrupted && name !== undefined && !message.includes(name)
    const details = status && { path: status.path, completedBytes: status.completedBytes, sources }
    progress.print(() => reportError(error, { json, details, more, subject: isUnnamed ? name : undefined }))
  }

  /** The file that is in the way may be another of the same set. */
  #clashIn(error: unknown, path: string | undefined): Error | undefined {
    if (!(error instanceof FileExistsError) || !this.tally.isSet || !path) return undefined
    if ((entryAt(path)?.mtimeMs ?? 0) < performance.timeOrigin) return undefined
    return new FileExistsError(
      `two downloads have the same name, ${path}: give one another, with out= in a list`,
    )
  }

  #newAdvice(advice: string | undefined): string | undefined {
    if (advice === undefined || this.#advised.has(advice)) return undefined
    this.#advised.add(advice)
    return advice
  }
}
