// Where one download's bytes go, and what lies there already.
import { Donor } from '../store/output/donor.js'
import { PartFile } from '../store/output/part-file.js'
import { Pipe } from '../store/output/pipe.js'
import { log } from '../util/debug-log.js'
import { FileExistsError } from '../util/errors.js'
import type { ByteRange } from '../util/ranges.js'
import { Attempt, type Subject } from './attempt.js'
import type { Existing } from './placement.js'

export interface DestinationOptions {
  readonly range?: ByteRange
  /** The file under the final name, which is something else than was asked for. */
  readonly existing?: Existing
  /** Other files that may hold some of its blocks. */
  readonly donors?: readonly string[]
  /** A hash of the first mirror's URL. */
  readonly origin?: string
  readonly onAttempt: (attempt: Attempt) => void
  /** A checkpoint could not be written. */
  readonly onFailure: (error: unknown) => void
}

export class Destination {
  readonly output: PartFile | Pipe
  readonly range: ByteRange | undefined
  readonly existing: Existing | undefined
  readonly #options: DestinationOptions
  readonly #donors: Donor[] = []
  #attempt: Attempt | undefined

  constructor(output: PartFile | Pipe, options: DestinationOptions) {
    this.output = output
    this.range = options.range
    this.existing = options.existing
    this.#options = options
  }

  get part(): PartFile | undefined {
    return this.output instanceof PartFile ? this.output : undefined
  }

  get pipe(): Pipe | undefined {
    return this.output instanceof Pipe ? this.output : undefined
  }

  get donorPaths(): readonly string[] {
    return this.#options.donors ?? []
  }

  /** The latest. */
  get attempt(): Attempt | undefined {
    return this.#attempt
  }

  /** The same, with the whole file going to `part`. */
  through(part: PartFile): Destination {
    const { onAttempt, onFailure } = this.#options
    return new Destination(part, { onAttempt, onFailure })
  }

  /**
   * Ends the attempt under way, and begins another. `setAside` is an earlier run's part of something else.
   * An attempt that is not `resumable` writes no checkpoints.
   */
  async begin(subject: Subject, resumable = true): Promise<{ attempt: Attempt; setAside?: Donor }> {
    const { part, existing } = this
    const { origin, onAttempt, onFailure } = this.#options
    if (existing && !existing.mayDiffer && existing.stats.size > subject.size)
      throw new FileExistsError(`${existing.path} exists, and is longer than this file`)
    const recording = part && resumable ? { part, origin, onFailure } : undefined
    const attempt = new Attempt(subject, this.range, this.output, recording)
    log(
      'info',
      'download',
      () => `${part?.finalPath ?? 'a stream'}: fetching ${attempt.key}, verified: ${subject.verified}`,
    )
    await this.save()
    await this.#attempt?.stop()
    const setAside = await part?.begin(attempt.key)
    if (setAside) this.#donors.push(setAside)
    this.pipe?.rewind()
    this.#attempt = attempt
    onAttempt(attempt)
    return { attempt, setAside }
  }

  /** Opens a file to take bytes from, until this closes. */
  async donor(path: string): Promise<Donor> {
    const donor = await Donor.open(path)
    this.#donors.push(donor)
    return donor
  }

  /** Throws away what has been fetched. */
  async discard(): Promise<void> {
    await this.#attempt?.stop()
    await this.part?.discard()
  }

  async save(): Promise<void> {
    await this.#attempt?.save()
  }

  /** The output stays open. */
  async close(): Promise<void> {
    await Promise.allSettled([this.#attempt?.stop(), ...this.#donors.splice(0).map((donor) => donor.close())])
  }
}
