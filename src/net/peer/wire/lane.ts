// The direct lane: bulk data over Node's own TLS, which costs a fraction of what Noise and yamux cost in
// JavaScript. It shares libp2p's port, and its key is a ticket that was sent over Noise.
import { once } from 'node:events'
import { Server, type AddressInfo, type Socket } from 'node:net'
import * as tls from 'node:tls'
import type { Listener } from '@libp2p/interface'
import { ignore } from '../../../util/async.js'
import { GatheredReads } from '../../gathered-reads.js'
import { SocketChannel, type Channel } from './channel.js'
import { HANDSHAKE_MS, ticketName } from './protocol.js'

/** A TLS connection starts with this byte. One of libp2p's starts with 0x13. */
const TLS_HANDSHAKE = 0x16

// OpenSSL ties an external key to SHA-256. No certificate is ever trusted.
const TLS_OPTIONS: tls.SecureContextOptions = {
  minVersion: 'TLSv1.3',
  ciphers: 'TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256',
  ca: [],
}

export async function openLane(
  { host, port }: { host: string; port: number },
  ticket: Uint8Array,
  signal: AbortSignal,
): Promise<Channel> {
  const reads = new GatheredReads((bytes) => channel.receive(bytes))
  const options = {
    ...TLS_OPTIONS,
    host,
    port,
    pskCallback: () => ({ psk: ticket, identity: ticketName(ticket) }),
    // Said here, since NODE_TLS_REJECT_UNAUTHORIZED=0 would otherwise let any certificate stand in for the key.
    rejectUnauthorized: true,
    checkServerIdentity: () => undefined,
    onread: reads.onread,
  }
  const socket = tls.connect(options).setNoDelay(true).on('error', reads.flush).on('close', reads.flush)
  const channel = new SocketChannel(socket)
  const timer = setTimeout(() => socket.destroy(new Error('timed out')), HANDSHAKE_MS)
  try {
    await once(socket, 'secureConnect', { signal })
    if (socket.getPeerX509Certificate()) throw new Error('it showed a certificate in place of the key')
    return channel
  } catch (error) {
    channel.close(error)
    throw error
  } finally {
    clearTimeout(timer)
  }
}

export interface LaneHost {
  ticketNamed(name: string): Uint8Array | undefined
  acceptData(channel: Channel): void
}

/** Takes the TLS connections that arrive at libp2p's TCP listeners. */
export class LaneListener {
  readonly #servers: Server[] = []
  readonly #sockets = new Set<Socket>()
  #tls: tls.Server | undefined

  /** Where a peer that did not dial us may try; 0 if nowhere. */
  get port(): number {
    return this.ports[0] ?? 0
  }

  /** In the order of the addresses that the node listens on. */
  get ports(): number[] {
    return this.#servers.map((server) => (server.address() as AddressInfo | null)?.port ?? 0)
  }

  serve(host: LaneHost): void {
    const options = {
      ...TLS_OPTIONS,
      handshakeTimeout: HANDSHAKE_MS,
      pskCallback: (_: unknown, name: string) => host.ticketNamed(name) ?? null,
    }
    this.#tls = tls.createServer(options, (socket) => {
      const channel = new SocketChannel(socket)
      socket.on('data', (chunk: Buffer) => channel.receive(chunk))
      host.acceptData(channel)
    })
    this.#tls.on('tlsClientError', (_, socket) => socket.destroy())
  }

  /** @libp2p/tcp has no hook for this. Should it ever hide its server, data goes by libp2p's streams. */
  share(listener: Listener): void {
    const { server } = listener as { server?: unknown }
    if (!(server instanceof Server)) return
    this.#servers.push(server)
    const handlers = server.listeners('connection') as ((socket: Socket) => void)[]
    server.removeAllListeners('connection').on('connection', (socket) => {
      const timer = setTimeout(() => socket.destroy(), HANDSHAKE_MS)
      this.#sockets.add(socket)
      socket.on('error', ignore).once('close', () => {
        clearTimeout(timer)
        this.#sockets.delete(socket)
      })
      socket.once('data', (first: Buffer) => {
        clearTimeout(timer)
        socket.pause().unshift(first)
        if (first[0] === TLS_HANDSHAKE && this.#tls) return void this.#tls.emit('connection', socket)
        this.#sockets.delete(socket)
        for (const handler of handlers) handler(socket)
        socket.resume()
      })
    })
  }

  /** libp2p's listeners cannot close while these sockets are open. */
  close(): void {
    for (const server of this.#servers) {
      server.removeAllListeners('connection').on('connection', (socket) => socket.destroy())
    }
    for (const socket of this.#sockets) socket.destroy()
  }
}
