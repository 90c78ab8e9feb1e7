// What a download asks of whatever vouches for its bytes: a tree, a list of pieces, a hash of the whole, or nothing.
import type { ByteRange } from '../../util/ranges.js'
import { KiB, MiB } from '../../util/units.js'
import type { VerifiedSegment, Verifier } from '../types.js'

/** A larger block goes through a spool. */
export const LARGEST_BUFFERED_BLOCK = 16 * MiB
/** The unit in which bytes with no hash of their own are kept and compared. */
export const STAGED_BLOCK = 16 * KiB

/** Takes a checker's answers. Bytes are valid until the call settles. */
export interface Verdicts {
  good(segment: VerifiedSegment): Promise<void>
  bad(ranges: readonly ByteRange[]): void
  /** Only more of the file can tell. */
  notYet(offset: number, bytes: Uint8Array): Promise<void>
  /** For a checker with a window: these bytes, which it has taken, have passed. It may say so after the request is over. */
  anchored(segment: VerifiedSegment): Promise<void>
  /** The source or the checker's own proof is wrong there, so another source had better be asked. Nothing ends the doubt. */
  doubted(range: ByteRange | undefined): void
}

export interface WindowListener {
  /** The checker has these bytes, and nobody need be asked for them. */
  taken(range: ByteRange): void
  /** It has dropped them again. */
  reopened(range: ByteRange): void
  moved(): void
}

/** Where a checker keeps bytes, outside the output, until the bytes after them have passed. */
export interface Window {
  /** It has no room for anything before this. */
  floor(): number
  watch(listener: WindowListener | undefined): void
}

/** Checks the segments of one request, which it is given in order. */
export interface Check {
  segment(offset: number, bytes: Uint8Array): Promise<void>
  close?(): Promise<void>
}

export interface Checker {
  readonly size: number
  /** No block is longer. A block is the smallest part that it answers for. */
  readonly blockSize: number
  /** The order in which it can best use the file's bytes. */
  readonly order: 'any' | 'forward' | 'backward'
  readonly window?: Window
  blockAt(offset: number): ByteRange
  /** Loads what it needs for `range`, before that is asked for. */
  readonly prepare?: (range: ByteRange) => Promise<void>
  open(verdicts: Verdicts, signal: AbortSignal): Check
}

/** Room for one block that is too large to buffer. */
export interface BlockSpool {
  write(bytes: Uint8Array, position: number): Promise<void>
  read(into: Uint8Array, position: number): Promise<void>
  close(): Promise<void>
}

function bufferedCheck(verifier: Verifier, verdicts: Verdicts): Check {
  return {
    async segment(offset, bytes) {
      const { good, bad } = await verifier.verify(offset, bytes)
      for (const segment of good) await verdicts.good(segment)
      if (bad.length > 0) verdicts.bad(bad)
    },
  }
}

function spooledCheck(verifier: Verifier, spool: BlockSpool, verdicts: Verdicts, signal: AbortSignal): Check {
  const add = async (offset: number, bytes: Uint8Array): Promise<void> => {
    const block = verifier.blockAt(offset)
    await spool.write(bytes, offset - block.start)
    if (offset + bytes.length < block.end) return
    const read = (into: Uint8Array, position: number): Promise<void> => spool.read(into, position)
    if (!(await verifier.verifySpooled(block, read, (segment) => verdicts.good(segment), signal)))
      verdicts.bad([block])
  }
  let last = Promise.resolve()
  return {
    segment(offset, bytes) {
      last = last.then(() => add(offset, bytes))
      return last
    },
    close: () => spool.close(),
  }
}

/** For a file whose every block has a hash. It never says "not yet". */
export function blockChecker(
  verifier: Verifier,
  newSpool: () => BlockSpool,
  prepare?: Checker['prepare'],
): Checker {
  const { size, blockSize } = verifier
  return {
    size,
    blockSize,
    order: 'any',
    blockAt: (offset) => verifier.blockAt(offset),
    prepare,
    open: (verdicts, signal) =>
      blockSize > LARGEST_BUFFERED_BLOCK
        ? spooledCheck(verifier, newSpool(), verdicts, signal)
        : bufferedCheck(verifier, verdicts),
  }
}

/** For a file that can be judged only once it is whole, if at all. */
export function deferringChecker(size: number): Checker {
  return {
    size,
    blockSize: STAGED_BLOCK,
    order: 'forward',
    blockAt(offset) {
      const start = offset - (offset % STAGED_BLOCK)
      return { start, end: Math.min(size, start + STAGED_BLOCK) }
    },
    open: (verdicts) => ({ segment: (offset, bytes) => verdicts.notYet(offset, bytes) }),
  }
}
