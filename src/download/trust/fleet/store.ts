// A member's part file while nothing vouches for it: what is in it, and what of that the others are offered.
import type { PartFile } from '../../../store/output/part-file.js'
import type { LocalFile } from '../../../store/served/local-file.js'
import { NotFoundError, throwIfInterrupted } from '../../../util/errors.js'
import { lengthOf, piecesOf, RangeSet, type ByteRange } from '../../../util/ranges.js'
import { MiB } from '../../../util/units.js'
import type { Attempt } from '../../attempt.js'
import type { Witness } from '../../schedule/transfer.js'
import type { Member } from '../../sources/member.js'
import { blocksOver } from './audit.js'
import { Receipts } from './receipts.js'

export const isOrigin = ({ source }: Member): boolean => !source.state.live

export class UncheckedStore {
  readonly mark: string
  readonly size: number
  readonly receipts: Receipts<Member>
  /** What this member had from an origin itself. */
  readonly firstHand = new RangeSet()
  /** It may have passed on other bytes there than those that it has a receipt for. */
  readonly unaccounted = new RangeSet()
  readonly #offered = new RangeSet()
  #isOffering = true
  #hasToldOfDamage = false

  constructor(
    readonly part: PartFile,
    readonly attempt: Attempt,
    private readonly served: LocalFile,
    private readonly onNote: (text: string) => void,
  ) {
    const size = attempt.window.end
    this.size = size
    this.mark = `fleet ${size}`
    this.receipts = new Receipts(size)
    const useTree = (): Promise<never> => Promise.reject(new NotFoundError('there is no chain yet'))
    served.setContent({ size, paths: [], useTree })
    served.setUnproven({ mark: this.mark, ranges: this.#offered, read: (range) => this.#read(range) })
  }

  /** Goes on with the whole blocks that an earlier run left. */
  async takeOver(signal: AbortSignal): Promise<void> {
    const { attempt, part } = this
    const { checkpoint, range: extent = attempt.window } = part.leftover ?? {}
    if (checkpoint?.subject !== attempt.key) return
    const left = new RangeSet([...checkpoint.verified.within(extent), ...checkpoint.staged.within(extent)])
    for (const gap of left.gaps(attempt.window)) left.delete(blocksOver(gap))
    for await (const { range, bytes } of this.#pieces(left, signal)) {
      this.receipts.add(range.start, bytes)
      this.unaccounted.add(range)
      attempt.found(range, true)
      this.#offered.add(range)
    }
    this.served.update({})
  }

  /** A member's word counts only if it stood both when it was asked and when its bytes came. */
  witness(member: Member): Witness {
    const asked = member.source.state
    const vouches = (block: ByteRange): boolean =>
      [asked, member.source.state].every(
        ({ mark, report }) =>
          mark !== this.mark ||
          report?.firstHand.some(({ start, end }) => start <= block.start && end >= block.end),
      )
    return {
      sees: (offset, bytes) => (range) =>
        this.receipts.add(range.start, bytes.subarray(range.start - offset, range.end - offset), {
          supplier: member,
          vouches,
        }),
    }
  }

  kept(range: ByteRange, member: Member): void {
    this.#offered.add(range)
    if (isOrigin(member)) this.firstHand.add(range)
  }

  /** The bytes are about to be replaced. */
  withdraw(): void {
    this.#isOffering = false
    this.served.setUnproven(undefined)
  }

  /** Where the file is not what this member was given. */
  async differences(signal: AbortSignal): Promise<RangeSet> {
    const found = new RangeSet()
    for await (const { range, bytes } of this.#pieces(this.receipts.ranges.clone(), signal))
      for (const block of this.receipts.differing(range.start, bytes)) found.add(block)
    return found
  }

  /** The disk has changed these blocks, so they are missing again. */
  lose(blocks: readonly ByteRange[]): void {
    const [first] = blocks
    if (!first) return
    if (!this.#hasToldOfDamage)
      this.onNote(
        `the part at offset ${first.start} has changed on this machine's disk, and is fetched again`,
      )
    this.#hasToldOfDamage = true
    const { attempt, receipts, firstHand } = this
    for (const block of blocks) {
      for (const set of [attempt.have, attempt.staged, receipts, firstHand, this.#offered]) set.delete(block)
      this.unaccounted.add(block)
    }
    this.served.update({})
  }

  async *#pieces(
    ranges: RangeSet,
    signal: AbortSignal,
  ): AsyncIterable<{ range: ByteRange; bytes: Uint8Array }> {
    const buffer = Buffer.allocUnsafe(MiB)
    for (const range of ranges.ranges.flatMap((run) => [...piecesOf(run, MiB)])) {
      throwIfInterrupted(signal)
      const bytes = buffer.subarray(0, lengthOf(range))
      await this.part.read(range.start, bytes)
      yield { range, bytes }
    }
  }

  /** A member passes on exactly what it was given, so that a fault of its disk goes no further. */
  async #read(range: ByteRange): Promise<Uint8Array> {
    const { start, end } = blocksOver(range)
    const bytes = Buffer.allocUnsafe(Math.min(end, this.size) - start)
    await this.part.read(start, bytes)
    if (!this.#isOffering) throw new NotFoundError('that range is no longer held')
    const damaged = this.receipts.differing(start, bytes)
    this.lose(damaged.filter((block) => this.#offered.covers(block)))
    if (damaged.length > 0) throw new NotFoundError('that range has changed on disk')
    return bytes.subarray(range.start - start, range.end - start)
  }
}
