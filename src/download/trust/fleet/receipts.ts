// What a member of a fleet was given for each block, and by whom. No hash vouches for these bytes yet.
import { crc32 } from 'node:zlib'
import { piecesOf, RangeSet, type ByteRange } from '../../../util/ranges.js'
import { KiB } from '../../../util/units.js'

export const FLEET_BLOCK = 64 * KiB

/** What one source has supplied. */
export interface Supplied {
  /** It stood by these: it is an origin, or said that it had them from one, or had verified them. */
  readonly vouched: RangeSet
  readonly passedOn: RangeSet
}

/** A CRC finds damage and says whom to blame. What a file is named by is its SHA-256. */
export class Receipts<Supplier> {
  readonly suppliers = new Map<Supplier, Supplied>()
  /** The blocks that have a receipt. */
  readonly ranges = new RangeSet()
  readonly #crcs: Uint32Array

  constructor(size: number) {
    this.#crcs = new Uint32Array(Math.ceil(size / FLEET_BLOCK))
  }

  /** `bytes` are whole blocks. What an earlier run left is `from` nobody. */
  add(
    offset: number,
    bytes: Uint8Array,
    from?: { supplier: Supplier; vouches: (block: ByteRange) => boolean },
  ): void {
    for (const { block, crc } of crcsOf(offset, bytes)) {
      this.#crcs[block.start / FLEET_BLOCK] = crc
      this.ranges.add(block)
      if (!from) continue
      const supplied = this.suppliers.get(from.supplier) ?? {
        vouched: new RangeSet(),
        passedOn: new RangeSet(),
      }
      this.suppliers.set(from.supplier, supplied)
      supplied[from.vouches(block) ? 'vouched' : 'passedOn'].add(block)
    }
  }

  delete(range: ByteRange): void {
    this.ranges.delete(range)
    for (const { vouched, passedOn } of this.suppliers.values()) {
      vouched.delete(range)
      passedOn.delete(range)
    }
  }

  /** Those of these whole blocks that are not what was given. */
  differing(offset: number, bytes: Uint8Array): ByteRange[] {
    return crcsOf(offset, bytes)
      .filter(({ block, crc }) => this.#crcs[block.start / FLEET_BLOCK] !== crc)
      .map(({ block }) => block)
  }
}

const crcsOf = (offset: number, bytes: Uint8Array): { block: ByteRange; crc: number }[] =>
  [...piecesOf({ start: offset, end: offset + bytes.length }, FLEET_BLOCK)].map((block) => ({
    block,
    crc: crc32(bytes.subarray(block.start - offset, block.end - offset)),
  }))

/**
 * The part of `wrong` that a supplier answers for. `spoilt` is what it says it was given wrong itself, once its
 * own file has matched: until then, it may only have passed on another's fault.
 */
export function liesOf(
  { vouched, passedOn }: Supplied,
  wrong: RangeSet,
  spoilt?: readonly ByteRange[],
): RangeSet {
  const altered = spoilt ? passedOn.intersect(wrong).subtract(new RangeSet(spoilt)).ranges : []
  return new RangeSet([...vouched.intersect(wrong).ranges, ...altered])
}
