import { BufferPool } from '../../util/buffer-pool.js'
import { throwIfInterrupted } from '../../util/errors.js'
import { lengthOf, type ByteRange } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import type { Verifier } from '../../verify/types.js'
import { LARGEST_BUFFERED_BLOCK } from '../schedule/transfer.js'

const READERS = 6
const buffers = new BufferPool(32 * MiB)

export interface Recheck {
  readonly verifier: Verifier
  readonly read: (offset: number, into: Uint8Array) => Promise<void>
  readonly prepare?: (range: ByteRange) => Promise<void>
  readonly signal: AbortSignal
  readonly onGood: (range: ByteRange) => void
  /** Gets bytes that are neither good nor a hole. */
  readonly onJunk?: (count: number) => void
  readonly isEnough?: () => boolean
}

const isZeros = (bytes: Uint8Array): boolean =>
  bytes[0] === 0 && Buffer.compare(bytes.subarray(1), bytes.subarray(0, -1)) === 0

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
  const { verifier, read, signal, onGood, onJunk } = job
  async function check(segment: ByteRange): Promise<void> {
    await job.prepare?.(segment)
    if (lengthOf(segment) > LARGEST_BUFFERED_BLOCK) {
      const from = (into: Uint8Array, position: number): Promise<void> => read(segment.start + position, into)
      if (await verifier.verifySpooled(segment, from, undefined, signal)) onGood(segment)
      return
    }
    const bytes = await buffers.acquire(lengthOf(segment), signal)
    try {
      await read(segment.start, bytes)
      const { good, bad } = await verifier.verify(segment.start, bytes)
      for (const { offset, bytes } of good) onGood({ start: offset, end: offset + bytes.length })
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
