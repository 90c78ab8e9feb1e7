import type { PartFile } from '../store/output/part-file.js'
import { UsageError } from '../util/errors.js'
import { lengthOf, RangeSet, type ByteRange } from '../util/ranges.js'
import type { DownloadStatus, Verified } from './types.js'

const CHECKPOINT_MS = 1000

/** How far a download is, and the checkpoints that record it. */
export class Ledger {
  phase: DownloadStatus['phase'] = 'connecting'
  verified: Verified | undefined
  /** The part of the file that is the output, once the size is known. */
  window: ByteRange | undefined
  /** What is in the output, and the part of that which no hash has covered yet. */
  have = new RangeSet()
  staged = new RangeSet()
  versions: Record<string, string> = {}
  #subject = ''
  #part: PartFile | undefined
  #dirty = false
  #saving: Promise<void> | undefined
  #timer: NodeJS.Timeout | undefined
  readonly #onFailure: (error: unknown) => void

  constructor(onFailure: (error: unknown) => void) {
    this.#onFailure = onFailure
  }

  get completedBytes(): number {
    return this.have
      .within(this.window ?? { start: 0, end: Infinity })
      .reduce((sum, run) => sum + lengthOf(run), 0)
  }

  /** Starts over with a file of `size` bytes. `trust` names what it is checked against. Returns the checkpoints' subject. */
  begin(
    verified: Verified,
    trust: string,
    size: number,
    range: ByteRange | undefined,
    part: PartFile | undefined,
  ): string {
    if (range && range.start >= size) {
      throw new UsageError(`the range starts at byte ${range.start}, and the file has only ${size} bytes`)
    }
    const window = { start: range?.start ?? 0, end: Math.min(size, range?.end ?? size) }
    this.verified = verified
    this.window = size === Infinity ? undefined : window
    this.have = new RangeSet()
    this.staged = new RangeSet()
    this.versions = {}
    this.#part = part
    this.#dirty = false
    return (this.#subject = `${trust} ${size} ${window.start}`)
  }

  /** Records bytes that are in the output now. */
  add(range: ByteRange, staged: boolean): void {
    this.have.add(range)
    if (staged) this.staged.add(range)
    this.#dirty = true
    if (!this.#part) return
    this.#timer ??= setTimeout(() => {
      this.save()
        .catch(this.#onFailure)
        .finally(() => (this.#timer = undefined))
    }, CHECKPOINT_MS).unref()
  }

  /** Brings the checkpoint up to date. */
  async save(): Promise<void> {
    while (this.#saving) await this.#saving
    if (!this.#dirty || !this.#part) return
    this.#dirty = false
    const { staged, versions } = this
    const checkpoint = { subject: this.#subject, verified: this.have.subtract(staged), staged, versions }
    try {
      await (this.#saving = this.#part.save(checkpoint))
    } catch (error) {
      // After a failed sync, a second one may report success for data that is lost.
      this.#part = undefined
      throw error
    } finally {
      this.#saving = undefined
    }
  }

  /** Writes no more checkpoints, and waits for one that is being written. */
  async stop(): Promise<void> {
    clearTimeout(this.#timer)
    this.#timer = this.#part = undefined
    await this.#saving
  }
}
