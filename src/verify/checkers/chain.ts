// Checks a file against a plain SHA-256, from its end. Segments may come in any order inside a window, and wait there
// until all that follow them are anchored. Nobody is blamed before the true bytes of a place are known.
import { Notifier } from '../../util/async.js'
import { keep } from '../../util/buffer-pool.js'
import { NotFoundError } from '../../util/errors.js'
import { lengthOf, overlap, RangeSet, type ByteRange } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import type { Chain, Passage, Stretch } from '../chain/chain.js'
import type { Check, Checker, Verdicts, Window, WindowListener } from './checker.js'
import { sameBytes } from './verdict.js'

/** With the chain's own 8 MiB at most, this is all that a false chain can waste. It holds three of the longest segments. */
const WINDOW_BYTES = 32 * MiB
const WINDOW_SEGMENTS = 3
/** Different bytes for the segment in dispute that are kept to be judged. */
const MAX_VERSIONS = 16

/** Whoever supplied some bytes. */
export type Sender = Pick<Verdicts, 'anchored' | 'bad' | 'doubted'>

interface Linked {
  readonly range: ByteRange
  readonly sender: Sender
  readonly passage: Passage
  readonly bytes: Uint8Array
  readonly release: () => void
}

/** Its last segment alone can show whether the data or the chain is at fault, so only that is kept. */
interface Unlinked {
  readonly range: ByteRange
  readonly sender: Sender
  readonly lastSegment: Uint8Array
}

export class ChainChecker implements Checker, Window {
  readonly order = 'backward'
  readonly size: number
  readonly blockSize: number
  readonly window = this
  /** Tells of each move of the anchor, of the linked ranges, and of the dispute. */
  readonly changed = new Notifier()
  readonly linked = new RangeSet()
  readonly #chain: Chain
  readonly #span: number
  /** By the end of their range. */
  readonly #waiting = new Map<number, Linked | Unlinked>()
  /** What waits, or is anchored. */
  readonly #taken = new RangeSet()
  /** What has been sent for the segment that is next in line, and does not lead to the anchor from the chain's state. */
  #disputed: Unlinked[] = []
  #versions = 0
  readonly #writes = new Set<Promise<void>>()
  #failedWrite: Promise<void> | undefined
  #unwritten = 0
  #heldBackBefore = 0
  #listener: WindowListener | undefined
  #isClosed = false

  constructor(chain: Chain) {
    this.#chain = chain
    this.size = chain.size
    this.blockSize = chain.blockSize
    this.#span = Math.max(WINDOW_BYTES, WINDOW_SEGMENTS * chain.blockSize)
    this.#taken.add({ start: chain.anchor, end: chain.size })
  }

  /** Where the window starts. */
  get start(): number {
    return this.blockAt(Math.max(0, this.#chain.anchor + this.#unwritten - this.#span + this.blockSize - 1))
      .start
  }

  get missing(): RangeSet {
    return new RangeSet(this.#taken.gaps({ start: 0, end: this.size }))
  }

  /** The start of the segment in dispute, and a count that grows with each version of it. */
  get dispute(): { offset: number; versions: number } | undefined {
    if (this.#disputed.length === 0) return undefined
    return { offset: this.blockAt(this.#chain.anchor - 1).start, versions: this.#versions }
  }

  floor(): number {
    return Math.max(this.start, this.#heldBackBefore)
  }

  /** Nothing before `offset` is asked of the network yet. */
  holdBack(offset: number): void {
    this.#heldBackBefore = offset
    this.#listener?.moved()
  }

  watch(listener: WindowListener | undefined): void {
    this.#listener = listener
  }

  blockAt(offset: number): ByteRange {
    return this.#chain.blockAt(offset)
  }

  open(verdicts: Verdicts): Check {
    return { segment: (offset, bytes) => this.take(offset, bytes, verdicts) }
  }

  /** Takes whole segments. `mayBeJunk`: nobody answers for them, so those that do not link are dropped. */
  async take(offset: number, bytes: Uint8Array, sender: Sender, mayBeJunk = false): Promise<void> {
    const passage = await this.#chain.pass(offset, bytes)
    if (this.#isClosed) return
    const writes: Promise<void>[] = []
    for (const free of this.#taken.gaps(passage.range).toReversed()) {
      for (const stretch of this.#chain.stretchesOf(passage, free).toReversed()) {
        const { start, end } = stretch.passage.range
        if (stretch.isLinked || !mayBeJunk)
          writes.push(this.#admit(stretch, bytes.subarray(start - offset, end - offset), sender))
      }
    }
    writes.push(...this.#advance())
    this.#tell()
    await Promise.all(writes)
  }

  /** Tries another chain's state on the segment in dispute. If that anchors it, the chain in use is false. */
  async tryState(offset: number, state: Uint8Array): Promise<boolean> {
    for (const { lastSegment, sender } of [...this.#disputed]) {
      if (this.dispute?.offset !== offset) return false
      const passage = await this.#chain.pass(offset, lastSegment, state)
      const isOpen = !this.#isClosed && this.dispute?.offset === offset
      const writing = isOpen ? this.#anchor(passage, lastSegment, sender) : undefined
      if (!writing) continue
      this.close()
      await writing
      return true
    }
    return false
  }

  /** A copy of the linked bytes from the start of `range`, as far as they lie together. */
  readLinked(range: ByteRange): Uint8Array {
    for (const entry of this.#waiting.values()) {
      const part = 'bytes' in entry && overlap(entry.range, range)
      if (part && part.start === range.start)
        return Buffer.from(entry.bytes.subarray(part.start - entry.range.start, part.end - entry.range.start))
    }
    throw new NotFoundError('that range is not held')
  }

  /** Resolves once all that is anchored has been written. Rejects if any of it could not be. */
  async written(): Promise<void> {
    await Promise.allSettled(this.#writes)
    if (this.#failedWrite) await this.#failedWrite
  }

  /** Drops what waits. What is anchored keeps its buffer until it has been written. */
  close(): void {
    this.#isClosed = true
    for (const entry of this.#waiting.values())
      if ('bytes' in entry && entry.range.end <= this.#chain.anchor) this.#drop(entry)
  }

  #admit({ passage, isLinked }: Stretch, bytes: Uint8Array, sender: Sender): Promise<void> {
    const { range } = passage
    const writing =
      isLinked && range.end === this.#chain.anchor ? this.#anchor(passage, bytes, sender) : undefined
    if (writing) return writing
    this.#taken.add(range)
    this.#listener?.taken(range)
    if (isLinked) {
      this.#waiting.set(range.end, { range, sender, passage, ...keep(bytes) })
      this.linked.add(range)
    } else {
      const lastSegment = Buffer.from(bytes.subarray(this.blockAt(range.end - 1).start - range.start))
      this.#waiting.set(range.end, { range, sender, lastSegment })
    }
    return Promise.resolve()
  }

  /** Anchors what has come to be next in line, or puts it in dispute. */
  #advance(): Promise<void>[] {
    const writes: Promise<void>[] = []
    for (
      let next = this.#waiting.get(this.#chain.anchor);
      next;
      next = this.#waiting.get(this.#chain.anchor)
    ) {
      const entry = next
      if ('bytes' in entry) {
        const writing = this.#anchor(entry.passage, entry.bytes, entry.sender)
        if (!writing) throw new RangeError('linked segments do not lead to the anchor')
        // Peers may read them here until they are on disk.
        writes.push(writing.finally(() => this.#drop(entry)))
        continue
      }
      this.#reopen(entry)
      const segment = this.blockAt(entry.range.end - 1)
      // Both states of the first segment are known, so there is nothing to dispute.
      if (segment.start === 0) entry.sender.bad([segment])
      else {
        entry.sender.doubted(entry.range)
        this.#disputed = [...this.#disputed, entry].slice(-MAX_VERSIONS)
        this.#versions++
      }
    }
    return writes
  }

  #drop(entry: Linked): void {
    if (!this.#waiting.delete(entry.range.end)) return
    this.linked.delete(entry.range)
    entry.release()
    this.changed.notify()
  }

  #reopen({ range }: Unlinked): void {
    this.#waiting.delete(range.end)
    this.#taken.delete(range)
    this.#listener?.reopened(range)
  }

  /** Nothing if the bytes do not lead to the anchor. Otherwise the writing of them. */
  #anchor(passage: Passage, bytes: Uint8Array, sender: Sender): Promise<void> | undefined {
    const { range } = passage
    const segment = this.#chain.anchorBy(passage, bytes)
    if (!segment) return undefined
    this.#taken.add(range)
    this.#listener?.taken(range)
    this.#settleDispute(range, bytes)
    this.#unwritten += lengthOf(range)
    const writing = sender.anchored(segment).finally(() => {
      this.#unwritten -= lengthOf(range)
      this.#writes.delete(writing)
      this.#tell()
    })
    this.#writes.add(writing)
    writing.catch(() => void (this.#failedWrite ??= writing))
    return writing
  }

  /** `bytes` are the true ones of `range`, which ends with the segment in dispute. */
  #settleDispute(range: ByteRange, bytes: Uint8Array): void {
    if (this.#disputed.length === 0) return
    const segment = this.blockAt(range.end - 1)
    const truth = bytes.subarray(segment.start - range.start)
    for (const { sender, lastSegment } of this.#disputed.splice(0)) {
      sender.doubted(undefined)
      if (!sameBytes(lastSegment, truth)) sender.bad([segment])
    }
    // The rest that does not link is likely to be the same liar's. It is asked for again, with no blame.
    for (const entry of this.#waiting.values()) if (!('bytes' in entry)) this.#reopen(entry)
  }

  #tell(): void {
    this.#listener?.moved()
    this.changed.notify()
  }
}
