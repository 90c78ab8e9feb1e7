// Counts the files of one `get`, for its progress and its summary.
import type { DownloadResult, DownloadStatus } from '../../download/types.js'
import type { Target } from '../../link/target.js'
import { hadNothingNew } from './results.js'

export class Tally {
  readonly startedAt = performance.now()
  /** A Metalink, a repository, a folder or a torrent counts as one file until it is known better. */
  total: number
  done = 0
  skipped = 0
  failures = 0
  unverified = 0
  /** Of the files that have ended. */
  completedBytes = 0
  receivedBytes = 0
  /** Of all the files, if one document has given every size. */
  size: number | undefined
  /** It has several downloads, or a list. */
  isSet: boolean
  /** The typed targets that a retry needs. */
  readonly unfinished: Set<string>
  /** Of the unverified files, those whose targets a retry cannot leave out. */
  unverifiedInRetry = 0
  #hasFolder = false

  constructor(requests: number, isList: boolean, targets: readonly string[]) {
    this.total = requests
    this.isSet = requests > 1 || (isList && requests > 0)
    this.unfinished = new Set(targets)
  }

  get hasSummary(): boolean {
    return this.isSet || this.#hasFolder
  }

  /** One entry has turned out to list these. */
  expanded(targets: readonly Target[]): void {
    const isAllKnown = this.total === 1 && targets.every(({ size }) => size !== undefined)
    if (isAllKnown) this.size = targets.reduce((sum, { size = 0 }) => sum + size, 0)
    this.total += targets.length - 1
    this.isSet = true
  }

  succeeded(result: DownloadResult, status: DownloadStatus | undefined, given: string[] | Target): void {
    this.completedBytes += result.size
    this.receivedBytes += result.receivedBytes
    const typed = Array.isArray(given) ? given.filter((input) => this.unfinished.delete(input)) : []
    if (result.verified === 'none') {
      this.unverified++
      if (typed.length === 0) this.unverifiedInRetry++
    }
    if (this.#addFilesOf(status) !== undefined) return
    if (result.existed || hadNothingNew(result)) this.skipped++
    else this.done++
  }

  /** What an interruption has stopped has not failed, and is only left over. */
  failed(status: DownloadStatus | undefined, isInterrupted: boolean): void {
    this.completedBytes += status?.completedBytes ?? 0
    this.receivedBytes += status?.receivedBytes ?? 0
    const left = this.#addFilesOf(status) ?? 1
    // A folder can have all of its files, and fail for a link.
    if (left === 0) this.total++
    if (!isInterrupted) this.failures += Math.max(1, left)
  }

  /** Returns how many of a folder's files are missing. Nothing for a single file. */
  #addFilesOf(status: DownloadStatus | undefined): number | undefined {
    const counts = status?.countFiles?.()
    if (!counts) return undefined
    this.#hasFolder = true
    this.total += counts.total - 1
    this.done += counts.done
    this.skipped += counts.skipped
    return counts.total - counts.done - counts.skipped
  }
}
