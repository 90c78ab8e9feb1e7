/** The bytes from `start` up to, and not including, `end`. */
export interface ByteRange {
  readonly start: number
  readonly end: number
}

export const lengthOf = (range: ByteRange): number => range.end - range.start

/** The common part of two ranges, if there is one. */
export function overlap(a: ByteRange, b: ByteRange): ByteRange | undefined {
  const start = Math.max(a.start, b.start)
  const end = Math.min(a.end, b.end)
  return start < end ? { start, end } : undefined
}

/** Cuts a range at each multiple of `step`. */
export function* piecesOf(range: ByteRange, step: number): Generator<ByteRange> {
  for (let start = range.start; start < range.end;) {
    const end = Math.min(range.end, start - (start % step) + step)
    yield { start, end }
    start = end
  }
}

export type ReadonlyRangeSet = Omit<RangeSet, 'add' | 'delete'>

/** A set of byte positions, kept as sorted ranges that neither overlap nor touch. */
export class RangeSet {
  #ranges: ByteRange[] = []
  #bytes = 0

  constructor(ranges: Iterable<ByteRange> = []) {
    for (const range of ranges) this.add(range)
  }

  get ranges(): readonly ByteRange[] {
    return this.#ranges
  }

  get bytes(): number {
    return this.#bytes
  }

  add({ start, end }: ByteRange): void {
    if (start >= end) return
    const first = this.#firstEndingAfter(start - 1)
    let last = first
    for (let next; (next = this.#ranges[last]) && next.start <= end; last++) {
      start = Math.min(start, next.start)
      end = Math.max(end, next.end)
      this.#bytes -= lengthOf(next)
    }
    this.#ranges.splice(first, last - first, { start, end })
    this.#bytes += end - start
  }

  delete({ start, end }: ByteRange): void {
    if (start >= end) return
    const first = this.#firstEndingAfter(start)
    const kept: ByteRange[] = []
    let last = first
    for (let next; (next = this.#ranges[last]) && next.start < end; last++) {
      if (next.start < start) kept.push({ start: next.start, end: start })
      if (next.end > end) kept.push({ start: end, end: next.end })
      this.#bytes -= Math.min(end, next.end) - Math.max(start, next.start)
    }
    this.#ranges.splice(first, last - first, ...kept)
  }

  covers({ start, end }: ByteRange): boolean {
    if (start >= end) return true
    const range = this.#ranges[this.#firstEndingAfter(start)]
    return range !== undefined && range.start <= start && range.end >= end
  }

  /** The first run of members at or after `offset`. */
  nextFrom(offset: number): ByteRange | undefined {
    const range = this.#ranges[this.#firstEndingAfter(offset)]
    return range && { start: Math.max(range.start, offset), end: range.end }
  }

  /** The members inside `bounds`. */
  within(bounds: ByteRange): ByteRange[] {
    const found: ByteRange[] = []
    for (let i = this.#firstEndingAfter(bounds.start); i < this.#ranges.length; i++) {
      const range = this.#ranges[i]
      const part = range && overlap(range, bounds)
      if (!part) break
      found.push(part)
    }
    return found
  }

  /** What is missing inside `bounds`. */
  gaps(bounds: ByteRange): ByteRange[] {
    const found: ByteRange[] = []
    let start = bounds.start
    for (const part of this.within(bounds)) {
      if (part.start > start) found.push({ start, end: part.start })
      start = part.end
    }
    if (start < bounds.end) found.push({ start, end: bounds.end })
    return found
  }

  intersect(other: ReadonlyRangeSet): RangeSet {
    const [few, many] = this.ranges.length <= other.ranges.length ? [this, other] : [other, this]
    const common = new RangeSet()
    for (const range of few.ranges) common.#append(many.within(range))
    return common
  }

  subtract(other: ReadonlyRangeSet): RangeSet {
    const rest = new RangeSet()
    for (const range of this.#ranges) rest.#append(other.gaps(range))
    return rest
  }

  clone(): RangeSet {
    const copy = new RangeSet()
    copy.#append(this.#ranges)
    return copy
  }

  /** `ranges` are in order, lie after all members, and touch nothing. */
  #append(ranges: readonly ByteRange[]): void {
    for (const range of ranges) {
      this.#ranges.push(range)
      this.#bytes += lengthOf(range)
    }
  }

  #firstEndingAfter(offset: number): number {
    let low = 0
    let high = this.#ranges.length
    while (low < high) {
      const middle = (low + high) >>> 1
      if ((this.#ranges[middle]?.end ?? Infinity) > offset) high = middle
      else low = middle + 1
    }
    return low
  }
}
