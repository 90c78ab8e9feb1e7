// What the members of a fleet tell each other of how they stand.
import { MAX_REPORTED_RANGES, type FleetReport } from '../../../store/served/served-files.js'
import type { LocalFile } from '../../../store/served/local-file.js'
import type { Member } from '../../sources/member.js'
import type { SourcePool } from '../../sources/source-pool.js'

const BEAT_MS = 1000
/** A member that has missed this many beats is not waited for. */
const SILENT_MS = 4 * BEAT_MS

export class Reports {
  readonly #heard = new Map<Member, { report: FleetReport; at: number }>()
  readonly #timer = setInterval(() => this.tell({ beat: this.#own.beat + 1 }), BEAT_MS).unref()
  readonly #unsubscribe: () => void
  #own: FleetReport = { stage: 'fetching', beat: 0, firstHand: [], spoilt: [], leader: 0, hops: 0, found: '' }

  constructor(
    private readonly file: LocalFile,
    private readonly sources: SourcePool,
  ) {
    this.#unsubscribe = sources.changed.subscribe(() => this.#listen())
    this.#listen()
    this.tell({})
  }

  /** Those of the members that are still heard from, or have given up. */
  get current(): FleetReport[] {
    const now = performance.now()
    return [...this.#heard.values()]
      .filter(({ report, at }) => report.stage === 'gave-up' || now - at < SILENT_MS)
      .map(({ report }) => report)
  }

  lastOf(member: Member): FleetReport | undefined {
    return this.#heard.get(member)?.report
  }

  tell(change: Partial<FleetReport>): void {
    const { firstHand, spoilt, ...rest } = { ...this.#own, ...change }
    // A list that is too long is cut so that it blames nobody falsely.
    const all = { start: 0, end: spoilt.at(-1)?.end ?? 0 }
    this.#own = {
      ...rest,
      firstHand: firstHand.slice(0, MAX_REPORTED_RANGES),
      spoilt: spoilt.length > MAX_REPORTED_RANGES ? [all] : spoilt,
    }
    this.file.update({ report: this.#own })
  }

  close(): void {
    clearInterval(this.#timer)
    this.#unsubscribe()
  }

  #listen(): void {
    for (const member of this.sources.members) {
      const { report } = member.source.state
      if (report && report !== this.lastOf(member)) this.#heard.set(member, { report, at: performance.now() })
    }
  }
}
