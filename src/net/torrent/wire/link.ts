import { connect, type Socket } from 'node:net'
import { deferred, Notifier } from '../../../util/async.js'
import { codeOf, messageOf } from '../../../util/errors.js'
import { printable } from '../../../util/text.js'
import { KiB } from '../../../util/units.js'
import { asFault, SourceFault } from '../../source.js'
import type { PeerAddress } from '../types.js'
import type { Rc4 } from './rc4.js'

/** Every dialled socket reads into this, since each read is dealt with before the next. */
const READ_BUFFER = Buffer.allocUnsafeSlow(256 * KiB)
/** A handshake has room in this. Reading stops there until messages are wanted. */
const MOST_UNREAD = 128 * KiB
/** Fewer bytes than this are joined for one write. More are written from where they lie. */
const JOINED_BYTES = 16 * KiB

const REASONS: Record<string, string> = {
  ECONNREFUSED: 'the connection was refused',
  ECONNRESET: 'it closed the connection',
  EPIPE: 'it closed the connection',
  ENOTFOUND: 'its name was not found',
}

export interface Ciphers {
  readonly sending: Rc4
  readonly receiving: Rc4
}

/** One TCP connection: read piecemeal for the handshakes, and then as a stream. */
export class Link {
  /** Why it was closed. */
  fault: SourceFault | undefined
  readonly #socket: Socket
  readonly #closed = deferred<SourceFault>()
  readonly #changed = new Notifier()
  #remote: PeerAddress | undefined
  #ciphers: Ciphers | undefined
  #unread: Buffer = Buffer.alloc(0)
  #onData: ((chunk: Buffer) => void) | undefined
  #outgoing: Uint8Array[] = []
  #outgoingBytes = 0

  /** Takes an accepted socket, or dials an address. */
  constructor(to: Socket | PeerAddress) {
    if ('host' in to) {
      const callback = (length: number): boolean => {
        this.#receive(READ_BUFFER.subarray(0, length))
        return true
      }
      this.#socket = connect({ host: to.host, port: to.port, onread: { buffer: READ_BUFFER, callback } })
      this.#socket.once('connect', () => this.#noteRemote())
    } else {
      this.#socket = to.on('data', (chunk: Buffer) => this.#receive(chunk))
      this.#noteRemote()
    }
    const cut = (reason: string): void => this.close(new SourceFault('network', reason))
    this.#socket
      .setNoDelay(true)
      .on('error', (error) => cut(REASONS[codeOf(error) ?? ''] ?? printable(messageOf(error))))
      .on('end', () => cut('it closed the connection'))
      .on('close', () => cut('it closed the connection'))
  }

  /** Nothing if it has never been connected. */
  get remote(): PeerAddress | undefined {
    return this.#remote
  }

  get closed(): Promise<SourceFault> {
    return this.#closed.promise
  }

  get isEncrypted(): boolean {
    return this.#ciphers !== undefined
  }

  /** The bytes that wait to go out. */
  get backlog(): number {
    return this.#socket.writableLength + this.#outgoingBytes
  }

  /** The next `count` bytes, which stay unread. */
  async peek(count: number): Promise<Buffer> {
    await this.#until(() => this.#unread.length >= count)
    return this.#unread.subarray(0, count)
  }

  async take(count: number): Promise<Buffer> {
    const bytes = await this.peek(count)
    this.#unread = this.#unread.subarray(count)
    return bytes
  }

  /** Reads past `marker`, and says whether it started within `most` bytes. */
  async skipPast(marker: Buffer, most: number): Promise<boolean> {
    const reach = most + marker.length
    await this.#until(() => this.#unread.includes(marker) || this.#unread.length >= reach)
    const at = this.#unread.subarray(0, reach).indexOf(marker)
    if (at >= 0) this.#unread = this.#unread.subarray(at + marker.length)
    return at >= 0
  }

  /** From here on the bytes are under `ciphers`, if any. `first` is read before them. */
  continueWith(ciphers: Ciphers | undefined, first: Uint8Array = Buffer.alloc(0)): void {
    this.#flush()
    this.#ciphers = ciphers
    this.#unread = Buffer.concat([first, ciphers?.receiving.apply(this.#unread) ?? this.#unread])
  }

  /** A chunk is valid only during the call. What `onData` throws closes the link. */
  stream(onData: (chunk: Buffer) => void): void {
    const unread = this.#unread
    this.#unread = Buffer.alloc(0)
    this.#onData = onData
    this.setPaused(false)
    if (unread.length > 0) this.#pass(unread)
  }

  setPaused(isPaused: boolean): void {
    if (isPaused) this.#socket.pause()
    else this.#socket.resume()
  }

  /** All that is sent in one turn goes out in one write. The bytes must not change until `drained`. */
  send(bytes: Uint8Array): void {
    if (this.fault) return
    if (this.#outgoing.push(bytes) === 1) process.nextTick(this.#flush)
    this.#outgoingBytes += bytes.length
  }

  /** Resolves once the system has taken what was sent, or the link is closed. */
  async drained(): Promise<void> {
    this.#flush()
    if (this.backlog > 0 && !this.fault) await new Promise((resolve) => this.#socket.write('', resolve))
  }

  close(fault: SourceFault): void {
    if (this.fault) return
    this.#flush()
    this.fault = fault
    this.#socket.destroy()
    this.#closed.resolve(fault)
    this.#changed.notify()
  }

  #noteRemote(): void {
    const { remoteAddress, remotePort } = this.#socket
    if (remoteAddress && remotePort)
      this.#remote = { host: remoteAddress.replace(/^::ffff:(?=\d+\.)/, ''), port: remotePort }
  }

  async #until(isThere: () => boolean): Promise<void> {
    while (!isThere()) {
      if (this.fault) throw this.fault
      await this.#changed.next()
    }
  }

  #receive(chunk: Buffer): void {
    this.#ciphers?.receiving.apply(chunk)
    if (this.#onData) return this.#pass(chunk)
    this.#unread = Buffer.concat([this.#unread, chunk])
    if (this.#unread.length > MOST_UNREAD) this.setPaused(true)
    this.#changed.notify()
  }

  #pass(chunk: Buffer): void {
    try {
      if (!this.fault) this.#onData?.(chunk)
    } catch (error) {
      this.close(asFault(error))
    }
  }

  readonly #flush = (): void => {
    const parts = this.#outgoing
    const socket = this.#socket
    const isSmall = this.#outgoingBytes < JOINED_BYTES || this.#outgoingBytes < parts.length * KiB
    this.#outgoing = []
    this.#outgoingBytes = 0
    if (parts.length === 0 || !socket.writable) return
    if (this.#ciphers) socket.write(this.#ciphers.sending.apply(Buffer.concat(parts)))
    else if (isSmall) socket.write(Buffer.concat(parts))
    else {
      socket.cork()
      for (const part of parts) socket.write(part)
      socket.uncork()
    }
  }
}
