// The states that SHA-256 passes through on its way over one file. docs/security.md says what they prove.
import { hash } from 'node:crypto'
import { lengthOf, type ByteRange } from '../../util/ranges.js'
import { judge, requireWholeBlocks, sameBytes } from '../checkers/verdict.js'
import { hashJob } from '../hashing/pool.js'
import { FIRST_STATE, STATE_BYTES } from '../kernels/sha256.js'
import type { Root, TreeView, Verdict, VerifiedSegment, VerifiedTree } from '../types.js'
import { chainHeader, HEADER_BYTES, segmentCountFor, segmentLengthFor } from './format.js'

/** What hashing some whole segments has shown: from these states, their bytes lead to those. */
export interface Passage {
  readonly range: ByteRange
  readonly starts: Uint8Array
  readonly ends: Uint8Array
}

/** Consecutive segments that all link, or that all fail to. */
export interface Stretch {
  readonly passage: Passage
  readonly isLinked: boolean
}

const statesOf = (row: Uint8Array, first: number, end: number): Uint8Array =>
  row.subarray(first * STATE_BYTES, end * STATE_BYTES)

/** The states from `anchor` on are proven. Those before it are somebody's claim. */
export class Chain implements VerifiedTree {
  readonly root: Root
  readonly size: number
  readonly blockSize: number
  /** The file's root in the default scheme, if that was made along with the states. */
  defaultRoot: Root | undefined
  /** The state before each segment, and then the digest. */
  readonly #states: Uint8Array
  readonly #count: number
  #anchor: number

  /** `proven` is the state after each segment, computed here from the data. */
  constructor(root: Root, size: number, proven?: Uint8Array) {
    this.root = root
    this.size = size
    this.blockSize = segmentLengthFor(size)
    this.#count = segmentCountFor(size)
    this.#states = new Uint8Array((this.#count + 1) * STATE_BYTES)
    this.#states.set(FIRST_STATE)
    if (proven) this.#states.set(proven, STATE_BYTES)
    this.#states.set(root.digest, this.#count * STATE_BYTES)
    this.#anchor = proven ? 0 : size
  }

  /** The segments from here on are anchored. */
  get anchor(): number {
    return this.#anchor
  }

  blockAt(offset: number): ByteRange {
    const start = offset - (offset % this.blockSize)
    return { start, end: Math.min(this.size, start + this.blockSize) }
  }

  /** The state before the segment that starts at `offset`, proven or claimed. */
  stateAt(offset: number): Uint8Array {
    const index = offset / this.blockSize
    return statesOf(this.#states, index, index + 1).slice()
  }

  /** Takes a chain file's states as its claim of those that are not proven yet. */
  follow(states: Uint8Array): void {
    const unproven = Math.max(0, Math.ceil(this.#anchor / this.blockSize) - 1)
    this.#states.set(statesOf(states, 0, unproven), STATE_BYTES)
  }

  /** Tells chains apart. */
  fingerprint(): string {
    return hash('sha256', this.#states)
  }

  /** Hashes whole segments from their states in this chain, or from `starts`. */
  async pass(offset: number, bytes: Uint8Array, starts?: Uint8Array): Promise<Passage> {
    requireWholeBlocks(this, offset, bytes.length)
    const range = { start: offset, end: offset + bytes.length }
    const from = starts ?? this.#before(range).slice()
    const walk = { starts: from, segment: this.blockSize, offset, size: this.size }
    return { range, starts: from, ends: await hashJob({ ...walk, data: bytes }) }
  }

  /** Sorts `part` of a passage by whether each segment leads to this chain's next state. That alone proves nothing. */
  stretchesOf({ range, starts, ends }: Passage, part: ByteRange): Stretch[] {
    const claimed = this.#after(range)
    const indexOf = (offset: number): number => Math.ceil((offset - range.start) / this.blockSize)
    const links = (index: number): boolean =>
      sameBytes(statesOf(ends, index, index + 1), statesOf(claimed, index, index + 1))
    const stretches: Stretch[] = []
    const count = indexOf(part.end)
    for (let first = indexOf(part.start), end = first + 1; first < count; end++) {
      if (end < count && links(end) === links(first)) continue
      const start = range.start + first * this.blockSize
      const passage = {
        range: { start, end: Math.min(range.end, range.start + end * this.blockSize) },
        starts: statesOf(starts, first, end),
        ends: statesOf(ends, first, end),
      }
      stretches.push({ passage, isLinked: links(first) })
      first = end
    }
    return stretches
  }

  /**
   * Moves the anchor over `bytes`, if their passage leads without a break to the anchor's state, and from the standard
   * first state if it starts the file. Its states are then the true ones, whatever was claimed.
   */
  anchorBy({ range, starts, ends }: Passage, bytes: Uint8Array): VerifiedSegment | undefined {
    if (range.end !== this.#anchor || bytes.length !== lengthOf(range))
      throw new RangeError(`bytes ${range.start} to ${range.end} are not next in line`)
    if (range.start === 0 && !sameBytes(statesOf(starts, 0, 1), FIRST_STATE)) return undefined
    const trusted = Buffer.concat([starts.subarray(STATE_BYTES), this.#after(range).subarray(-STATE_BYTES)])
    const digests = { actual: ends, trusted, width: STATE_BYTES }
    const { good, bad } = judge(this, { offset: range.start, bytes }, digests)
    if (bad.length > 0) return undefined
    this.#before(range).set(starts)
    this.#anchor = range.start
    return good[0]
  }

  /** The first segment of all is judged by the standard state and the digest, if it is also the last. */
  has(range: ByteRange): boolean {
    return range.start >= this.#anchor || this.#count === 1
  }

  async verify(offset: number, bytes: Uint8Array): Promise<Verdict> {
    const range = { start: offset, end: offset + bytes.length }
    if (!this.has(range)) throw new RangeError(`the state before byte ${offset} is not proven`)
    const { ends } = await this.pass(offset, bytes)
    return judge(this, { offset, bytes }, { actual: ends, trusted: this.#after(range), width: STATE_BYTES })
  }

  verifySpooled(): never {
    throw new RangeError("a chain's segment is never too large to buffer")
  }

  /** It has the claimed states too. */
  view(): TreeView {
    const parts = [chainHeader(this.size), statesOf(this.#states, 1, this.#count)] as const
    return {
      length: HEADER_BYTES + parts[1].length,
      read: ({ start, end }) =>
        Buffer.concat([
          parts[0].subarray(start, end),
          parts[1].subarray(Math.max(0, start - HEADER_BYTES), Math.max(0, end - HEADER_BYTES)),
        ]),
    }
  }

  /** No part of a chain file can be checked without the data. */
  accepts = (): boolean => false
  load = (): Promise<void> => Promise.reject(new RangeError('a chain is not loaded by range'))
  close(): void {}

  #before({ start, end }: ByteRange): Uint8Array {
    return statesOf(this.#states, start / this.blockSize, Math.max(1, Math.ceil(end / this.blockSize)))
  }

  #after({ start, end }: ByteRange): Uint8Array {
    const last = Math.max(1, Math.ceil(end / this.blockSize))
    return statesOf(this.#states, start / this.blockSize + 1, last + 1)
  }
}
