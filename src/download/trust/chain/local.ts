// The hashes are the truth: what is on disk already is linked again, from the end, just ahead of the network.
import { isZeros } from '../../../util/bytes.js'
import { BufferPool } from '../../../util/buffer-pool.js'
import { ignore } from '../../../util/async.js'
import { lengthOf, overlap, type ByteRange } from '../../../util/ranges.js'
import { MiB } from '../../../util/units.js'
import type { ChainChecker } from '../../../verify/checkers/chain.js'
import type { VerifiedSegment } from '../../../verify/types.js'

const STEP_BYTES = 2 * MiB
const buffers = new BufferPool(16 * MiB)

/** A local file that may hold some of the segments. */
export interface Place {
  readonly size: number
  read(offset: number, into: Uint8Array): Promise<void>
  /** Zeros there are likely to be a hole, and not worth hashing. */
  mayBeHole(range: ByteRange): boolean
  /** Gets those of its segments that are anchored. */
  keep(segment: VerifiedSegment): Promise<void>
}

/** The whole segments that it spans. */
const extentOf = ({ size }: Place, checker: ChainChecker): ByteRange => ({
  start: 0,
  end: size >= checker.size ? checker.size : checker.blockAt(size).start,
})

async function offer(
  place: Place,
  range: ByteRange,
  checker: ChainChecker,
  signal: AbortSignal,
): Promise<void> {
  const bytes = await buffers.acquire(lengthOf(range), signal)
  try {
    await place.read(range.start, bytes)
    if (place.mayBeHole(range) && isZeros(bytes)) return
    const sender = {
      anchored: (segment: VerifiedSegment) => place.keep(segment),
      bad: ignore,
      doubted: ignore,
    }
    await checker.take(range.start, bytes, sender, true)
  } finally {
    buffers.release(bytes)
  }
}

/** Goes down the file as the window does, and holds the network back from what it has not looked at yet. */
export async function linkLocal(
  places: readonly Place[],
  checker: ChainChecker,
  signal: AbortSignal,
): Promise<void> {
  const top = Math.max(0, ...places.map((place) => extentOf(place, checker).end))
  let position = Math.min(top, checker.missing.ranges.at(-1)?.end ?? 0)
  for (checker.holdBack(position); position > 0; checker.holdBack(position)) {
    const step = { start: checker.blockAt(Math.max(0, position - STEP_BYTES)).start, end: position }
    await checker.changed.until(() => checker.start < step.end, signal)
    step.start = Math.max(step.start, checker.start)
    for (const place of places) {
      const part = overlap(step, extentOf(place, checker))
      for (const run of part ? checker.missing.within(part) : []) await offer(place, run, checker, signal)
    }
    position = step.start
  }
}
