// The UDP socket as the DHT library sees it.
import type { Socket } from 'node:dgram'
import { EventEmitter } from 'node:events'
import type { AddressInfo } from 'node:net'
import { swallow } from '../../../util/debug-log.js'
import { MAX_PACKET_BYTES, screened } from './packet.js'

export class ScreenedSocket extends EventEmitter {
  readonly #socket: Socket
  #isClosed = false

  /** `socket` is bound. */
  constructor(socket: Socket) {
    super()
    this.#socket = socket
    socket.on('error', swallow).on('close', () => this.emit('close'))
    socket.on('message', (packet, sender) => {
      try {
        this.emit('message', screened(packet, sender.address), sender)
      } catch (error) {
        swallow(error)
      }
    })
  }

  address(): AddressInfo {
    return this.#socket.address()
  }

  /** A small query with a forged sender must not earn a large reply. */
  send(packet: Buffer, offset: number, length: number, port: number, host: string): void {
    if (this.#isClosed || length > MAX_PACKET_BYTES) return
    this.#socket.send(packet, offset, length, port, host, (error) => error && swallow(error))
  }

  close(): void {
    this.#isClosed = true
    this.#socket.close()
  }
}
