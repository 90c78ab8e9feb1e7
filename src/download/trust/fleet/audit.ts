// Fetches a fleet's file again from its origins, the likeliest parts first, until it matches.
import type { PartFile } from '../../../store/output/part-file.js'
import { lengthOf, piecesOf, RangeSet, type ByteRange } from '../../../util/ranges.js'
import type { Plan } from '../../schedule/transfer.js'
import { FLEET_BLOCK } from './receipts.js'

/** The file is hashed again after each of this many slices, if that slice has changed. */
const SLICES = 16

export interface Audit {
  readonly part: PartFile
  readonly size: number
  /** What each member had from the origin. */
  readonly shares: readonly (readonly ByteRange[])[]
  /** From origins alone. */
  readonly fetch: (plan: Pick<Plan, 'missing' | 'witness'>) => Promise<void>
  readonly matches: () => Promise<boolean>
}

/** Says whether the file matches now. If not, all of it is as the origins have just sent it. */
export async function audit({ part, size, shares, fetch, matches }: Audit): Promise<boolean> {
  const unseen = new RangeSet([{ start: 0, end: size }])
  /** Says whether anything has changed. */
  const refetch = async (ranges: readonly ByteRange[]): Promise<boolean> => {
    const missing = unseen.intersect(new RangeSet(ranges.map(blocksOver)))
    let hasChanged = false
    const sees = (offset: number, bytes: Uint8Array) => async (range: ByteRange) => {
      const before = Buffer.allocUnsafe(lengthOf(range))
      await part.read(range.start, before)
      if (!before.equals(bytes.subarray(range.start - offset, range.end - offset))) hasChanged = true
    }
    if (missing.bytes > 0) await fetch({ missing, witness: () => ({ sees }) })
    for (const range of missing.ranges) unseen.delete(range)
    return hasChanged
  }
  // A member that is wrong throughout shows in one block.
  for (const share of shares) {
    const sample = share.slice(0, 1).map(({ start }) => ({ start, end: start + 1 }))
    if (!(await refetch(sample))) continue
    await refetch(share)
    if (await matches()) return true
  }
  for (const slice of piecesOf({ start: 0, end: size }, Math.ceil(size / SLICES)))
    if ((await refetch([slice])) && (await matches())) return true
  return false
}

export const blocksOver = ({ start, end }: ByteRange): ByteRange => ({
  start: start - (start % FLEET_BLOCK),
  end: Math.ceil(end / FLEET_BLOCK) * FLEET_BLOCK,
})
