// Where one reply's bytes meet another's, the later reply starts a little early, and the overlap has to be the same.
import { isFault, type FetchRequest, type Sink } from '../../../net/source.js'
import type { ByteRange } from '../../../util/ranges.js'
import { KiB } from '../../../util/units.js'
import type { Witness } from '../../schedule/transfer.js'
import type { Member } from '../../sources/member.js'
import { Changed, Differs } from './verdicts.js'

export const OVERLAP_BYTES = 4 * KiB
/** For a server whose replies are so short that the overlap would use them up. */
const SMALLEST_OVERLAP = 32
const NONE: Buffer = Buffer.alloc(0)

/** A copy of the last bytes of `before` and `bytes` together. */
function tailOf(before: Buffer, bytes: Uint8Array): Buffer {
  if (bytes.length >= OVERLAP_BYTES) return Buffer.from(bytes.subarray(-OVERLAP_BYTES))
  return Buffer.concat([before, bytes]).subarray(-OVERLAP_BYTES)
}

function endAlike(a: Buffer, b: Buffer): boolean {
  const length = Math.min(a.length, b.length)
  return a.subarray(a.length - length).equals(b.subarray(b.length - length))
}

export interface SeamOptions {
  /** Fetches from one reply. */
  readonly fetchOnce: (member: Member, request: FetchRequest) => Promise<void>
  /** Sees each part before it is kept. */
  readonly onPart: (offset: number, bytes: Uint8Array) => void
}

export class Seams {
  /** How many replies have been asked for, beside those that were open already. */
  newReplies = 0
  readonly #options: SeamOptions
  /** By offset, what one side of a seam has before it. The other side has yet to come. */
  readonly #open = new Map<number, { before: Buffer; member?: Member }>()
  /** The last bytes of each source's last fetch, for one that goes on with the same reply. */
  readonly #tails = new Map<Member, { end: number; bytes: Buffer }>()
  readonly #overlaps = new Map<Member, number>()

  constructor(options: SeamOptions) {
    this.#options = options
  }

  /** Gives the bytes before `offset`, as the run that ends there has them, or as the reply that goes on from there does. */
  meet(offset: number, before: Buffer, member?: Member): void {
    const other = this.#open.get(offset)
    if (!other) return void this.#open.set(offset, { before, member })
    this.#open.delete(offset)
    if (endAlike(before, other.before)) return
    throw member && other.member && member !== other.member
      ? new Differs([member, other.member])
      : new Changed()
  }

  witness(member: Member): Witness {
    /** What came before the next byte to arrive, and before the next segment. */
    const before: { byte?: Buffer; segment?: Buffer } = {}
    const leadIn = (bytes: Buffer): void => {
      if (before.byte && !endAlike(before.byte, bytes)) throw new Changed()
      before.byte ??= bytes
      before.segment ??= bytes
    }
    const arrived = (chunk: Uint8Array): Buffer => {
      before.byte = tailOf(before.byte ?? NONE, chunk)
      return before.byte
    }
    return {
      fetch: (request) => this.#fetch(member, request, leadIn, arrived),
      sees: (offset, bytes) => {
        const lead = before.segment ?? NONE
        before.segment = tailOf(lead, bytes)
        return ({ start, end }: ByteRange) => {
          this.meet(start, tailOf(lead, bytes.subarray(0, start - offset)), member)
          this.meet(end, tailOf(lead, bytes.subarray(0, end - offset)), member)
          this.#options.onPart(start, bytes.subarray(start - offset, end - offset))
        }
      },
    }
  }

  /** Takes as many replies as it needs, for as long as they make progress. */
  async #fetch(
    member: Member,
    request: FetchRequest,
    leadIn: (bytes: Buffer) => void,
    arrived: (chunk: Uint8Array) => Buffer,
  ): Promise<void> {
    const { range, sink } = request
    for (let position = range.start; position < range.end;) {
      const start = position
      const tail = this.#tails.get(member)
      const goesOn = member.source.state.openAt === start && (start === 0 || tail?.end === start)
      const overlap = goesOn ? 0 : Math.min(start, this.#overlaps.get(member) ?? OVERLAP_BYTES)
      if (overlap === 0) leadIn(start > 0 && tail ? tail.bytes : NONE)
      if (!goesOn) this.newReplies++
      let lead = NONE
      const diverting: Sink = {
        write: (chunk) => {
          const early = Math.min(chunk.length, overlap - lead.length)
          if (early > 0) {
            lead = Buffer.concat([lead, chunk.subarray(0, early)])
            sink.alive()
            if (lead.length === overlap) leadIn(lead)
          }
          if (early === chunk.length) return true
          const data = chunk.subarray(early)
          position += data.length
          this.#tails.set(member, { end: position, bytes: arrived(data) })
          return sink.write(data)
        },
        room: () => (lead.length < overlap ? undefined : sink.room?.()),
        drained: () => sink.drained(),
        alive: () => sink.alive(),
      }
      try {
        await this.#options.fetchOnce(member, {
          ...request,
          range: { start: start - overlap, end: range.end },
          sink: diverting,
        })
      } catch (error) {
        const isTooShort = position === start && lead.length >= 2 * SMALLEST_OVERLAP
        if (!isFault(error, 'network') || (position === start && !isTooShort)) throw error
        if (isTooShort) this.#overlaps.set(member, lead.length >> 1)
      }
    }
  }
}
