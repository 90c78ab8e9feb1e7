// One control connection that is logged in. basic-ftp frames its commands and replies.
import { once } from 'node:events'
import type { Socket } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { FTPContext, FTPError } from 'basic-ftp'
import { deferred, unlessAborted } from '../../util/async.js'
import { log } from '../../util/debug-log.js'
import { codeOf, ExitCode } from '../../util/errors.js'
import { isDistrust } from '../http/faults.js'
import { SourceFault, type Description } from '../source.js'
import type { Server } from './address.js'
import type { FtpDialer, Route } from './dialer.js'
import { badReply, ftpFault, replyFault } from './faults.js'
import { passivePortIn, reasonIn, sizeIn, validatorsIn, type Reply } from './replies.js'
import { Retrieval } from './retrieval.js'

const isRefusal = ({ code }: Reply): boolean => code >= 500

function required(reply: Reply): Reply {
  if (reply.code >= 400) throw replyFault(reply)
  return reply
}

/** The user was refused on a plain connection, which may be for that reason. Some servers then hang up. */
class RefusedInPlain extends Error {
  readonly fault: SourceFault
  readonly asksForTls: boolean

  constructor({ code, message, reason }: Reply) {
    super('the user was refused')
    this.fault = replyFault({ code: 530, reason })
    this.asksForTls = code === 534 || /tls|ssl|ftps|encrypt|secur|(clear|plain) ?text|\bauth\b/i.test(message)
  }
}

class NoTls extends SourceFault {
  constructor() {
    super('refused', 'it does not offer TLS', { exitCode: ExitCode.badReply })
  }
}

export class Session {
  readonly #context = new FTPContext(0, 'latin1')
  #isSecure = false
  #ticket: Buffer | undefined
  #passiveCommand = 'EPSV'

  private constructor(
    /** With the security that turned out to work. */
    readonly server: Server,
    private readonly dialer: FtpDialer,
    readonly route: Route,
  ) {}

  static async open(server: Server, dialer: FtpDialer, signal: AbortSignal): Promise<Session> {
    const [socket, route] = await dialer.reach(server, signal)
    const session = new Session(server, dialer, route)
    try {
      await session.#begin(socket, signal)
      return session
    } catch (error) {
      session.close()
      socket.destroy()
      // It greets in plain text, so `ftps` is meant in its other sense.
      if (server.security === 'implicit' && codeOf(error) === 'ERR_SSL_WRONG_VERSION_NUMBER')
        return Session.open({ ...server, security: 'explicit' }, dialer, signal)
      if (!(error instanceof RefusedInPlain)) throw ftpFault(error)
      return Session.open({ ...server, security: 'explicit' }, dialer, signal).catch((again: unknown) => {
        // A server that merely offers TLS has refused the user, whatever its certificate is worth.
        const isBesideThePoint = !error.asksForTls && again instanceof Error && isDistrust(again.cause)
        throw again instanceof NoTls || isBesideThePoint ? error.fault : again
      })
    }
  }

  get isClosed(): boolean {
    return this.#context.closed
  }

  /** An idle session does not keep the process alive. */
  setIdle(isIdle: boolean): void {
    this.#context.socket[isIdle ? 'unref' : 'ref']()
  }

  close(): void {
    this.#context.close()
  }

  /** A server may know neither the size nor the date. Only RETR tells for sure that a file is missing. */
  async describe(path: string, signal: AbortSignal): Promise<Description> {
    const size = await this.#askIfKnown(`SIZE ${path}`, signal)
    const date = await this.#askIfKnown(`MDTM ${path}`, signal)
    return { size: sizeIn(size), validators: validatorsIn(date, Date.now()) }
  }

  /** Whether it can start in the middle of a file. */
  async canRestart(signal: AbortSignal): Promise<boolean> {
    return (await this.#askIfKnown('REST 0', signal)).startsWith('350')
  }

  /** Starts to read a file at `start`, or at its first byte if the server cannot restart. */
  async retrieve(path: string, start: number, signal: AbortSignal): Promise<Retrieval> {
    const plain = await this.dialer.open(this.route, await this.#passivePort(signal), signal)
    const data = this.#isSecure ? this.dialer.secure(plain, this.server, this.#ticket) : plain
    try {
      // The SOCKS library sets its socket flowing a turn later.
      if (this.route.proxy) await nextTurn()
      data.pause()
      const restarts = start > 0 && (await this.#askIfKnown(`REST ${start}`, signal)).startsWith('350')
      const begun = deferred()
      const outcome = this.#exchange(`RETR ${path}`, begun.resolve)
      await this.#unlessAborted(Promise.race([begun.promise, outcome.then(required)]), signal)
      return new Retrieval(data, restarts ? start : 0, outcome)
    } catch (error) {
      data.destroy()
      throw error
    }
  }

  async #begin(socket: Socket, signal: AbortSignal): Promise<void> {
    const { security, login } = this.server
    if (security === 'implicit') await this.#secure(socket, signal)
    else this.#context.socket = socket
    required(await this.#ask(undefined, signal))
    if (security === 'explicit') {
      if ((await this.#ask('AUTH TLS', signal)).code !== 234) throw new NoTls()
      await this.#secure(socket, signal)
    }
    let reply = await this.#ask(`USER ${login.user}`, signal)
    if (isRefusal(reply) && !this.#isSecure) throw new RefusedInPlain(reply)
    if (required(reply).code >= 300) reply = required(await this.#ask(`PASS ${login.password}`, signal))
    if (reply.code >= 300) throw replyFault({ code: 530, reason: reply.reason })
    for (const command of [...(this.#isSecure ? ['PBSZ 0', 'PROT P'] : []), 'TYPE I'])
      required(await this.#ask(command, signal))
  }

  async #secure(socket: Socket, signal: AbortSignal): Promise<void> {
    const secured = this.dialer.secure(socket, this.server)
    secured.on('session', (ticket) => (this.#ticket = ticket))
    await unlessAborted(once(secured, 'secureConnect'), signal)
    this.#context.socket = secured
    this.#isSecure = true
  }

  async #passivePort(signal: AbortSignal): Promise<number> {
    const reply = await this.#ask(this.#passiveCommand, signal)
    if (isRefusal(reply) && this.#passiveCommand === 'EPSV') {
      this.#passiveCommand = 'PASV'
      return this.#passivePort(signal)
    }
    const port = passivePortIn(required(reply).message)
    if (port === undefined) throw badReply('it named no port for the data connection')
    return port
  }

  /** The reply's text, or an empty one if the server refuses the command. */
  async #askIfKnown(command: string, signal: AbortSignal): Promise<string> {
    const reply = await this.#ask(command, signal)
    return isRefusal(reply) ? '' : required(reply).message
  }

  #ask(command: string | undefined, signal: AbortSignal): Promise<Reply> {
    return this.#unlessAborted(this.#exchange(command), signal)
  }

  /** A reply that nobody waits for would be taken for the next command's, so the session ends. */
  async #unlessAborted<T>(waiting: Promise<T>, signal: AbortSignal): Promise<T> {
    try {
      return await unlessAborted(waiting, signal)
    } catch (error) {
      if (signal.aborted) this.close()
      throw error
    }
  }

  /** Resolves with the last reply to the command, good or bad. Without a command, with the greeting. */
  async #exchange(command: string | undefined, onBegun?: () => void): Promise<Reply> {
    const { host, login } = this.server
    if (command) log('info', 'request', () => `FTP ${host}: ${command.replace(/^(USER|PASS) .*/, '$1 ***')}`)
    return this.#context.handle(command, (reply, task) => {
      if (reply instanceof Error && !(reply instanceof FTPError)) return task.reject(ftpFault(reply))
      log('info', 'reply', () => `FTP ${host}: ${reply.code}`)
      const { code, message } = reply
      if (code < 200) onBegun?.()
      else
        task.resolve({ code, message, reason: code >= 300 ? reasonIn(message, login.password) : undefined })
    }) as Promise<Reply>
  }
}
