// The only place where bytes become a VerifiedSegment.
import { BufferPool } from '../../util/buffer-pool.js'
import { throwIfInterrupted } from '../../util/errors.js'
import { lengthOf, piecesOf, RangeSet, type ByteRange } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import type { Verdict, VerifiedSegment, Verifier } from '../types.js'

const verified = (offset: number, bytes: Uint8Array): VerifiedSegment =>
  ({ offset, bytes }) as VerifiedSegment

export const sameBytes = (a: Uint8Array, b: Uint8Array): boolean => Buffer.compare(a, b) === 0

/** Sorts the blocks of `bytes` by whether each one's digest in `actual` is the one in `trusted`. */
export function judge(
  verifier: Pick<Verifier, 'blockAt'>,
  { offset, bytes }: { offset: number; bytes: Uint8Array },
  digests: { actual: Uint8Array; trusted: Uint8Array; width: number },
): Verdict {
  const { actual, trusted, width } = digests
  if (sameBytes(actual, trusted)) return { good: [verified(offset, bytes)], bad: [] }
  const bad = new RangeSet()
  for (let at = 0, position = offset; at < trusted.length; at += width) {
    const block = verifier.blockAt(position)
    if (!sameBytes(actual.subarray(at, at + width), trusted.subarray(at, at + width))) bad.add(block)
    position = block.end
  }
  const good = bad.gaps({ start: offset, end: offset + bytes.length })
  return {
    good: good.map(({ start, end }) => verified(start, bytes.subarray(start - offset, end - offset))),
    bad: bytes.length === 0 ? [{ start: 0, end: 0 }] : [...bad.ranges],
  }
}

/** A caller's mistake here would have unchecked bytes pass, so it is a crash. */
export function requireWholeBlocks(verifier: Verifier, offset: number, length: number): void {
  const end = offset + length
  const whole =
    length === 0
      ? verifier.size === 0
      : end <= verifier.size &&
        verifier.blockAt(offset).start === offset &&
        verifier.blockAt(end - 1).end === end
  if (!whole) throw new RangeError(`bytes ${offset} to ${end} are not whole blocks`)
}

const spoolBuffers = new BufferPool(16 * MiB)

/** Implements `verifySpooled`. `check` gets the block in order, in pieces of `step` bytes. */
export async function judgeSpooled(
  [block, read, deliver, signal]: Parameters<Verifier['verifySpooled']>,
  step: number,
  check: { update(bytes: Uint8Array, offset: number): Promise<void> | void; matches(): boolean },
): Promise<boolean> {
  const buffer = await spoolBuffers.acquire(step, signal)
  const readPiece = async (piece: ByteRange): Promise<Uint8Array> => {
    throwIfInterrupted(signal)
    const bytes = buffer.subarray(0, lengthOf(piece))
    await read(bytes, piece.start)
    return bytes
  }
  const pieces = (): Iterable<ByteRange> => piecesOf({ start: 0, end: lengthOf(block) }, step)
  try {
    for (const piece of pieces()) await check.update(await readPiece(piece), block.start + piece.start)
    if (!check.matches()) return false
    if (deliver)
      for (const piece of pieces()) await deliver(verified(block.start + piece.start, await readPiece(piece)))
    return true
  } finally {
    spoolBuffers.release(buffer)
  }
}
