// Tells a sender who is fetching, how far they are, and when they have it all.
import type { Sent } from '../../store/served/watched-file.js'
import { countText, sizeText, speedText } from '../../util/format.js'
import { lengthOf, RangeSet } from '../../util/ranges.js'
import { SpeedMeter } from '../../util/rate.js'
import { note } from '../common.js'
import { startTicker } from '../ticker.js'

/** A receiver whose files are all whole is done after this quiet, so that many files make one line. */
const DONE_MS = 1000
/** One that has only a part has left after this quiet, or has had the rest from elsewhere. */
const GONE_MS = 15_000
/** Those beyond these are served all the same. */
const MAX_RECEIVERS = 1024
const MAX_OPEN_FILES = 1024

interface Receiver {
  readonly label: string
  readonly meter: SpeedMeter
  /** What it has been sent of the files that it has begun. */
  readonly open: Map<Sent['file'], RangeSet>
  wholeFiles: number
  wholeBytes: number
  latest: Sent['file']
  timer?: NodeJS.Timeout
}

function shareOf({ open, latest, wholeFiles }: Receiver): string {
  const [file, ranges] = open.entries().next().value ?? [latest]
  const percent = ranges && file.size ? Math.floor((100 * ranges.bytes) / file.size) : 100
  return `${percent}% of ${file.name}${wholeFiles > 0 && ranges ? `, after ${countText(wholeFiles, 'file')}` : ''}`
}

export class SendingProgress {
  readonly #receivers = new Map<string, Receiver>()
  #stopTicker: (() => void) | undefined

  /** `labelOf` names a receiver to the user. A `folder`'s receivers say themselves when they have it all. */
  constructor(
    private readonly labelOf: (receiver: string) => string,
    private readonly folder?: string,
  ) {}

  add({ receiver: id, file, range }: Sent): void {
    const receiver = this.#receivers.get(id) ?? this.#meet(id, file)
    if (!receiver) return
    const { open, meter } = receiver
    const ranges = open.get(file) ?? new RangeSet()
    ranges.add(range)
    meter.add(lengthOf(range))
    receiver.latest = file
    if (ranges.bytes === file.size) {
      open.delete(file)
      receiver.wholeFiles++
      receiver.wholeBytes += ranges.bytes
    } else if (open.size < MAX_OPEN_FILES) open.set(file, ranges)
    clearTimeout(receiver.timer)
    receiver.timer = setTimeout(
      () => this.#part(id, receiver),
      open.size > 0 || this.folder ? GONE_MS : DONE_MS,
    ).unref()
  }

  completed(id: string, { name, size }: { name: string; size: number }): void {
    // Only one that has been sent something is listened to, so that nobody can fill the screen.
    const receiver = this.#receivers.get(id)
    if (!receiver) return
    note(`${receiver.label} has all of ${name} (${sizeText(size)})`)
    this.#forget(id, receiver)
  }

  /** Says how far those that are left have come. */
  stop(): void {
    for (const [id, receiver] of this.#receivers) this.#part(id, receiver)
  }

  #meet(id: string, file: Sent['file']): Receiver | undefined {
    if (this.#receivers.size >= MAX_RECEIVERS) return undefined
    const receiver: Receiver = {
      ...{ label: this.labelOf(id), meter: new SpeedMeter(), open: new Map() },
      ...{ wholeFiles: 0, wholeBytes: 0, latest: file },
    }
    this.#receivers.set(id, receiver)
    this.#stopTicker ??= startTicker(() => this.#line())
    note(`${receiver.label} is fetching ${this.folder ?? file.name}`)
    return receiver
  }

  #part(id: string, receiver: Receiver): void {
    const { label, open, latest, meter, wholeFiles, wholeBytes } = receiver
    const whole = wholeFiles === 1 ? latest.name : countText(wholeFiles, 'file')
    // It may have had the rest already, or from elsewhere.
    if (open.size > 0 || this.folder)
      note(`${label} has been sent ${sizeText(meter.total)} of ${this.folder ?? latest.name}`)
    else note(`${label} has all of ${whole} (${sizeText(wholeBytes)})`)
    this.#forget(id, receiver)
  }

  #forget(id: string, { timer }: Receiver): void {
    clearTimeout(timer)
    this.#receivers.delete(id)
    if (this.#receivers.size > 0) return
    this.#stopTicker?.()
    this.#stopTicker = undefined
  }

  #line(): string | undefined {
    const active = [...this.#receivers.values()].filter(({ meter }) => meter.speed > 0)
    const [first] = active
    if (!first) return undefined
    const speed = speedText(active.reduce((sum, { meter }) => sum + meter.speed, 0))
    const others = active.length > 1 ? ` and ${countText(active.length - 1, 'other')}` : ''
    return `sending to ${first.label} (${shareOf(first)})${others}: ${speed}`
  }
}
