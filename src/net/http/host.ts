import { deferred, unlessAborted } from '../../util/async.js'
import { InterruptedError } from '../../util/errors.js'
import type { Connection } from './connection.js'
import { restFault } from './faults.js'

export const MAX_HOST_CONNECTIONS = 16
// Under the 5 s after which Apache and Node close theirs.
const IDLE_MS = 4000
const FIRST_REGROWTH_MS = 5000
const LAST_REGROWTH_MS = 600_000
const WAITING_TICK_MS = 100

/** One mirror's own allowance, inside its host's. */
export interface Share {
  limit: number
  used: number
  /** Its open reply cannot be had again, so a refusal beside it is final, and is not asked again in its place. */
  hasOnlyReply?: boolean
}

export interface Claim {
  readonly signal?: AbortSignal
  readonly share?: Share
  /** Goes before file data: nothing can be verified without its tree. */
  readonly urgent?: boolean
  /** Waits for an open connection, if there is one, in place of adding another. */
  readonly reuse?: boolean
  /** Nobody waits for its answer, so no open reply is given up for it. */
  readonly isOptional?: boolean
  /** Called often while it waits behind other requests. */
  readonly onWait?: () => void
}

/** Waits for `turn`, and shows meanwhile that the request is not stuck. */
export async function awaitAlive(turn: Promise<unknown>, { signal, onWait }: Claim): Promise<void> {
  const ticker = setInterval(() => onWait?.(), WAITING_TICK_MS)
  await unlessAborted(turn, signal).finally(() => clearInterval(ticker))
}

/** The right to one connection. */
export interface Lease {
  /** The holder opens one if there is none. */
  connection: Connection | undefined
  /** Other connections to the host were open when this was granted, or are now. */
  readonly crowded: boolean
  /** Another request is waiting, and is needed. */
  readonly contended: boolean
  /** The host turned this connection away, so it allows fewer. Call it before `release`. */
  refused(): void
  release(): void
}

/** What a lease needs of its host. */
interface Lender {
  isCrowded(): boolean
  isContended(): boolean
  shrink(): void
  takeBack(lease: Lease, share: Share | undefined): void
}

class HostLease implements Lease {
  constructor(
    public connection: Connection | undefined,
    private readonly wasCrowded: boolean,
    private readonly share: Share | undefined,
    private readonly lender: Lender,
  ) {}

  get crowded(): boolean {
    return this.wasCrowded || this.lender.isCrowded()
  }

  get contended(): boolean {
    return this.lender.isContended()
  }

  refused(): void {
    this.lender.shrink()
  }

  release(): void {
    this.lender.takeBack(this, this.share)
  }
}

/** What all downloads share of one origin: its connections, how many it allows, and when it wants a rest. */
export class Host {
  /** It has refused HTTP/1.1. */
  needsHttp2 = false
  readonly #leases = new Set<Lease>()
  #idle: { connection: Connection; timer: NodeJS.Timeout }[] = []
  #waiting: { claim: Claim; grant: (lease: Lease) => void; fail: (error: Error) => void }[] = []
  #limit = MAX_HOST_CONNECTIONS
  #regrowthMs = FIRST_REGROWTH_MS
  #changedAt = 0
  #regrown = false
  #rest = { status: 0, until: 0 }

  /** A refusal may have been chance, so one more is tried after a while, and less often each time that fails. */
  get limit(): number {
    if (this.#limit < MAX_HOST_CONNECTIONS && performance.now() - this.#changedAt > this.#regrowthMs) {
      this.#limit++
      this.#changedAt = performance.now()
      this.#regrown = true
    }
    return this.#limit
  }

  /** Nothing is lost by forgetting it. */
  get unused(): boolean {
    return this.#open === 0 && this.#waiting.length === 0 && this.#rest.until < performance.now()
  }

  get #open(): number {
    return this.#leases.size + this.#idle.length
  }

  /** Fails every request, without contact, for that long. */
  rest(status: number, ms: number): void {
    this.#rest = { status, until: Math.max(this.#rest.until, performance.now() + ms) }
    this.#dispatch()
  }

  async acquire(claim: Claim): Promise<Lease> {
    const { promise, resolve, reject } = deferred<Lease>()
    const waiter = { claim, grant: resolve, fail: reject }
    const place = claim.urgent ? this.#waiting.findIndex((other) => !other.claim.urgent) : -1
    this.#waiting.splice(place < 0 ? this.#waiting.length : place, 0, waiter)
    this.#dispatch()
    if (!this.#waiting.includes(waiter)) return promise
    // The timer also keeps the process alive while the connections ahead of us are idle.
    const ticker = setInterval(() => claim.onWait?.(), WAITING_TICK_MS)
    try {
      return await unlessAborted(promise, claim.signal)
    } catch (error) {
      if (this.#waiting.includes(waiter)) this.#waiting = this.#waiting.filter((other) => other !== waiter)
      else (await promise).release()
      throw error
    } finally {
      clearInterval(ticker)
    }
  }

  close(): void {
    for (const { fail } of this.#waiting.splice(0)) fail(new InterruptedError())
    for (const { connection } of [...this.#leases, ...this.#idle]) connection?.close()
    this.#dispatch()
  }

  #dispatch(): void {
    const restMs = this.#rest.until - performance.now()
    if (restMs > 0) for (const { fail } of this.#waiting.splice(0)) fail(restFault(this.#rest.status, restMs))
    const { limit } = this
    let excess = this.#open - limit
    this.#idle = this.#idle.filter(({ connection, timer }) => {
      if (connection.clean && excess <= 0) return true
      excess--
      clearTimeout(timer)
      connection.close()
      return false
    })
    this.#waiting = this.#waiting.filter(({ claim, grant }) => {
      const blocked =
        this.#leases.size >= limit ||
        (claim.share && claim.share.used >= claim.share.limit) ||
        (claim.reuse && this.#idle.length === 0 && this.#leases.size > 0)
      if (!blocked) grant(this.#lease(claim.share))
      return blocked
    })
  }

  readonly #lender: Lender = {
    isCrowded: () => this.#open > 1,
    isContended: () => this.#waiting.some(({ claim }) => !claim.isOptional),
    shrink: () => this.#shrink(),
    takeBack: (lease, share) => {
      if (!this.#leases.delete(lease)) return
      if (share) share.used--
      if (lease.connection) this.#keep(lease.connection)
      this.#dispatch()
    },
  }

  #lease(share: Share | undefined): Lease {
    const idle = this.#idle.pop()
    clearTimeout(idle?.timer)
    idle?.connection.setIdle(false)
    const lease = new HostLease(idle?.connection, this.#open > 0, share, this.#lender)
    if (share) share.used++
    this.#leases.add(lease)
    return lease
  }

  #keep(connection: Connection): void {
    connection.setIdle(true)
    const timer = setTimeout(() => {
      connection.close()
      this.#dispatch()
    }, IDLE_MS).unref()
    this.#idle.push({ connection, timer })
  }

  #shrink(): void {
    this.#limit = Math.max(1, Math.min(this.#limit, this.#open - 1))
    if (this.#regrown) this.#regrowthMs = Math.min(LAST_REGROWTH_MS, this.#regrowthMs * 2)
    this.#regrown = false
    this.#changedAt = performance.now()
  }
}
