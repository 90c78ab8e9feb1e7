// Fetches a file whose every block can be checked before it is written.
import { tmpdir } from 'node:os'
import { dirname } from 'node:path'
import { Spool } from '../../store/output/spool.js'
import { VerificationError } from '../../util/errors.js'
import { lengthOf, RangeSet, type ByteRange } from '../../util/ranges.js'
import { expectWork } from '../../verify/hashing/pool.js'
import type { VerifiedSegment, Verifier } from '../../verify/types.js'
import { recheck } from './recheck.js'
import { LARGEST_BUFFERED_BLOCK, transfer, type Intake, type Keep } from '../schedule/transfer.js'
import type { Work } from '../work.js'

export interface SegmentPlan {
  readonly verifier: Verifier
  /** Names what it checks against. */
  readonly trust: string
  /** The size is only some source's claim. */
  readonly claimed: boolean
  readonly prepare?: (range: ByteRange) => Promise<void>
  /** Gets each range that is in the output, found there or fetched. */
  readonly onHeld?: (range: ByteRange) => void
}

/** The whole blocks that cover what the user asked for. */
export function blocksWanted({ options: { range } }: Pick<Work, 'options'>, verifier: Verifier): ByteRange {
  const end = Math.min(verifier.size, range?.end ?? Infinity)
  const start = range?.start ?? 0
  return start < end
    ? { start: verifier.blockAt(start).start, end: verifier.blockAt(end - 1).end }
    : { start: 0, end: 0 }
}

function intakeFor({ output, part }: Work, verifier: Verifier, signal: AbortSignal): Intake {
  const deliver = (keep: Keep) => (segment: VerifiedSegment) =>
    keep({ start: segment.offset, end: segment.offset + segment.bytes.length }, (range) =>
      output.write(segment, range),
    )
  if (verifier.blockSize <= LARGEST_BUFFERED_BLOCK) {
    return {
      async take(offset, bytes, keep) {
        const { good, bad } = await verifier.verify(offset, bytes)
        for (const segment of good) await deliver(keep)(segment)
        return bad
      },
    }
  }
  const spool = new Spool(part ? dirname(part.finalPath) : tmpdir())
  let last: Promise<ByteRange[]> = Promise.resolve([])
  return {
    take: (offset, bytes, keep) =>
      (last = last.then(async () => {
        const block = verifier.blockAt(offset)
        await spool.write(bytes, offset - block.start)
        if (offset + bytes.length < block.end) return []
        return (await verifier.verifySpooled(
          block,
          (into, at) => spool.read(into, at),
          deliver(keep),
          signal,
        ))
          ? []
          : [block]
      })),
    close: () => spool.close(),
  }
}

/** The hashes are the truth: a checkpoint only says where to look first. */
async function recover({ part, ledger, signal }: Work, plan: SegmentPlan, subject: string): Promise<void> {
  const leftover = await part?.leftover()
  const [extent] = new RangeSet([ledger.window!]).within(leftover?.range ?? { start: 0, end: 0 })
  if (!part || !leftover || !extent) return
  ledger.phase = 'checking'
  let junk = 0
  const job = {
    ...plan,
    signal,
    read: (offset: number, into: Uint8Array) => part.read(offset, into),
    onJunk: (count: number) => void (junk += count),
    onGood(range: ByteRange): void {
      ledger.add(range, false)
      plan.onHeld?.(range)
    },
  }
  const { checkpoint, allocated } = leftover
  const hinted = new RangeSet(checkpoint?.subject === subject ? checkpoint.verified.within(extent) : [])
  await recheck(hinted.ranges, job)
  // The rest of a sparse file is holes, once all that takes up disk space has been seen.
  const sparse = allocated < lengthOf(extent) / 4
  await recheck(ledger.have.gaps(extent), {
    ...job,
    isEnough: () => sparse && ledger.have.bytes + junk >= allocated,
  })
}

export async function fetchBySegments(work: Work, plan: SegmentPlan): Promise<void> {
  const { ledger, sources, pipe, served } = work
  const { verifier, claimed } = plan
  const { size } = verifier
  const subject = ledger.begin('segments', plan.trust, size, work.options.range, work.part)
  if (size === 0 && (await verifier.verify(0, new Uint8Array(0))).bad.length > 0) {
    throw new VerificationError('the size is 0, but the root is not that of an empty file')
  }
  const wanted = blocksWanted(work, verifier)
  expectWork(lengthOf(wanted))
  await work.adopt('mend', size)
  await recover(work, plan, subject)
  pipe?.rewind()
  if (pipe && pipe.position > ledger.window!.start)
    ledger.have.add({ start: wanted.start, end: pipe.position })
  for (const { record } of sources.members)
    Object.assign(record, { bad: new RangeSet(), badTwice: new RangeSet() })
  // Serving reads the disk back, and may find that it has lost something.
  if (served) served.onDamage = (range) => ledger.have.delete(range)
  ledger.phase = 'downloading'
  while (!ledger.have.covers(wanted)) {
    await transfer(work, {
      blocks: verifier,
      missing: new RangeSet(ledger.have.gaps(wanted)),
      prepare: plan.prepare,
      intake: (_member, signal) => intakeFor(work, verifier, signal),
      admits: claimed ? ({ description }) => (description?.size ?? size) === size : undefined,
      onKept(range) {
        ledger.add(range, false)
        plan.onHeld?.(range)
      },
    })
  }
}
