import type { ServedFiles } from '../../store/served/served-files.js'
import { log, swallow } from '../../util/debug-log.js'
import type { Source, SourceFault } from '../source.js'
import { canonicalId, type Address, type Contact } from './discovery/addresses.js'
import type { Referral } from './wire/messages.generated.js'
import type { PeerNode } from './node.js'
import { PeerSource, type SourceHost } from './peer-source.js'
import { isKeyFault, MAX_ADDRESSES } from './wire/protocol.js'

/** Sessions that this node seeks for one file. Named peers are always welcome beside them. */
const MAX_CONNECTED = 40
/** So that useless referrals from one side cannot crowd out the others. */
const MAX_UNTRIED_PER_REFERRER = 64
const MAX_DIALS_PER_REFERRER = 8
const MAX_MEMBERS = 1024
/** Sources handed over for one download, in all. */
const MAX_SOURCES = 4096
/** Attempts on a peer that has never answered. It may be found again later. */
const MAX_TRIES = 4
const FIRST_RETRY_MS = 250
const LAST_RETRY_MS = 10_000
/** While others wait, one peer that has sent nothing for this long makes room, and one more after as long. */
const ROTATE_MS = 10_000
const REST_MS = 60_000

interface Member {
  /** Nothing for a peer that the user named. */
  readonly referrer: string | undefined
  isHandedOver: boolean
  failures: number
  /** When to connect next. */
  dueAt: number
}

export interface SwarmOptions {
  readonly node: PeerNode
  readonly servedFiles: ServedFiles
  readonly urn: string
  readonly onSource: (source: Source) => void
  readonly onConnected: () => void
  /** A peer that was found does not share this node's swarm key, or its lack of one. */
  readonly onStranger: (label: string, fault: SourceFault) => void
}

/**
 * The peers of one download. A peer that was found is handed over only once it has proven that it knows the
 * root, and a lost one is called again, since nobody else would notice what it has gained meanwhile.
 */
export class Swarm implements SourceHost {
  readonly node: PeerNode
  readonly urn: string
  readonly #options: SwarmOptions
  readonly #members = new Map<PeerSource, Member>()
  #handedOver = 0
  #rotatedAt = 0
  #timer: NodeJS.Timeout | undefined
  #hasLeft = false

  constructor(options: SwarmOptions) {
    this.node = options.node
    this.urn = options.urn
    this.#options = options
  }

  /** Whether some connected peer has any of the file. */
  get isFed(): boolean {
    return this.#connected().some(({ state }) => state.holds.bytes > 0)
  }

  get connectedCount(): number {
    return this.#connected().length
  }

  referrals(): Referral[] {
    return this.#connected().flatMap(({ id, addresses }) =>
      id ? { id, addresses: addresses.slice(0, MAX_ADDRESSES).map(({ text }) => text) } : [],
    )
  }

  addNamed(contact: Contact): void {
    const source = new PeerSource(this, contact, true)
    this.#members.set(source, { referrer: undefined, isHandedOver: true, failures: 0, dueAt: Infinity })
    this.#options.onSource(source)
  }

  /** `referrer` is who told us of it: the peer itself, if it has just called. */
  offer(id: string, addresses: readonly Address[], referrer: string): void {
    if (this.#hasLeft || id === this.node.id) return
    const known = [...this.#members].find(([source]) => source.id === id)
    if (known) {
      const [source, member] = known
      const isNews = source.learn(addresses) || referrer === id
      if (!isNews || member.failures === Infinity) return
      member.dueAt = Math.min(member.dueAt, performance.now() + FIRST_RETRY_MS)
    } else if ((addresses.length > 0 || referrer === id) && this.#makeRoom(referrer)) {
      log('debug', 'peer', () => `heard of ${id} from ${referrer}`)
      const source = new PeerSource(this, { id, addresses }, false)
      this.#members.set(source, { referrer, isHandedOver: false, failures: 0, dueAt: 0 })
    } else return
    this.#tendIn(0)
  }

  leave(): void {
    this.#hasLeft = true
    clearTimeout(this.#timer)
    for (const source of this.#members.keys()) source.close()
    this.#members.clear()
  }

  isServed(): boolean {
    return this.#options.servedFiles.get(this.urn) !== undefined
  }

  onConnected(source: PeerSource): void {
    const member = this.#members.get(source)
    if (!member) return
    if (!member.isHandedOver) {
      member.isHandedOver = true
      this.#handedOver++
      this.#options.onSource(source)
    }
    this.#options.onConnected()
    this.#tendIn(0)
  }

  onDisconnected(source: PeerSource, fault: SourceFault): void {
    const member = this.#members.get(source)
    if (!member) return
    if (!member.isHandedOver && isKeyFault(fault)) this.#options.onStranger(source.label, fault)
    const now = performance.now()
    // The count stays while a peer comes and goes without sending anything, and so does the wait.
    if (source.usefulAt > member.dueAt + LAST_RETRY_MS) member.failures = 0
    member.failures = fault.kind === 'refused' ? Infinity : member.failures + 1
    const backoff = Math.min(LAST_RETRY_MS, FIRST_RETRY_MS * 2 ** (member.failures - 1))
    const due = now + Math.max(backoff, fault.retryAfterMs ?? 0) * (1 + Math.random() / 2)
    if (fault.kind === 'refused' || source.isClosed) member.dueAt = Infinity
    else if (!member.isHandedOver && member.failures >= MAX_TRIES) this.#members.delete(source)
    else member.dueAt = member.dueAt === Infinity ? due : Math.max(member.dueAt, due)
    this.#tendIn(0)
  }

  onReferrals(referrer: string, referrals: Referral[], fromNearby: boolean): void {
    for (const referral of referrals) {
      const id = canonicalId(referral.id)
      if (id && id !== referrer)
        this.offer(id, this.node.policy.admit(referral.addresses, fromNearby), referrer)
    }
  }

  #connected(): PeerSource[] {
    return [...this.#members.keys()].filter((source) => source.isConnected)
  }

  #makeRoom(referrer: string): boolean {
    const members = [...this.#members]
    const untried = members.filter(([, member]) => member.referrer === referrer && !member.isHandedOver)
    if (untried.length >= MAX_UNTRIED_PER_REFERRER || this.#handedOver >= MAX_SOURCES) return false
    if (members.length < MAX_MEMBERS) return true
    const [worst] = members
      .filter(([source, { referrer }]) => referrer && !source.isConnected && !source.isConnecting)
      .sort(([, a], [, b]) => b.failures - a.failures)
    return worst !== undefined && this.#members.delete(worst[0])
  }

  #tendIn(ms: number): void {
    clearTimeout(this.#timer)
    if (!this.#hasLeft && ms < Infinity) this.#timer = setTimeout(() => this.#tend(), ms).unref()
  }

  /** Connects to those that are due, as far as there is room. */
  #tend(): void {
    const now = performance.now()
    const members = [...this.#members].filter(([source]) => !source.isClosed)
    const dialling = members.filter(([source]) => source.isConnecting).map(([, { referrer }]) => referrer)
    const idle = members.filter(([source]) => !source.isConnected && !source.isConnecting)
    let room = MAX_CONNECTED - (members.length - idle.length)
    let nextAt = Infinity
    for (const [source, { referrer, dueAt }] of idle.sort(([, a], [, b]) => a.failures - b.failures)) {
      if (dueAt > now) nextAt = Math.min(nextAt, dueAt)
      else if (referrer && dialling.filter((other) => other === referrer).length >= MAX_DIALS_PER_REFERRER)
        continue
      else if (referrer && room <= 0 && !this.#rotate(now)) nextAt = Math.min(nextAt, now + ROTATE_MS)
      else {
        room--
        dialling.push(referrer)
        source.connect().catch(swallow)
      }
    }
    this.#tendIn(nextAt - now)
  }

  #rotate(now: number): boolean {
    if (now - this.#rotatedAt < ROTATE_MS) return false
    const [idlest] = [...this.#members]
      .filter(([source, { referrer }]) => referrer && source.isConnected && now - source.usefulAt > ROTATE_MS)
      .sort(([a], [b]) => a.usefulAt - b.usefulAt)
    if (!idlest) return false
    const [source, member] = idlest
    log('info', 'peer', () => `${source.label} has been idle, and makes room for another`)
    this.#rotatedAt = now
    member.dueAt = now + REST_MS
    source.rest()
    return true
  }
}
