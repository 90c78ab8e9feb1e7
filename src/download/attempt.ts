import type { Output } from '../store/output/output.js'
import type { PartFile } from '../store/output/part-file.js'
import { Notifier } from '../util/async.js'
import { crcShare } from '../util/crc.js'
import { UsageError } from '../util/errors.js'
import { lengthOf, overlap, RangeSet, type ByteRange } from '../util/ranges.js'
import type { VerifiedSegment } from '../verify/types.js'
import type { Verified } from './types.js'

const CHECKPOINT_MS = 1000

/** What an output is to hold. */
export interface Subject {
  readonly verified: Verified
  /** Names what it is checked against. */
  readonly trust: string
  /** Infinity if only the end of a stream will tell. */
  readonly size: number
}

/** Where an attempt's checkpoints go. */
export interface Recording {
  readonly part: PartFile
  readonly origin: string | undefined
  readonly onFailure: (error: unknown) => void
}

/** The part of a file of `size` bytes that `range` asks for. */
export function windowOf(size: number, range: ByteRange | undefined): ByteRange {
  if (range && range.start >= size)
    throw new UsageError(`the range starts at byte ${range.start}, and the file has only ${size} bytes`)
  return { start: range?.start ?? 0, end: Math.min(size, range?.end ?? size) }
}

/** One try at filling an output with one subject: what is there, and the checkpoints that record it. */
export class Attempt {
  readonly verified: Verified
  /** The subject, as a checkpoint names it. */
  readonly key: string
  /** What is in the output, and the part of that which no hash has covered yet. */
  readonly have = new RangeSet()
  readonly staged = new RangeSet()
  readonly grown = new Notifier()
  /** Gives the mirrors' validators, for a checkpoint. */
  versions: () => Record<string, string> = () => ({})
  readonly #output: Output
  #window: ByteRange
  #recording: Recording | undefined
  #checks = 0
  #crc = 0
  #dirty = false
  #saving: Promise<void> | undefined
  #timer: NodeJS.Timeout | undefined

  constructor(
    { verified, trust, size }: Subject,
    range: ByteRange | undefined,
    output: Output,
    recording?: Recording,
  ) {
    this.verified = verified
    this.#window = windowOf(size, range)
    this.key = `${trust} ${size} ${this.#window.start}`
    this.#output = output
    this.#recording = recording
  }

  /** The part of the file that is the output. It has no end while the size is unknown. */
  get window(): ByteRange {
    return this.#window
  }

  get completedBytes(): number {
    return this.have.within(this.#window).reduce((sum, run) => sum + lengthOf(run), 0)
  }

  get missing(): RangeSet {
    return new RangeSet(this.have.gaps(this.#window))
  }

  /** Local bytes are being read. */
  get isChecking(): boolean {
    return this.#checks > 0
  }

  async checking<T>(check: () => Promise<T>): Promise<T> {
    this.#checks++
    try {
      return await check()
    } finally {
      this.#checks--
    }
  }

  /** A stream has shown the file's size. */
  endedAt(size: number): void {
    this.#window = windowOf(
      size,
      this.#window.start > 0 || this.#window.end < Infinity ? this.#window : undefined,
    )
  }

  async write(segment: VerifiedSegment, part: ByteRange): Promise<void> {
    await this.#output.write(segment, part)
    this.found(part, false)
  }

  /** Keeps bytes that no hash covers yet. */
  async stage(offset: number, bytes: Uint8Array): Promise<void> {
    await this.#output.stage(offset, bytes)
    this.#crc ^= this.crcOf(offset, bytes)
    this.found({ start: offset, end: offset + bytes.length }, true)
  }

  /** Records bytes that are in the output. `crc` is theirs, if they are staged and were not staged through this. */
  found(range: ByteRange, staged: boolean, crc = 0): void {
    this.have.add(range)
    if (staged) this.staged.add(range)
    this.#crc ^= crc
    this.#dirty = true
    this.grown.notify()
    const recording = this.#recording
    if (!recording) return
    this.#timer ??= setTimeout(() => {
      this.save()
        .catch(recording.onFailure)
        .finally(() => (this.#timer = undefined))
    }, CHECKPOINT_MS).unref()
  }

  /** Their share in the checkpoint's CRC, which ties it to the very bytes that it records. A hash makes that needless. */
  crcOf(offset: number, bytes: Uint8Array): number {
    const kept = overlap({ start: offset, end: offset + bytes.length }, this.#window)
    if (!kept || !this.#recording || this.verified !== 'none') return 0
    return crcShare(bytes.subarray(kept.start - offset, kept.end - offset), this.#window.end - kept.end)
  }

  /** Brings the checkpoint up to date. */
  async save(): Promise<void> {
    while (this.#saving) await this.#saving
    if (!this.#dirty || !this.#recording) return
    this.#dirty = false
    const { part, origin } = this.#recording
    const staged = this.staged.clone()
    const crc = this.verified === 'none' ? this.#crc >>> 0 : undefined
    this.#saving = part.save({
      subject: this.key,
      verified: this.have.subtract(staged),
      staged,
      versions: this.versions(),
      crc,
      origin,
    })
    try {
      await this.#saving
    } finally {
      this.#saving = undefined
    }
  }

  /** Drops the checkpoint that is due, and waits for one that is being written. */
  async pause(): Promise<void> {
    clearTimeout(this.#timer)
    this.#timer = undefined
    await this.#saving
  }

  /** Writes no more checkpoints. */
  stop(): Promise<void> {
    this.#recording = undefined
    return this.pause()
  }
}
