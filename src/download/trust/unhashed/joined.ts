// Fills an output from many replies with no hash: what is there already, a leading source, and any that has the same file.
import { SourceFault, wrongSize } from '../../../net/source.js'
import { piecesIn, withoutHoles, type Readable } from '../../../store/output/donor.js'
import type { PartFile } from '../../../store/output/part-file.js'
import { sharedAbort } from '../../../util/async.js'
import { log, swallow } from '../../../util/debug-log.js'
import { ExitCode, throwIfInterrupted } from '../../../util/errors.js'
import { RangeSet, type ByteRange } from '../../../util/ranges.js'
import { deferringChecker } from '../../../verify/checkers/checker.js'
import type { Attempt } from '../../attempt.js'
import type { Destination } from '../../destination.js'
import { notTheStart } from '../../placement.js'
import { transfer, type Supply } from '../../schedule/transfer.js'
import type { Member } from '../../sources/member.js'
import type { SourcePool } from '../../sources/source-pool.js'
import { Evidence } from './evidence.js'
import { readSample, samplesOf, spotsIn, type Sample } from './samples.js'
import { OVERLAP_BYTES, Seams } from './seams.js'
import { Changed, NeedsOneReply } from './verdicts.js'
import { Versions } from './versions.js'

/** How long the start waits for the other sources to be compared, and the end, so that the user hears of a different file. */
const START_WAIT_MS = 300
const END_WAIT_MS = 1000

export function setAsideAsDifferent(member: Member, leader: Member, size: number, sources: SourcePool): void {
  const claimed = member.description?.size ?? size
  const fault = new SourceFault('refused', 'its file has other bytes', { exitCode: ExitCode.badReply })
  member.record.setAside(claimed === size ? fault : wrongSize(claimed, size))
  sources.options.onNote(
    `${leader.source.label} and ${member.source.label} are different files, and only the first is fetched. For each as a file of its own, use -Z`,
  )
  sources.review()
}

export class JoinedFetch {
  readonly #stop = sharedAbort()
  readonly #evidence: Evidence
  readonly #seams: Seams
  readonly #spots: ByteRange[]
  /** Samples of the file that is being put together, by where they start. */
  readonly #samples = new Map<number, Sample>()
  readonly #admitted: Set<Member>
  readonly #compared = new Map<Member, 'under way' | 'done'>()
  #reference: Promise<Sample[]> | undefined

  constructor(
    private readonly leader: Member,
    private readonly size: number,
    private readonly attempt: Attempt,
    private readonly supply: Supply,
    private readonly destination: Destination,
  ) {
    const checkpoint = destination.part?.leftover?.checkpoint
    const versions = new Versions(checkpoint?.subject === attempt.key ? checkpoint.versions : {})
    attempt.versions = () => versions.toRecord()
    this.#evidence = new Evidence(supply.sources, versions, size, this.#stop.signal)
    this.#spots = spotsIn([attempt.window])
    this.#admitted = new Set([leader])
    this.#seams = new Seams({
      fetchOnce: (member, request) => this.#evidence.fetchOnce(member, request),
      onPart: (offset, bytes) => this.#sampleFrom(offset, bytes),
    })
  }

  /** `stale`: the part file is of another version, or another file. Rejects with a verdict, or with Starved. */
  async run(signal: AbortSignal): Promise<'none' | 'nothing-new' | 'stale'> {
    const abort = (): void => this.#stop.abort()
    signal.addEventListener('abort', abort)
    try {
      throwIfInterrupted(signal)
      const { part } = this.destination
      if (part?.leftover && !(await this.attempt.checking(() => this.#resume(part)))) return 'stale'
      await this.#evidence.requireSameVersion(this.leader)
      if (this.destination.existing?.use && (await this.attempt.checking(() => this.#continue())))
        return 'nothing-new'
      await this.#fetch()
      return 'none'
    } finally {
      signal.removeEventListener('abort', abort)
      abort()
    }
  }

  /** Says whether the part file can be written on. */
  async #resume(part: PartFile): Promise<boolean> {
    const { attempt } = this
    const { signal } = this.#stop
    const checkpoint = part.leftover?.checkpoint
    if (checkpoint?.subject !== attempt.key) return true
    const recorded = checkpoint.staged.within(attempt.window)
    const runs =
      checkpoint.crc === undefined ? await withoutHoles(part, recorded, signal) : new RangeSet(recorded)
    try {
      await this.#evidence.requireSameVersion(this.leader)
      if (!(await this.#isOfTheFile(part, runs))) return false
    } catch (error) {
      if (error instanceof Changed) return false
      throw error
    }
    let crc = 0
    for await (const { offset, bytes } of piecesIn(part, runs.ranges, signal))
      crc ^= attempt.crcOf(offset, bytes)
    if ((checkpoint.crc ?? crc >>> 0) !== crc >>> 0) {
      log('notice', 'evidence', () => `${part.paths.data} is not what its checkpoint records`)
      return true
    }
    for (const [index, run] of runs.ranges.entries()) attempt.found(run, true, index === 0 ? crc : 0)
    return true
  }

  /** Takes what `-c` names. Says whether that is the whole file. */
  async #continue(): Promise<boolean> {
    const { attempt, size } = this
    const { signal } = this.#stop
    const { existing } = this.destination
    if (!existing || existing.stats.size > size) return false
    // Samples can miss a small change. If all is fetched, the last check compares every byte.
    const { date = '', isDateFresh } = this.leader.description?.validators ?? {}
    if (!isDateFresh && Date.parse(date) > existing.stats.mtimeMs) {
      this.supply.sources.options.onNote(
        `the server's file is newer than ${existing.path}, so all of it is fetched`,
      )
      return false
    }
    const donor = await this.destination.donor(existing.path)
    const runs = await donor.filled(size, signal)
    if (!(await this.#isOfTheFile(donor, runs))) {
      if (existing.mayDiffer) return false
      throw notTheStart(existing.path)
    }
    if (runs.bytes === size) return true
    for await (const { offset, bytes } of piecesIn(donor, runs.subtract(attempt.have).ranges, signal))
      await attempt.stage(offset, bytes)
    return false
  }

  async #isOfTheFile(file: Readable, runs: RangeSet): Promise<boolean> {
    const samples = await samplesOf(file, runs)
    if (samples.length > 0 && !(await this.#evidence.agrees(this.leader, samples))) return false
    for (const sample of samples) this.#samples.set(sample.range.start, sample)
    return true
  }

  async #fetch(): Promise<void> {
    const { attempt, supply } = this
    const { signal } = this.#stop
    const { part } = this.destination
    const held = attempt.have.within(attempt.window)
    if (part)
      for (const { start, end } of held) {
        const { bytes } = await readSample(part, { start: Math.max(start, end - OVERLAP_BYTES), end })
        this.#seams.meet(end, bytes)
      }
    const ridesFirstReply = this.leader.source.state.openAt === 0
    const unsubscribe = supply.sources.changed.subscribe(() => this.#compareNewcomers())
    try {
      this.#compareNewcomers()
      await this.#awaitComparisons(START_WAIT_MS)
      await this.#evidence.settlingDoubts(() =>
        transfer(supply, {
          checker: deferringChecker(this.size),
          attempt,
          signal,
          missing: attempt.missing,
          admits: (member) => this.#admitted.has(member),
          witness: (member) => this.#seams.witness(member),
        }),
      )
      await this.#awaitComparisons(END_WAIT_MS)
    } finally {
      unsubscribe()
    }
    const replies = this.#seams.newReplies + Number(ridesFirstReply)
    if (replies + held.length > 1 && replies > 0) await this.#requireStillTheSame()
  }

  /** An overlap can be the same in two versions, so a source that no validator vouches for is sampled once more. */
  async #requireStillTheSame(): Promise<void> {
    for (const member of this.#admitted) {
      if (member.record.keptBytes === 0 || this.#evidence.versions.vouchFor(member)) continue
      const agrees = await this.#evidence
        .agreesAtOnce(member, [...this.#samples.values()])
        .catch((error: unknown) => {
          // A link may have run out by now. The seams stand.
          if (error instanceof SourceFault || error instanceof NeedsOneReply) return true
          throw error
        })
      if (!agrees) throw new Changed()
    }
  }

  #sampleFrom(offset: number, bytes: Uint8Array): void {
    for (const range of this.#spots) {
      if (range.start < offset || range.end > offset + bytes.length) continue
      this.#samples.set(range.start, {
        range,
        bytes: Buffer.from(bytes.subarray(range.start - offset, range.end - offset)),
      })
    }
  }

  #compareNewcomers(): void {
    const { sources } = this.supply
    for (const member of sources.members) {
      if (
        member === this.leader ||
        !member.record.ready ||
        member.record.givenUp ||
        this.#compared.has(member)
      )
        continue
      this.#compared.set(member, 'under way')
      void this.#compare(member)
        .catch(swallow)
        .then(() => {
          this.#compared.set(member, 'done')
          sources.changed.notify()
        })
    }
  }

  /** A source that cannot be compared is not used beside the leader. */
  async #compare(member: Member): Promise<void> {
    const { leader, size } = this
    const claimed = member.description?.size
    if (claimed === undefined) return
    if (claimed === size) {
      await this.#evidence.requireSameVersion(member)
      this.#reference ??= this.#evidence.samplesFrom(leader, this.#spots)
      if (await this.#evidence.agrees(member, await this.#reference)) return void this.#admitted.add(member)
    }
    setAsideAsDifferent(member, leader, size, this.supply.sources)
  }

  async #awaitComparisons(ms: number): Promise<void> {
    const { sources } = this.supply
    const deadline = performance.now() + ms
    const isAwaited = (member: Member): boolean =>
      this.#compared.get(member) === 'under way' ||
      (member.engaged && !member.record.ready && member.record.failures === 0)
    while (sources.members.some(isAwaited) && performance.now() < deadline)
      await sources.changed.next(this.#stop.signal, deadline - performance.now())
  }
}
