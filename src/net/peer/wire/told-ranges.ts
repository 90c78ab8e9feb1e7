import { RangeSet, type ByteRange, type ReadonlyRangeSet } from '../../../util/ranges.js'
import { checkedRange, MAX_HELD_RANGES, MAX_STATUS_RANGES, violation } from './protocol.js'

export interface RangeChanges {
  readonly lost: ByteRange[]
  readonly gained: ByteRange[]
}

/** A set of ranges as a peer knows it, from the changes that statuses carry. */
export class ToldRanges {
  readonly ranges = new RangeSet()

  /** For the server: what to tell next so that the set becomes `actual`, and whether more is left to tell. */
  catchUp(actual: ReadonlyRangeSet): RangeChanges & { hasMore: boolean } {
    const told = this.ranges
    const shown =
      actual.ranges.length > MAX_HELD_RANGES ? new RangeSet(actual.ranges.slice(0, MAX_HELD_RANGES)) : actual
    const lost = told.subtract(shown).ranges.slice(0, MAX_STATUS_RANGES)
    // Losses go first, so that the peer never has to keep many more ranges than the limit.
    const hasMoreLosses = lost.length === MAX_STATUS_RANGES
    const gained = hasMoreLosses ? [] : shown.subtract(told).ranges.slice(0, MAX_STATUS_RANGES)
    this.apply({ lost, gained })
    return { lost, gained, hasMore: hasMoreLosses || gained.length === MAX_STATUS_RANGES }
  }

  apply({ lost, gained }: RangeChanges): void {
    for (const range of lost) this.ranges.delete(checkedRange(range))
    for (const range of gained) this.ranges.add(checkedRange(range))
    // While a large change is told in parts, the count can pass what the server keeps to.
    if (this.ranges.ranges.length > 2 * MAX_HELD_RANGES) throw violation('too many separate ranges')
  }
}
