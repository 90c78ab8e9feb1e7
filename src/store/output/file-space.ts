// An output that maps one byte space to many files. Each gets its name as soon as all of it is verified.
import { swallow } from '../../util/debug-log.js'
import { InterruptedError } from '../../util/errors.js'
import { lengthOf, overlap, RangeSet, type ByteRange } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import type { VerifiedSegment } from '../../verify/types.js'
import type { Output } from './output.js'
import type { SpaceFile } from './space-file.js'

/** Each has a descriptor and a lock. */
const MAX_OPEN = 48
const SAVED_AT_ONCE_BYTES = MiB

export interface SpaceOptions {
  /** Sees a file before it is named, with its bytes or their path. It refuses it by throwing. */
  readonly lastCheck: (file: SpaceFile, content: Uint8Array | string) => Promise<void>
  readonly onFailure: (error: unknown) => void
}

export class FileSpace implements Output {
  /** The verified ranges, whether or not a chosen file lies there. */
  readonly #have = new RangeSet()
  /** The least recently used comes first. */
  readonly #open = new Set<SpaceFile>()
  readonly #naming = new Map<SpaceFile, Promise<void>>()
  #isClosed = false

  /** The files are in the order of their ranges. What none covers is zeros, and is not stored. */
  constructor(
    readonly files: readonly SpaceFile[],
    private readonly options: SpaceOptions,
  ) {}

  /** The files that have bytes in `range`, each with its part of it. */
  *within(range: ByteRange): Generator<{ file: SpaceFile; part: ByteRange }> {
    const { files } = this
    let first = 0
    for (let last = files.length; first < last;) {
      const middle = Math.floor((first + last) / 2)
      if ((files[middle]?.placed.range.end ?? 0) > range.start) last = middle
      else first = middle + 1
    }
    for (let file = files[first]; file && file.placed.range.start < range.end; file = files[++first]) {
      const part = overlap(file.placed.range, range)
      if (part) yield { file, part }
    }
  }

  async write({ offset, bytes }: VerifiedSegment, range: ByteRange): Promise<void> {
    const writes: Promise<void>[] = []
    for (const { file, part } of this.within(range)) {
      if (!file.placed.isChosen || file.state === 'named') continue
      if (writes.length >= MAX_OPEN) await allOf(writes.splice(0))
      writes.push(this.#writeTo(file, part, bytes.subarray(part.start - offset, part.end - offset)))
    }
    await allOf(writes)
    this.found(range)
  }

  stage(): never {
    throw new RangeError('a byte space takes only verified bytes')
  }

  /** Records verified bytes that are in their files, and names the files that they complete. */
  found(range: ByteRange): void {
    this.#have.add(range)
    for (const { file } of this.within(range)) {
      const isDue = file.placed.isChosen && file.state !== 'named' && !this.#naming.has(file)
      if (!isDue || !this.#have.covers(file.placed.range)) continue
      const naming = this.#use(file, () => file.name((path) => this.options.lastCheck(file, path)))
      naming.catch(this.options.onFailure)
      this.#naming.set(file, naming)
    }
  }

  /** `old`: from the files that were there before this run, where there are any. */
  async read(offset: number, into: Uint8Array, old = false): Promise<void> {
    let filled = offset
    for (const { file, part } of this.within({ start: offset, end: offset + into.length })) {
      into.fill(0, filled - offset, part.start - offset)
      const bytes = into.subarray(part.start - offset, part.end - offset)
      await this.#use(file, () => file.read(part.start - file.placed.range.start, bytes, old))
      filled = part.end
    }
    into.fill(0, filled - offset)
  }

  hasOld(file: SpaceFile): Promise<boolean> {
    return this.#use(file, () => file.hasOld())
  }

  /** Makes the empty files, and resolves once every complete file has its name. */
  async finish(): Promise<void> {
    await allOf([...this.#naming.values()])
    for (const file of this.files)
      if (file.placed.isChosen && file.size === 0 && file.state === 'working')
        await file.save(new Uint8Array(0))
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#naming.values())
    this.#isClosed = true
    this.#open.clear()
    for (const file of this.files) await file.close().catch(swallow)
  }

  async #writeTo(file: SpaceFile, part: ByteRange, bytes: Uint8Array): Promise<void> {
    const isWhole = lengthOf(part) === file.size && file.size <= SAVED_AT_ONCE_BYTES
    if (!isWhole || file.state !== 'working' || file.hasPart)
      return this.#use(file, () => file.write(part.start - file.placed.range.start, bytes))
    await this.options.lastCheck(file, bytes)
    await file.save(bytes)
  }

  async #use<T>(file: SpaceFile, job: () => Promise<T>): Promise<T> {
    if (this.#isClosed) throw new InterruptedError()
    this.#open.delete(file)
    this.#open.add(file)
    file.users++
    try {
      return await job()
    } finally {
      file.users--
      for (const other of this.#open) {
        if (this.#open.size <= MAX_OPEN) break
        if (other.users === 0 && this.#open.delete(other)) other.rest().catch(this.options.onFailure)
      }
    }
  }
}

/** The bytes belong to the caller again once this settles, so no write may outlast a failure. */
async function allOf(jobs: readonly Promise<void>[]): Promise<void> {
  for (const outcome of await Promise.allSettled(jobs))
    if (outcome.status === 'rejected') throw outcome.reason
}
