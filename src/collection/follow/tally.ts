import type { Download, DownloadStatus } from '../../download/types.js'
import { countText } from '../../util/format.js'
import { SpeedMeter } from '../../util/rate.js'
import type { Entry } from '../holdings/entries.js'

/** How far one round has got, told as one download. */
export class Tally {
  /** Those of large files that are under way. */
  readonly downloads = new Set<Download>()
  /** Counts the bytes of small files. */
  readonly meter = new SpeedMeter()
  readonly #files: number
  readonly #size: number
  #filesDone = 0
  #bytesDone = 0

  constructor(files: readonly Entry[]) {
    this.#files = files.length
    this.#size = files.reduce((sum, { size }) => sum + size, 0)
  }

  done({ size }: Entry): void {
    this.#filesDone++
    this.#bytesDone += size
  }

  status(): DownloadStatus {
    const running = [...this.downloads].map((download) => download.status())
    const sum = (key: 'completedBytes' | 'speed' | 'receivedBytes'): number =>
      running.reduce((total, status) => total + status[key], 0)
    const [completedBytes, speed] = [this.#bytesDone + sum('completedBytes'), this.meter.speed + sum('speed')]
    return {
      phase: speed > 0 ? 'downloading' : (running[0]?.phase ?? 'checking'),
      name: `${this.#filesDone} of ${countText(this.#files, 'file')}`,
      size: this.#size,
      completedBytes,
      receivedBytes: this.meter.total + sum('receivedBytes'),
      speed,
      secondsLeft: speed > 0 ? (this.#size - completedBytes) / speed : undefined,
      ...{ uploadedBytes: 0, uploadSpeed: 0 },
      sources: running.flatMap(({ sources }) => sources),
    }
  }
}
