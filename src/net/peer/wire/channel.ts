import type { Socket } from 'node:net'
import type { Stream } from '@libp2p/interface'
import { deferred, ignore, Notifier } from '../../../util/async.js'
import { swallow } from '../../../util/debug-log.js'
import { piecesOf } from '../../../util/ranges.js'
import { KiB } from '../../../util/units.js'
import { SourceFault } from '../../source.js'
import { MAX_PAYLOAD_BYTES, violation } from './protocol.js'

/** A request's id, or 0 for a message; then the length of what follows. */
const HEADER_BYTES = 8
/** How long the other side may take to read one frame. */
const WRITE_STALL_MS = 30_000

/** Whatever these throw closes the channel. */
export interface Receiver {
  readonly maxMessageBytes: number
  message(bytes: Uint8Array): void
  /** Part of the answer to a request. The bytes are valid only during the call. */
  payload?(id: number, bytes: Uint8Array): void
}

/** Until `listen` is called, every frame breaks the protocol. */
const NOBODY: Receiver = { maxMessageBytes: 0, message: ignore }

const lost = (cause?: unknown): SourceFault =>
  new SourceFault('network', 'the connection was lost', { cause })

/** Frames over a libp2p stream or a lane. It buffers one message at most, and no payload. */
export abstract class Channel {
  readonly #ending = deferred<SourceFault>()
  /** Gives the reason. Never rejects. */
  readonly closed = this.#ending.promise
  #fault: SourceFault | undefined
  #receiver = NOBODY
  readonly #header = Buffer.alloc(HEADER_BYTES)
  #headerBytes = 0
  #id = 0
  #left = 0
  #message = Buffer.alloc(0)
  #pauses = 0
  /** What the transport had already read when it was paused. */
  readonly #backlog: Uint8Array[] = []
  #lastWrite: Promise<void> = Promise.resolve()

  protected abstract readonly frameBytes: number
  /** Resolves once the transport has no more use for `body`, and has room again. */
  protected abstract transmit(header: Uint8Array, body: Uint8Array): Promise<void>
  protected abstract setReading(reading: boolean): void
  protected abstract destroy(reason: Error): void

  get isOpen(): boolean {
    return !this.#fault
  }

  get isPaused(): boolean {
    return this.#pauses > 0
  }

  /** Call it in the turn that made the channel. A later call changes the receiver. */
  listen(receiver: Receiver): void {
    this.#receiver = receiver
  }

  /** Never rejects: a failed write closes the channel. */
  sendMessage(message: Uint8Array): Promise<void> {
    return this.#sendFrame(0, message).catch(swallow)
  }

  async sendPayload(id: number, bytes: Uint8Array, signal?: AbortSignal): Promise<void> {
    for (const { start, end } of piecesOf({ start: 0, end: bytes.length }, this.frameBytes)) {
      signal?.throwIfAborted()
      await this.#sendFrame(id, bytes.subarray(start, end))
    }
  }

  /** Reads nothing more until `ready` resolves. */
  pauseUntil(ready: Promise<unknown>): void {
    if (this.#pauses++ === 0 && this.isOpen) this.setReading(false)
    void ready.then(() => {
      this.#pauses--
      while (!this.isPaused) {
        const chunk = this.#backlog.shift()
        if (!chunk) break
        this.#parse(chunk)
      }
      if (!this.isPaused && this.isOpen) this.setReading(true)
    })
  }

  close(reason: unknown = undefined): void {
    if (this.#fault) return
    this.#fault = reason instanceof SourceFault ? reason : lost(reason)
    this.#backlog.length = 0
    this.destroy(this.#fault)
    this.#ending.resolve(this.#fault)
  }

  /** Takes bytes from the transport, which may reuse them after the call. */
  receive(chunk: Uint8Array): void {
    if (this.isPaused) this.#backlog.push(Buffer.from(chunk))
    else this.#parse(chunk)
  }

  #sendFrame(id: number, body: Uint8Array): Promise<void> {
    const write = this.#lastWrite.then(async () => {
      if (this.#fault) throw this.#fault
      const header = Buffer.allocUnsafe(HEADER_BYTES)
      header.writeUInt32BE(id, 0)
      header.writeUInt32BE(body.length, 4)
      const stall = setTimeout(() => this.close(), WRITE_STALL_MS)
      try {
        await this.transmit(header, body)
      } catch (error) {
        this.close(error)
        throw await this.closed
      } finally {
        clearTimeout(stall)
      }
    })
    this.#lastWrite = write.catch(swallow)
    return write
  }

  #parse(chunk: Uint8Array): void {
    try {
      for (let at = 0; at < chunk.length && this.isOpen;) {
        if (this.isPaused) return void this.#backlog.unshift(Buffer.from(chunk.subarray(at)))
        const wanted = this.#left || HEADER_BYTES - this.#headerBytes
        const part = chunk.subarray(at, at + wanted)
        at += part.length
        if (this.#left > 0) this.#takeBody(part)
        else this.#takeHeader(part)
      }
    } catch (error) {
      this.close(error instanceof SourceFault ? error : violation('a malformed message'))
    }
  }

  #takeHeader(part: Uint8Array): void {
    this.#header.set(part, this.#headerBytes)
    this.#headerBytes = (this.#headerBytes + part.length) % HEADER_BYTES
    if (this.#headerBytes > 0) return
    this.#id = this.#header.readUInt32BE(0)
    this.#left = this.#header.readUInt32BE(4)
    const limit = this.#id === 0 ? this.#receiver.maxMessageBytes : MAX_PAYLOAD_BYTES
    if (this.#left === 0 || this.#left > limit) throw violation(`a frame of ${this.#left} bytes`)
    if (this.#id === 0) this.#message = Buffer.allocUnsafe(this.#left)
  }

  #takeBody(part: Uint8Array): void {
    const receiver = this.#receiver
    this.#left -= part.length
    if (this.#id === 0) {
      this.#message.set(part, this.#message.length - this.#left - part.length)
      if (this.#left === 0) receiver.message(this.#message)
    } else if (receiver.payload) receiver.payload(this.#id, part)
    else throw violation('data that was not asked for')
  }
}

export class StreamChannel extends Channel {
  /** With its own header and yamux's, a frame fits one Noise message. */
  protected readonly frameBytes = 63 * KiB
  readonly #stream: Stream
  readonly #room = new Notifier()

  constructor(stream: Stream) {
    super()
    this.#stream = stream
    stream.addEventListener('message', ({ data }) => {
      for (const chunk of data instanceof Uint8Array ? [data] : data) this.receive(chunk)
    })
    // `onDrain()` waits only once in a stream's life.
    stream.addEventListener('drain', () => this.#room.notify())
    stream.addEventListener('idle', () => this.#room.notify())
    stream.addEventListener('close', ({ error }) => this.close(error))
    stream.addEventListener('remoteCloseWrite', () => this.close())
    if (stream.status !== 'open') this.close()
  }

  protected async transmit(header: Uint8Array, body: Uint8Array): Promise<void> {
    const stream = this.#stream
    stream.send(Buffer.concat([header, body]))
    await this.#room.until(() => !this.isOpen || (!stream.writableNeedsDrain && !stream.writeBufferLength))
  }

  protected setReading(reading: boolean): void {
    try {
      if (reading) this.#stream.resume()
      else this.#stream.pause()
    } catch (error) {
      this.close(error)
    }
  }

  protected destroy(reason: Error): void {
    this.#stream.abort(reason)
    this.#room.notify()
  }
}

/** Its maker passes what the socket reads to `receive`. */
export class SocketChannel extends Channel {
  protected readonly frameBytes = MAX_PAYLOAD_BYTES
  readonly #socket: Socket

  constructor(socket: Socket) {
    super()
    this.#socket = socket
    socket.on('error', (error) => this.close(error)).on('close', () => this.close())
  }

  protected transmit(header: Uint8Array, body: Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      // Written together, the two would be copied into one buffer first.
      this.#socket.write(header)
      this.#socket.write(body, (error) => (error ? reject(error) : resolve()))
    })
  }

  protected setReading(reading: boolean): void {
    if (reading) this.#socket.resume()
    else this.#socket.pause()
  }

  protected destroy(): void {
    this.#socket.destroy()
  }
}
