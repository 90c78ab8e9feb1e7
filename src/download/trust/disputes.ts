// Where sources have sent different bytes for the same place, and who sent which.
import type { PartFile } from '../../store/output/part-file.js'
import { lengthOf, piecesOf, RangeSet, type ByteRange } from '../../util/ranges.js'
import { GiB } from '../../util/units.js'
import { STAGED_BLOCK } from '../../verify/checkers/checker.js'
import type { Witness } from '../schedule/transfer.js'
import type { Member } from '../sources/member.js'

/** Enough places to convict a source, and few enough to keep in memory. */
const MAX_PLACES = 256
const MAX_MIXES = 64
const MAX_MIXED_BYTES = 16 * GiB

interface Version {
  readonly bytes: Buffer
  readonly senders: Set<Member>
}

export class Disputes {
  /** Whose bytes are in the part file. Those left by an earlier run are nobody's. */
  readonly suppliers = new Map<Member, RangeSet>()
  /** Some byte has been replaced by another since this was last cleared. */
  changed = false
  readonly #part: PartFile
  readonly #places = new Map<number, Version[]>()

  constructor(part: PartFile) {
    this.#part = part
  }

  supplied(range: ByteRange, member: Member): void {
    for (const ranges of this.suppliers.values()) ranges.delete(range)
    const theirs = this.suppliers.get(member) ?? new RangeSet()
    theirs.add(range)
    this.suppliers.set(member, theirs)
  }

  /** Compares a source's bytes with those that they are about to replace. */
  witness(member: Member): Witness {
    return {
      sees:
        (offset, bytes) =>
        ({ start, end }) =>
          this.#compare(start, bytes.subarray(start - offset, end - offset), member),
    }
  }

  async #compare(offset: number, bytes: Uint8Array, member: Member): Promise<void> {
    const before = Buffer.allocUnsafe(bytes.length)
    await this.#part.read(offset, before)
    for (const place of piecesOf({ start: offset, end: offset + bytes.length }, STAGED_BLOCK)) {
      const old = before.subarray(place.start - offset, place.end - offset)
      const fresh = bytes.subarray(place.start - offset, place.end - offset)
      const differs = !old.equals(fresh)
      this.changed ||= differs
      if (!this.#places.has(place.start) && (!differs || this.#places.size >= MAX_PLACES)) continue
      this.#note(place.start, old, [...this.suppliers].find(([, ranges]) => ranges.covers(place))?.[0])
      this.#note(place.start, fresh, member)
    }
  }

  /** Sources that are each damaged in a few places may make the file together. Tries every mix, if there are few. */
  async tryMixes(size: number, matches: () => Promise<boolean>): Promise<boolean> {
    const places = [...this.#places]
    const mixes = places.reduce((product, [, versions]) => product * versions.length, 1)
    if (places.length < 2 || mixes > MAX_MIXES || mixes * size > MAX_MIXED_BYTES) return false
    for (let mix = 0; mix < mixes; mix++) {
      let rest = mix
      for (const [offset, versions] of places) {
        const version = versions[rest % versions.length]
        if (version) await this.#part.stage(offset, version.bytes)
        rest = Math.floor(rest / versions.length)
      }
      if (await matches()) return true
    }
    return false
  }

  /** Once the file is known to be right, whoever sent anything else has lied. */
  async convict(): Promise<void> {
    for (const [start, versions] of [...this.#places].sort(([a], [b]) => a - b)) {
      for (const { bytes, senders } of versions) {
        const range = { start, end: start + bytes.length }
        const truth = Buffer.allocUnsafe(lengthOf(range))
        await this.#part.read(start, truth)
        if (truth.equals(bytes)) continue
        for (const { record } of senders) record.lied(`it sent bad bytes, first near offset ${start}`, range)
      }
    }
  }

  #note(offset: number, bytes: Uint8Array, sender: Member | undefined): void {
    const versions = this.#places.get(offset) ?? []
    const version = versions.find((each) => each.bytes.equals(bytes)) ?? {
      bytes: Buffer.from(bytes),
      senders: new Set(),
    }
    if (!versions.includes(version)) versions.push(version)
    if (sender) version.senders.add(sender)
    this.#places.set(offset, versions)
  }
}
