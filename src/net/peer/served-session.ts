import { randomBytes } from 'node:crypto'
import type { ServedFile, ServedFiles } from '../../store/served/served-files.js'
import { NotFoundError } from '../../util/errors.js'
import { lengthOf, RangeSet } from '../../util/ranges.js'
import type { Channel } from './wire/channel.js'
import { Outcome, Reply, type Referral, type Status, type Welcome } from './wire/messages.generated.js'
import { MAX_CLAIMS, MAX_REFERRALS, MAX_TREE_READ } from './wire/protocol.js'
import { respond, type Answer } from './wire/responder.js'
import { ToldRanges } from './wire/told-ranges.js'

/** The first change goes out at once; those that follow within this time go together. */
const STATUS_GAP_MS = 40
/** Members of a fleet all have news all the time, and each status costs both sides. Once they have met, they save it up. */
const FLEET_GAP_MS = 250
const MEETING_MS = 2000
/** A lane and a stream. */
const DATA_CHANNELS = 2
/** One piece is read and checked while another is sent. */
const DATA_CONCURRENCY = 2
/** Referrals in one session: enough to enter the swarm, which then refers the peer onward. */
const MAX_REFERRED = 100
const NOTHING = new RangeSet()

export interface SessionOptions {
  readonly servedFiles: ServedFiles
  readonly urn: string
  readonly peer: string
  /** Others in the file's swarm, in the order to refer to them. */
  readonly members: () => Referral[]
}

/** One file as served to one peer, which has proven that it knows the root. */
export class ServedSession {
  readonly ticket = randomBytes(32)
  readonly #options: SessionOptions
  readonly #control: Channel
  readonly #data = new Set<Channel>()
  readonly #held = new ToldRanges()
  readonly #unproven = new ToldRanges()
  readonly #referred = new Set<string>()
  readonly #startedAt = performance.now()
  #toldRest = ''
  #mark: string | undefined
  #file: ServedFile | undefined
  #unsubscribe: (() => void) | undefined
  #hasReferrals = true
  #isStale = false
  #isReporting = false
  #extraLanes = 0
  #sending = 0
  #sentAt = performance.now()

  constructor(control: Channel, options: SessionOptions) {
    this.#options = options
    this.#control = control
    respond(control, 1, this.#sendTree)
    void control.closed.then(() => {
      this.#unsubscribe?.()
      for (const channel of this.#data) channel.close()
    })
  }

  /** How long the peer has had no data from us. */
  get idleMs(): number {
    return this.#sending > 0 ? 0 : performance.now() - this.#sentAt
  }

  start(welcome: Omit<Welcome, 'ticket'>): void {
    this.#extraLanes = welcome.extraLanes
    void this.#report({ ...welcome, ticket: this.ticket })
  }

  attach(channel: Channel): void {
    if (this.#data.size >= DATA_CHANNELS + this.#extraLanes || !this.#control.isOpen) return channel.close()
    this.#data.add(channel)
    respond(channel, DATA_CONCURRENCY, this.#sendData)
    void channel.closed.then(() => this.#data.delete(channel))
  }

  /** Tells the peer what has changed, soon. */
  refresh({ referrals = false } = {}): void {
    this.#hasReferrals ||= referrals
    this.#isStale = true
    if (this.#isReporting) return
    this.#isReporting = true
    setImmediate(() => void this.#report())
  }

  close(): void {
    this.#control.close()
  }

  async #report(welcome?: Welcome): Promise<void> {
    this.#isReporting = true
    do {
      this.#isStale = false
      if (!this.#control.isOpen) return
      const file = this.#follow()
      if (file && this.#hasNewMark(file)) return this.close()
      // Waiting for the write makes a slow reader get fewer and larger updates.
      const status = file && this.#changes(file)
      if (!file)
        await this.#control.sendMessage(Reply.encode({ done: { id: 0, outcome: Outcome.NOT_FOUND } }))
      else if (status) await this.#control.sendMessage(Reply.encode({ welcome, status }))
      welcome = undefined
      if (!file || status) await new Promise((resolve) => setTimeout(resolve, this.#gapMs).unref())
      if (!file) return this.close()
    } while (this.#isStale)
    this.#isReporting = false
  }

  get #gapMs(): number {
    const hasMet = performance.now() - this.#startedAt > MEETING_MS
    return hasMet && this.#file?.report?.stage === 'fetching' ? FLEET_GAP_MS : STATUS_GAP_MS
  }

  /** The copy that is served may be another than last time. */
  #follow(): ServedFile | undefined {
    const file = this.#options.servedFiles.get(this.#options.urn)
    if (file !== this.#file) {
      this.#unsubscribe?.()
      this.#unsubscribe = file?.subscribe(() => this.refresh())
      this.#file = file
    }
    return file
  }

  #changes(file: ServedFile): Status | undefined {
    const { mark, ranges = NOTHING } = file.unproven ?? {}
    this.#mark = mark ?? this.#mark
    const held = this.#held.catchUp(file.held())
    const unproven = this.#unproven.catchUp(ranges)
    this.#isStale ||= held.hasMore || unproven.hasMore
    const fetching = file.fetching().ranges.slice(0, MAX_CLAIMS)
    const peers = this.#referrals()
    const { lots = [], report } = file
    const rest = JSON.stringify([file.size, file.hasTree, fetching, mark, lots, report])
    const lists = [held.lost, held.gained, unproven.lost, unproven.gained, peers]
    if (lists.every(({ length }) => length === 0) && rest === this.#toldRest) return undefined
    this.#toldRest = rest
    return {
      ...{ size: file.size, lost: held.lost, gained: held.gained, fetching, peers, hasTree: file.hasTree },
      ...{ mark: mark ?? '', unprovenLost: unproven.lost, unprovenGained: unproven.gained },
      lots: [...lots],
      report: report && { ...report, firstHand: [...report.firstHand], spoilt: [...report.spoilt] },
    }
  }

  /** One session has one mark, so that a request can never get bytes under another than it meant. */
  #hasNewMark({ unproven }: ServedFile): boolean {
    return this.#mark !== undefined && unproven !== undefined && unproven.mark !== this.#mark
  }

  #referrals(): Referral[] {
    const room = Math.min(MAX_REFERRALS, MAX_REFERRED - this.#referred.size)
    if (!this.#hasReferrals || room === 0) return []
    this.#hasReferrals = false
    const fresh: Referral[] = []
    for (const member of this.#options.members()) {
      if (member.id === this.#options.peer || this.#referred.has(member.id)) continue
      this.#referred.add(member.id)
      if (fresh.push(member) === room) break
    }
    return fresh
  }

  #current(): ServedFile {
    const file = this.#options.servedFiles.get(this.#options.urn)
    if (!file) throw new NotFoundError('the file is no longer served')
    return file
  }

  readonly #sendTree: Answer = async (asked, write) => {
    if (lengthOf(asked) > MAX_TREE_READ) throw new RangeError('too long a tree read')
    const tree = await this.#current().readTree(asked)
    if (!tree) throw new NotFoundError('no tree yet')
    await write(tree.bytes)
    return { treeLength: tree.total }
  }

  readonly #sendData: Answer = async (range, write, signal) => {
    const file = this.#current()
    const offered = file
      .held()
      .gaps(range)
      .every((gap) => file.unproven?.ranges.covers(gap))
    if (!offered) throw new NotFoundError('that range is not held')
    this.#sending++
    try {
      await file.send(range, write, { signal, receiver: this.#options.peer, mark: this.#mark })
    } finally {
      this.#sending--
      this.#sentAt = performance.now()
    }
  }
}
