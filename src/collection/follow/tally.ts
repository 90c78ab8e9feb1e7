import type { DownloadStatus } from '../../download/types.js'
import { countText } from '../../util/format.js'
import type { Entry } from '../holdings/entries.js'
import type { FollowedContents } from './contents.js'

/** How far one round has got, told as one download. */
export class Tally {
  readonly #contents: FollowedContents
  readonly #files: number
  readonly #size: number
  #filesDone = 0
  #bytesDone = 0

  constructor(files: readonly Entry[], contents: FollowedContents) {
    this.#contents = contents
    this.#files = files.length
    this.#size = files.reduce((sum, { size }) => sum + size, 0)
  }

  done({ size }: Entry): void {
    this.#filesDone++
    this.#bytesDone += size
  }

  status(): DownloadStatus {
    const { downloads, meter } = this.#contents
    const running = [...downloads].map((download) => download.status())
    const sum = (key: 'completedBytes' | 'speed' | 'receivedBytes'): number =>
      running.reduce((total, status) => total + status[key], 0)
    const [completedBytes, speed] = [this.#bytesDone + sum('completedBytes'), meter.speed + sum('speed')]
    return {
      phase: speed > 0 ? 'downloading' : (running[0]?.phase ?? 'checking'),
      name: `${this.#filesDone} of ${countText(this.#files, 'file')}`,
      size: this.#size,
      completedBytes,
      receivedBytes: meter.total + sum('receivedBytes'),
      speed,
      secondsLeft: speed > 0 ? (this.#size - completedBytes) / speed : undefined,
      ...{ uploadedBytes: 0, uploadSpeed: 0 },
      sources: running.flatMap(({ sources }) => sources),
    }
  }
}
