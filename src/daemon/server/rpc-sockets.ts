import type { IncomingMessage } from 'node:http'
import type { Duplex } from 'node:stream'
import { WebSocketServer, type WebSocket } from 'ws'
import { ignore } from '../../util/async.js'
import { MiB } from '../../util/units.js'
import { MAX_REQUEST_BYTES, type Dispatcher } from '../rpc/dispatcher.js'
import { costOf, type Strangers, type Tally } from './strangers.js'

/** A client that leaves this much unread is dropped. */
export const MAX_UNREAD_BYTES = 16 * MiB

/** `tally` counts the message until it has left. */
function send(socket: WebSocket, message: unknown, tally?: Tally): void {
  if (socket.bufferedAmount > MAX_UNREAD_BYTES) return socket.terminate()
  const text = JSON.stringify(message)
  tally?.add(Buffer.byteLength(text))
  socket.send(text, () => tally?.release())
}

/** RPC over WebSocket. Only a socket that has given the secret hears notifications. */
export class RpcSockets {
  readonly #server = new WebSocketServer({ noServer: true, maxPayload: MAX_REQUEST_BYTES })
  readonly #loggedIn = new WeakSet<WebSocket>()
  readonly #rpc: Dispatcher
  readonly #strangers: Strangers

  constructor(rpc: Dispatcher, strangers: Strangers) {
    this.#rpc = rpc
    this.#strangers = strangers
  }

  accept(request: IncomingMessage, connection: Duplex, head: Buffer): void {
    this.#server.handleUpgrade(request, connection, head, (socket) => {
      // `ws` gathers a message out of sight, so its bytes are counted as they pass.
      const arriving = this.#strangers.hold(connection)
      const count = (chunk: Buffer): void => arriving.add(costOf(chunk))
      connection.prependListener('data', count)
      const onLogin = (): void => {
        this.#loggedIn.add(socket)
        this.#strangers.trust(connection)
        connection.off('data', count)
        arriving.release()
      }
      if (!this.#rpc.needsSecret) onLogin()
      // Calls take effect in the order sent, as in aria2. Not reading meanwhile bounds what can pile up.
      let turn = Promise.resolve()
      let pending = 0
      socket.on('error', ignore).on('message', (data: Buffer) => {
        arriving.release()
        pending++
        socket.pause()
        turn = turn.then(async () => {
          const { body } = await this.#rpc.answer(data.toString(), onLogin)
          send(socket, body, this.#loggedIn.has(socket) ? undefined : this.#strangers.hold(connection))
          if (--pending === 0) socket.resume()
        })
      })
    })
  }

  notify(method: string, gid: string): void {
    // After the reply that is on its way, so that a client knows a gid before it hears of it.
    setImmediate(() => {
      for (const socket of this.#server.clients) {
        if (this.#loggedIn.has(socket)) send(socket, { jsonrpc: '2.0', method, params: [{ gid }] })
      }
    })
  }

  close(): void {
    for (const socket of this.#server.clients) {
      socket.close(1001, 'the daemon is stopping')
      socket.terminate()
    }
  }
}
