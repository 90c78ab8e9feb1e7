// The addresses that a swarm has heard of, and when each is dialled.
import { isIP } from 'node:net'
import { isPrivateHost } from '../../../util/address.js'
import { log } from '../../../util/debug-log.js'
import { printable } from '../../../util/text.js'
import { asFault, SourceFault } from '../../source.js'
import type { PeerAddress, Referrer } from '../types.js'
import { labelOf, type Connection } from '../wire/connection.js'
import { greet, waysOf, type Greeter, type Greeting } from '../wire/handshake.js'
import { Link } from '../wire/link.js'

export const MAX_CANDIDATES = 2000
const MAX_DIALLING = 24
/** The waits after a failure: the first, its growth, and the longest. A peer that the user named may be starting. */
const NAMED_WAITS = [50, 1.3, 3000] as const
const REFERRED_WAITS = [2000, 3, 600_000] as const
/** A connection that lasted this long was no failure. */
const SOUND_MS = 30_000

interface Candidate {
  readonly address: PeerAddress
  readonly label: string
  /** The most trusted of those that told of it. */
  kind: Referrer['kind']
  failures: number
  dueAt: number
  /** Which way of opening is tried first. */
  way: number
  link: Link | undefined
  /** As it was when last met. */
  id: Buffer | undefined
  isSeed: boolean
  fault: SourceFault | undefined
}

export interface DialerOptions {
  readonly us: Greeter
  /** How many more connections may open. */
  room(): number
  connections(): Iterable<Connection>
  wantsSeeds(): boolean
  /** Throws a SourceFault if the peer is not wanted. */
  admit(link: Link, greeting: Greeting): Connection
}

const TRUST: Record<Referrer['kind'], number> = { pex: 0, dht: 0, tracker: 1, user: 2 }

const isBanned = ({ fault }: Candidate): boolean => fault?.kind === 'refused'

export class Dialer {
  readonly #options: DialerOptions
  readonly #candidates = new Map<string, Candidate>()
  #dialling = 0
  #leastTrust = 0
  #timer: NodeJS.Timeout | undefined
  #isAwake = false
  #isStopped = false

  constructor(options: DialerOptions) {
    this.#options = options
  }

  add({ host, port }: PeerAddress, { kind, isPrivate }: Referrer): void {
    if (TRUST[kind] < this.#leastTrust || !Number.isInteger(port) || port < 1 || port > 65535) return
    if (kind !== 'user' && (!isIP(host) || (!isPrivate && isPrivateHost(host)))) return
    const address = { host: host.replace(/^\[(.*)\]$/, '$1'), port }
    const label = printable(labelOf(address))
    const known = this.#candidates.get(label)
    if (known && TRUST[kind] > TRUST[known.kind]) known.kind = kind
    if (known || !this.#makeRoom(kind)) return
    const unmet = { link: undefined, id: undefined, isSeed: false, fault: undefined }
    this.#candidates.set(label, { address, label, kind, failures: 0, dueAt: 0, way: 0, ...unmet })
    this.wake()
  }

  /** From now on only the user and trackers may name peers. Those that others named are dropped. */
  keepToTrackers(): void {
    this.#leastTrust = TRUST.tracker
    for (const { kind, label, link } of this.#candidates.values()) {
      if (TRUST[kind] >= this.#leastTrust) continue
      this.#candidates.delete(label)
      link?.close(new SourceFault('network', 'the torrent is private'))
    }
  }

  failures(): string[] {
    return [...this.#candidates.values()]
      .sort((a, b) => TRUST[b.kind] - TRUST[a.kind])
      .flatMap(({ label, fault }) => (fault ? [`${label}: ${fault.message}`] : []))
  }

  /** Looks soon for peers that are due. */
  wake(): void {
    if (this.#isAwake) return
    this.#isAwake = true
    queueMicrotask(this.#review)
  }

  stop(): void {
    this.#isStopped = true
    clearTimeout(this.#timer)
    for (const { link } of this.#candidates.values())
      link?.close(new SourceFault('network', 'the torrent was stopped'))
  }

  /** A full list gives up one that has failed, or one from a referrer that is trusted less. */
  #makeRoom(kind: Referrer['kind']): boolean {
    if (this.#candidates.size < MAX_CANDIDATES || kind === 'user') return true
    for (const other of this.#candidates.values()) {
      const isWorse = other.failures > 0 || TRUST[other.kind] < TRUST[kind]
      if (isWorse && !other.link && other.kind !== 'user') return this.#candidates.delete(other.label)
    }
    return false
  }

  readonly #review = (): void => {
    const options = this.#options
    this.#isAwake = false
    clearTimeout(this.#timer)
    const room = Math.min(MAX_DIALLING, options.room()) - this.#dialling
    if (this.#isStopped || room <= 0) return
    const now = performance.now()
    const wantsSeeds = options.wantsSeeds()
    const met = new Set(
      [...options.connections()].flatMap(({ greeting, address, remote }) => [
        greeting.id.toString('hex'),
        labelOf(address ?? remote),
      ]),
    )
    const open = [...this.#candidates.values()]
      .filter((each) => !each.link && !isBanned(each) && (wantsSeeds || !each.isSeed))
      .filter(({ label, id }) => !met.has(label) && !met.has(id?.toString('hex') ?? ''))
    const due = open
      .filter(({ dueAt }) => dueAt <= now)
      .sort((a, b) => Number(b.kind === 'user') - Number(a.kind === 'user') || a.failures - b.failures)
    for (const candidate of due.slice(0, room)) void this.#dial(candidate)
    const nextAt = Math.min(...open.map(({ dueAt }) => (dueAt > now ? dueAt : Infinity)))
    if (nextAt < Infinity) this.#timer = setTimeout(this.#review, nextAt - now + 1)
  }

  async #dial(candidate: Candidate): Promise<void> {
    this.#dialling++
    try {
      const connection = await this.#open(candidate).finally(() => this.#dialling--)
      const openedAt = performance.now()
      candidate.fault = undefined
      this.wake()
      candidate.fault = await connection.link.closed
      candidate.isSeed = connection.pieces.isSeed
      if (performance.now() - openedAt > SOUND_MS || connection.requester.meter.total > 0)
        candidate.failures = 0
    } catch (error) {
      const fault = asFault(error)
      candidate.fault = fault
      candidate.link?.close(fault)
      log('debug', 'torrent', () => `cannot reach ${candidate.label}: ${fault.message}`)
    }
    const [first, growth, longest] = candidate.kind === 'user' ? NAMED_WAITS : REFERRED_WAITS
    candidate.dueAt = performance.now() + Math.min(longest, first * growth ** candidate.failures++)
    candidate.link = undefined
    this.wake()
  }

  /** A peer that takes the call and then hangs up may want encryption, or the other hash. */
  async #open(candidate: Candidate): Promise<Connection> {
    const { us } = this.#options
    const ways = waysOf(us)
    let failure: SourceFault | undefined
    for (const way of [...ways.slice(candidate.way), ...ways.slice(0, candidate.way)]) {
      const link = new Link(candidate.address)
      candidate.link = link
      const greeting = await greet(link, us, way).catch((error: unknown) => {
        failure ??= asFault(error)
        link.close(asFault(error))
      })
      if (this.#isStopped || !this.#candidates.has(candidate.label) || !link.remote) break
      if (!greeting) continue
      candidate.way = ways.indexOf(way)
      candidate.id = greeting.id
      return this.#options.admit(link, greeting)
    }
    throw failure ?? new SourceFault('network', 'it is wanted no more')
  }
}
