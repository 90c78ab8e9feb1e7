// The sessions that all downloads share with one server under one login, and how many it allows.
import { Notifier } from '../../util/async.js'
import { log } from '../../util/debug-log.js'
import { ExitCode, InterruptedError, throwIfInterrupted } from '../../util/errors.js'
import { SourceFault } from '../source.js'
import type { Server } from './address.js'
import type { FtpDialer } from './dialer.js'
import { Session } from './session.js'

const MAX_SESSIONS = 8
const IDLE_MS = 4000
const WAITING_TICK_MS = 100

export interface Ask {
  readonly signal: AbortSignal
  /** Called often while it waits behind other requests of ours. */
  readonly onWait?: () => void
}

export class Sessions {
  /** It shrinks when the server turns one away beside others, and is whole again once none is left. */
  limit = MAX_SESSIONS
  readonly #changed = new Notifier()
  readonly #busy = new Set<Session>()
  readonly #idle = new Map<Session, NodeJS.Timeout>()
  #opening = 0
  #waiting = 0
  #hasLoggedIn = false
  #isClosed = false

  constructor(
    private server: Server,
    private readonly dialer: FtpDialer,
  ) {}

  get isUnused(): boolean {
    return this.#count + this.#waiting === 0
  }

  /** Another request waits for a session. */
  get isContended(): boolean {
    return this.#waiting > 0
  }

  get #count(): number {
    return this.#busy.size + this.#idle.size + this.#opening
  }

  /** Gives a session, to be released, and what its `first` commands gave. One that went stale while idle is replaced. */
  async take<T>(ask: Ask, first: (session: Session) => Promise<T>): Promise<[Session, T]> {
    for (;;) {
      const { session, isNew } = await this.#acquire(ask)
      try {
        return [session, await first(session)]
      } catch (error) {
        this.release(session, false)
        const isStale = error instanceof SourceFault && (error.kind === 'network' || error.kind === 'busy')
        if (isNew || !isStale) throw error
      }
    }
  }

  release(session: Session, isReusable: boolean): void {
    if (!this.#busy.delete(session)) return
    if (isReusable && !session.isClosed && !this.#isClosed) {
      session.setIdle(true)
      this.#idle.set(session, setTimeout(() => this.#drop(session), IDLE_MS).unref())
    } else session.close()
    this.#changed.notify()
  }

  close(): void {
    this.#isClosed = true
    for (const session of [...this.#busy, ...this.#idle.keys()]) this.#drop(session)
  }

  #drop(session: Session): void {
    clearTimeout(this.#idle.get(session))
    this.#idle.delete(session)
    session.close()
    if (this.isUnused) this.limit = MAX_SESSIONS
    this.#changed.notify()
  }

  async #acquire({ signal, onWait }: Ask): Promise<{ session: Session; isNew: boolean }> {
    for (;;) {
      if (this.#isClosed) throw new InterruptedError()
      throwIfInterrupted(signal)
      const [idle] = this.#idle
      if (idle) {
        const [session, timer] = idle
        clearTimeout(timer)
        this.#idle.delete(session)
        this.#busy.add(session)
        session.setIdle(false)
        return { session, isNew: false }
      }
      if (this.#count < this.limit) {
        const session = await this.#open(signal)
        if (session) return { session, isNew: true }
        continue
      }
      this.#waiting++
      await this.#changed.next(signal, WAITING_TICK_MS).finally(() => this.#waiting--)
      onWait?.()
    }
  }

  /** Nothing if it was one too many. Servers say that with 421, with 530, or by hanging up. */
  async #open(signal: AbortSignal): Promise<Session | undefined> {
    this.#opening++
    try {
      const session = await Session.open(this.server, this.dialer, signal)
      this.#hasLoggedIn = true
      this.server = session.server
      this.#busy.add(session)
      return session
    } catch (error) {
      const others = this.#count - 1
      if (!(error instanceof SourceFault) || others === 0) throw error
      const isTurnedAway = error.exitCode === ExitCode.unauthorized || error.kind === 'network'
      if (error.kind !== 'busy' && !(isTurnedAway && this.#hasLoggedIn)) throw error
      this.limit = others
      log('info', 'ftp', () => `${this.server.host} allows ${others} connections: ${error.message}`)
      return undefined
    } finally {
      this.#opening--
      this.#changed.notify()
    }
  }
}
