import type { Target } from '../../link/target.js'
import type { PartFile } from '../../store/output/part-file.js'
import { VerificationError } from '../../util/errors.js'
import { chainRootOf } from '../../verify/roots.js'
import type { Destination } from '../destination.js'
import { notTheStart } from '../placement.js'
import type { Proof } from './acquire.js'
import { beyond, mismatchOf } from './whole-check.js'

/** Throws unless a part file that has all of its `size` bytes may have its name. */
export async function requireFitToName(
  { part, size, proof }: { part: PartFile; size: number; proof: Proof },
  target: Target,
  destination: Destination,
  signal: AbortSignal,
): Promise<void> {
  const { existing, range } = destination
  await part.requireIntact(size)
  await part.truncate(size)
  if (['tree', 'chain', 'pieces'].includes(proof) && !range) {
    const sha256 = proof === 'chain' ? (target.root ?? chainRootOf(target.checksums)) : undefined
    const rest = sha256
      ? beyond(sha256, target)
      : { ...target, root: proof === 'tree' ? undefined : target.root }
    const mismatch = await mismatchOf(part.paths.data, size, rest, signal)
    if (mismatch)
      throw new VerificationError(`the trusted hashes disagree: every segment passed, but ${mismatch}`)
  }
  if (!existing || existing.mayDiffer) return
  const old = await destination.donor(existing.path)
  if (old.size > size || !(await old.isPartOf(part, signal))) throw notTheStart(existing.path)
}
