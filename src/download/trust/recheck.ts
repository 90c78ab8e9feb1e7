import { Donor } from '../../store/output/donor.js'
import { BufferPool } from '../../util/buffer-pool.js'
import { isZeros } from '../../util/bytes.js'
import { throwIfInterrupted } from '../../util/errors.js'
import { lengthOf, RangeSet, type ByteRange } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import { LARGEST_BUFFERED_BLOCK } from '../../verify/checkers/checker.js'
import type { VerifiedSegment, Verifier } from '../../verify/types.js'

const READERS = 6
const buffers = new BufferPool(32 * MiB)

export interface Recheck {
  readonly verifier: Verifier
  readonly read: (offset: number, into: Uint8Array) => Promise<void>
  readonly prepare?: (range: ByteRange) => Promise<void>
  readonly signal: AbortSignal
  /** Gets the good bytes, before `onGood` hears of them. */
  readonly copy?: (segment: VerifiedSegment) => Promise<void>
  readonly onGood: (range: ByteRange) => void
  /** Gets bytes that are neither good nor a hole. */
  readonly onJunk?: (count: number) => void
  readonly isEnough?: () => boolean
}

function* segmentsOf(verifier: Verifier, ranges: Iterable<ByteRange>): Generator<ByteRange> {
  for (const range of ranges) {
    const first = verifier.blockAt(range.start)
    const last = verifier.blockAt(range.end - 1)
    const end = last.end === range.end ? last.end : last.start
    for (let start = first.start === range.start ? first.start : first.end; start < end;) {
      const limit = start + MiB
      const segment = {
        start,
        end: limit >= end ? end : Math.max(verifier.blockAt(start).end, verifier.blockAt(limit).start),
      }
      yield segment
      start = segment.end
    }
  }
}

/** Hashes the whole blocks inside `ranges` of a local file, and reports those that are good. */
export async function recheck(ranges: Iterable<ByteRange>, job: Recheck): Promise<void> {
  const { verifier, read, signal, copy, onGood, onJunk } = job
  async function check(segment: ByteRange): Promise<void> {
    await job.prepare?.(segment)
    if (lengthOf(segment) > LARGEST_BUFFERED_BLOCK) {
      const from = (into: Uint8Array, position: number): Promise<void> => read(segment.start + position, into)
      if (await verifier.verifySpooled(segment, from, copy, signal)) onGood(segment)
      return
    }
    const bytes = await buffers.acquire(lengthOf(segment), signal)
    try {
      await read(segment.start, bytes)
      const { good, bad } = await verifier.verify(segment.start, bytes)
      for (const each of good) {
        await copy?.(each)
        onGood({ start: each.offset, end: each.offset + each.bytes.length })
      }
      for (const { start, end } of bad) {
        if (!isZeros(bytes.subarray(start - segment.start, end - segment.start))) onJunk?.(end - start)
      }
    } finally {
      buffers.release(bytes)
    }
  }
  // The readers share the generator, and one that stops ends it for all.
  const segments = segmentsOf(verifier, ranges)
  const reader = async (): Promise<void> => {
    for (const segment of segments) {
      throwIfInterrupted(signal)
      if (job.isEnough?.()) return
      await check(segment)
    }
  }
  const outcomes = await Promise.allSettled(Array.from({ length: READERS }, reader))
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason
}

/** The ranges of a local file that fail `verifier`, or that it lacks. */
export async function damageIn(
  path: string,
  verifier: Verifier,
  job: Pick<Recheck, 'signal' | 'prepare'>,
): Promise<ByteRange[]> {
  const good = new RangeSet()
  const file = await Donor.open(path)
  try {
    const end = Math.min(verifier.size, file.size)
    await recheck(end > 0 ? [{ start: 0, end }] : [], {
      ...job,
      verifier,
      read: (offset, into) => file.read(offset, into),
      onGood: (range) => good.add(range),
    })
  } finally {
    await file.close()
  }
  return good.gaps({ start: 0, end: verifier.size })
}
