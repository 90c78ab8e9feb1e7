// Fetches a file whose every block can be checked before it is written.
import { tmpdir } from 'node:os'
import { dirname } from 'node:path'
import type { Donor } from '../../store/output/donor.js'
import type { PartFile } from '../../store/output/part-file.js'
import { Spool } from '../../store/output/spool.js'
import { swallow } from '../../util/debug-log.js'
import { VerificationError } from '../../util/errors.js'
import { lengthOf, overlap, RangeSet, type ByteRange } from '../../util/ranges.js'
import { blockChecker } from '../../verify/checkers/checker.js'
import type { Verifier } from '../../verify/types.js'
import type { Attempt } from '../attempt.js'
import type { Destination } from '../destination.js'
import { transfer, type Supply } from '../schedule/transfer.js'
import { recheck, type Recheck } from './recheck.js'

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
export function blocksWanted(verifier: Verifier, range: ByteRange | undefined): ByteRange {
  const end = Math.min(verifier.size, range?.end ?? Infinity)
  const start = range?.start ?? 0
  return start < end
    ? { start: verifier.blockAt(start).start, end: verifier.blockAt(end - 1).end }
    : { start: 0, end: 0 }
}

/** The hashes are the truth: a checkpoint only says where to look first. */
async function recover(
  part: PartFile,
  attempt: Attempt,
  plan: SegmentPlan,
  signal: AbortSignal,
): Promise<void> {
  const { leftover } = part
  const extent = leftover && overlap(attempt.window, leftover.range)
  if (!extent) return
  let junk = 0
  const job: Recheck = {
    ...plan,
    signal,
    read: (offset, into) => part.read(offset, into),
    onJunk: (count) => void (junk += count),
    onGood(range) {
      attempt.found(range, false)
      plan.onHeld?.(range)
    },
  }
  const { checkpoint, allocated } = leftover
  await recheck(checkpoint?.subject === attempt.key ? checkpoint.verified.within(extent) : [], job)
  // The rest of a sparse file is holes, once all that takes up disk space has been seen.
  const sparse = allocated < lengthOf(extent) / 4
  await recheck(attempt.have.gaps(extent), {
    ...job,
    isEnough: () => sparse && attempt.have.bytes + junk >= allocated,
  })
}

/** Copies the blocks that are missing, and that pass their hashes. */
function salvage(donor: Donor, attempt: Attempt, plan: SegmentPlan, signal: AbortSignal): Promise<void> {
  return recheck(attempt.missing.within({ start: 0, end: donor.size }), {
    ...plan,
    signal,
    read: (offset, into) => donor.read(offset, into),
    copy: (segment) =>
      attempt.write(segment, { start: segment.offset, end: segment.offset + segment.bytes.length }),
    onGood: (range) => plan.onHeld?.(range),
  })
}

/** The files that may hold blocks of this one. */
export async function donorsFor(destination: Destination, setAside: Donor | undefined): Promise<Donor[]> {
  const { part, existing, range } = destination
  if (!part || range) return []
  const own = [setAside, existing?.use && (await destination.donor(existing.path))]
  const paths = [...destination.donorPaths, ...part.strangers]
  const strangers = await Promise.all(paths.map((path) => destination.donor(path).catch(swallow)))
  return [...own, ...strangers].filter((donor) => donor !== undefined)
}

export async function fetchBySegments(
  plan: SegmentPlan,
  supply: Supply,
  destination: Destination,
  signal: AbortSignal,
): Promise<void> {
  const { verifier, trust, claimed } = plan
  const { size } = verifier
  const { part, pipe } = destination
  if (size === 0 && (await verifier.verify(0, new Uint8Array(0))).bad.length > 0)
    throw new VerificationError('the size is 0, but the root is not that of an empty file')
  const { attempt, setAside } = await destination.begin({ verified: 'segments', trust, size })
  const wanted = blocksWanted(verifier, destination.range)
  const donors = await donorsFor(destination, setAside)
  if (part?.leftover) await attempt.checking(() => recover(part, attempt, plan, signal))
  for (const donor of donors) await attempt.checking(() => salvage(donor, attempt, plan, signal))
  if (pipe && lengthOf(pipe.given) > 0) attempt.found({ start: wanted.start, end: pipe.position }, false)
  for (const { record } of supply.sources.members) record.forgetBadBlocks()
  // Serving reads the disk back, and may find that it has lost something.
  if (supply.sharing) supply.sharing.file.onDamage = (range) => attempt.have.delete(range)
  const checker = blockChecker(
    verifier,
    () => new Spool(part ? dirname(part.finalPath) : tmpdir()),
    plan.prepare,
  )
  while (!attempt.have.covers(wanted)) {
    await transfer(supply, {
      checker,
      attempt,
      signal,
      missing: new RangeSet(attempt.have.gaps(wanted)),
      admits: claimed ? ({ description }) => (description?.size ?? size) === size : undefined,
      onKept: plan.onHeld,
    })
  }
}
