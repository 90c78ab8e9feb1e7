// Asks sources for what shows that their bytes are of one version of one file: validators and samples.
import pLimit from 'p-limit'
import { isFault, sinkOf, SourceFault, type Description, type FetchRequest } from '../../../net/source.js'
import { log, swallow } from '../../../util/debug-log.js'
import { throwIfInterrupted } from '../../../util/errors.js'
import { lengthOf, type ByteRange } from '../../../util/ranges.js'
import { Starved, type Member } from '../../sources/member.js'
import type { SourcePool } from '../../sources/source-pool.js'
import type { Sample } from './samples.js'
import { Changed, Doubt, NeedsOneReply } from './verdicts.js'
import type { Versions } from './versions.js'

/** How often a source whose validator differs is asked again. They go together, so that several of a farm's servers answer. */
const SECOND_LOOKS = 8
/** Senseless replies to a range, before the file is taken from a first reply that is still open. */
const RANGE_TRIES = 3

export class Evidence {
  constructor(
    private readonly sources: SourcePool,
    readonly versions: Versions,
    private readonly size: number,
    private readonly signal: AbortSignal,
  ) {}

  /** Fetches from one reply. What that shows about the file is thrown as a verdict. */
  async fetchOnce(member: Member, request: FetchRequest): Promise<void> {
    const oneReply = (description: Description): void => {
      const objection = this.sources.objectionTo(description)
      if (objection) throw objection
      if ((description.size ?? this.size) !== this.size) throw new Changed()
      if (!this.versions.fit(member, description.validators)) throw new Doubt(member)
    }
    try {
      await member.source.fetch({ ...request, size: this.size, oneReply })
    } catch (error) {
      if (isFault(error, 'wrong-size')) throw new Changed()
      throw isFault(error, 'whole-only') ? new NeedsOneReply() : error
    }
  }

  /** Runs `task` again after each doubt that turns out groundless. */
  async settlingDoubts<T>(task: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await task()
      } catch (error) {
        if (!(error instanceof Doubt)) throw error
        await this.#settle(error.member)
      }
    }
  }

  /** Rejects with Changed if what the source has said of its file shows another version than the one on record. */
  async requireSameVersion(member: Member): Promise<void> {
    if (!this.versions.fit(member, member.description?.validators)) await this.#settle(member)
  }

  /** One try, which counts against nobody. */
  samplesFrom(member: Member, spots: readonly ByteRange[]): Promise<Sample[]> {
    return this.settlingDoubts(async () => {
      const limit = pLimit(member.source.state.slots)
      let hasFailed = false
      const take = (range: ByteRange): Promise<Sample[]> =>
        limit(async () => (hasFailed ? [] : [await this.#sample(member, range)])).catch((error: unknown) => {
          hasFailed = true
          throw error
        })
      return (await Promise.all(spots.map(take))).flat()
    })
  }

  /** Whether the source has the same bytes. It is asked until it answers, or is given up. */
  async agrees(member: Member, samples: readonly Sample[]): Promise<boolean> {
    for (let tries = 1; !member.record.givenUp; tries++) {
      const startedAt = performance.now()
      try {
        return await this.agreesAtOnce(member, samples)
      } catch (error) {
        if (!(error instanceof SourceFault)) throw error
        const isLasting =
          error.kind === 'bad-reply' ? tries >= RANGE_TRIES : ['not-found', 'refused'].includes(error.kind)
        if (isLasting && member.source.state.openAt === 0) throw new NeedsOneReply()
        await this.sources.restAfter(member, error, startedAt, this.signal)
      }
    }
    throw new Starved(this.sources.failure('the file'))
  }

  async agreesAtOnce(member: Member, samples: readonly Sample[]): Promise<boolean> {
    const theirs = await this.samplesFrom(
      member,
      samples.map(({ range }) => range),
    )
    const same = samples.every(({ bytes }, index) => theirs[index]?.bytes.equals(bytes))
    log(
      'info',
      'evidence',
      () => `${member.source.label}: ${samples.length} samples ${same ? 'agree' : 'differ'}`,
    )
    return same
  }

  async #sample(member: Member, range: ByteRange): Promise<Sample> {
    const bytes = Buffer.alloc(lengthOf(range))
    for (let filled = 0; filled < bytes.length;) {
      const start = range.start + filled
      await this.sources
        .timed(
          member,
          (signal, alive) => {
            const sink = sinkOf((chunk) => {
              bytes.set(chunk, filled)
              filled += chunk.length
              alive()
            })
            return this.fetchOnce(member, {
              range: { start, end: range.end },
              aside: true,
              sink: { ...sink, alive },
              signal,
            })
          },
          { signal: this.signal },
        )
        .catch((error: unknown) => {
          if (!isFault(error, 'network') || range.start + filled === start) throw error
        })
    }
    return { range, bytes }
  }

  async #settle(member: Member): Promise<void> {
    const look = (): Promise<Description | undefined> =>
      this.sources
        .timed(member, (signal, alive) => member.source.describe(signal, alive), { signal: this.signal })
        .catch(swallow)
    const looks = await Promise.all(Array.from({ length: SECOND_LOOKS }, look))
    throwIfInterrupted(this.signal)
    const replies = looks.flatMap((description) =>
      description?.size === this.size ? (description.validators ?? []) : [],
    )
    const hasChanged = this.versions.showChange(member, replies)
    log(
      'info',
      'evidence',
      () => `${member.source.label}: ${hasChanged ? 'a new version' : 'its validators vary'}`,
    )
    if (hasChanged) throw new Changed()
  }
}
