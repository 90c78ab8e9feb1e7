// Fetches a file as one stream from one source. A stream that is cut starts again, and is never joined to another.
import { createHash } from 'node:crypto'
import type { Description } from '../../net/source.js'
import type { Pipe } from '../../store/output/pipe.js'
import { crc32 } from '../../util/crc.js'
import { ExitCode, NetworkError } from '../../util/errors.js'
import { lengthOf, overlap, type ByteRange } from '../../util/ranges.js'
import type { Attempt, Subject } from '../attempt.js'
import type { Destination } from '../destination.js'
import { readStream } from '../schedule/stream.js'
import type { Supply } from '../schedule/transfer.js'
import { Starved, type Member } from '../sources/member.js'

export const changedUnderPipe = (): NetworkError =>
  new NetworkError('the file changed on its server during the download', ExitCode.badReply)

/** What a pipe's reader has had cannot be taken back, so a new stream may go on from there only if it begins with the same. */
class Replay {
  readonly #given: ByteRange
  readonly #expected: number
  #crc = 0

  constructor(pipe: Pipe) {
    this.#given = pipe.given
    this.#expected = pipe.crc
  }

  see(offset: number, bytes: Uint8Array): void {
    const part = overlap(this.#given, { start: offset, end: offset + bytes.length })
    if (!part) return
    this.#crc = crc32(bytes.subarray(part.start - offset, part.end - offset), this.#crc)
    if (part.end === this.#given.end && this.#crc !== this.#expected) throw changedUnderPipe()
  }

  endedAt(length: number): void {
    if (lengthOf(this.#given) > 0 && length < this.#given.end) throw changedUnderPipe()
  }
}

export interface StreamPlan extends Omit<Subject, 'size'> {
  readonly member: Member
  /** The size that the file must have. */
  readonly size?: number
  /** Gets the SHA-256 of the stream that came whole. */
  readonly onSha256?: (hex: string) => void
}

/** Rejects with Starved once the source is given up. What was fetched before is kept until a new stream brings a byte. */
export async function fetchByStream(
  { member, size, onSha256, ...subject }: StreamPlan,
  supply: Supply,
  destination: Destination,
  signal: AbortSignal,
): Promise<Attempt> {
  const { sources } = supply
  const { record } = member
  const { range, pipe } = destination
  const claimed = member.description?.size
  const end = range && claimed !== undefined ? Math.min(claimed, range.end) : undefined
  let furthest = 0
  while (!record.givenUp) {
    const startedAt = performance.now()
    const digest = onSha256 && createHash('sha256')
    let stated = Infinity
    let begun: { attempt: Attempt; replay?: Replay } | undefined
    const begin = async (): Promise<{ attempt: Attempt; replay?: Replay }> => {
      await destination.discard()
      const { attempt } = await destination.begin({ ...subject, size: stated }, stated < Infinity)
      return { attempt, replay: pipe && new Replay(pipe) }
    }
    const oneReply = (description: Description): void => {
      const objection = sources.objectionTo(description)
      if (objection) throw objection
      stated = description.size ?? Infinity
    }
    const { length, fault } = await readStream(supply, member, {
      signal,
      size,
      end,
      oneReply: subject.verified === 'none' ? oneReply : undefined,
      async write(offset, bytes) {
        begun ??= await begin()
        begun.replay?.see(offset, bytes)
        digest?.update(bytes)
        await begun.attempt.stage(offset, bytes)
        record.kept({ start: offset, end: offset + bytes.length }, offset + bytes.length > furthest)
      },
    })
    furthest = Math.max(furthest, length)
    if (fault?.kind === 'wrong-size') record.setAside(fault)
    else if (fault) await sources.restAfter(member, fault, startedAt, signal)
    else {
      begun ??= await begin()
      begun.replay?.endedAt(length)
      begun.attempt.endedAt(length)
      if (digest) onSha256(digest.digest('hex'))
      return begun.attempt
    }
  }
  throw new Starved(sources.failure('the file'))
}
