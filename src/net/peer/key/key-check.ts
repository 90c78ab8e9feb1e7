// The exchange by which two nodes show each other that they have one swarm key.
import type { Connection, Libp2p } from '@libp2p/interface'
import { deferred } from '../../../util/async.js'
import { log } from '../../../util/debug-log.js'
import { isFault, SourceFault } from '../../source.js'
import { StreamChannel, type Channel } from '../wire/channel.js'
import { openStream } from '../wire/open-stream.js'
import { HANDSHAKE_MS, KEY_PROTOCOL, keyFault, STREAM_OPTIONS } from '../wire/protocol.js'
import { KEY_PROOF_BYTES, type SwarmKey } from './swarm-key.js'

/** The answer to a wrong proof. It gives a stranger nothing to test guesses against. */
const REFUSAL = Uint8Array.of(0)

/** The one message that the other end sends. The channel gets a short time in all. Rejects with a SourceFault. */
function onlyMessage(channel: Channel): Promise<Uint8Array> {
  const heard = deferred<Uint8Array>()
  const timer = setTimeout(() => channel.close(new SourceFault('network', 'it did not answer')), HANDSHAKE_MS)
  void channel.closed.then((fault) => {
    clearTimeout(timer)
    heard.reject(fault)
  })
  channel.listen({
    maxMessageBytes: KEY_PROOF_BYTES,
    message(bytes) {
      heard.resolve(Buffer.from(bytes))
      channel.listen({ maxMessageBytes: 0, message: () => channel.close() })
    },
  })
  return heard.promise
}

/** Each end of a connection checks it once, before it first asks for anything over it. */
export class KeyCheck {
  readonly #libp2p: Libp2p
  readonly #key: SwarmKey
  readonly #asked = new WeakMap<Connection, Promise<void>>()
  readonly #admitted = new WeakSet<Connection>()

  constructor(libp2p: Libp2p, key: SwarmKey) {
    this.#libp2p = libp2p
    this.#key = key
  }

  async start(): Promise<void> {
    await this.#libp2p.handle(
      KEY_PROTOCOL,
      (stream, connection) => this.#answer(new StreamChannel(stream), connection),
      STREAM_OPTIONS,
    )
  }

  /** Whether the other end has proven the key, and so may ask. */
  admits(connection: Connection): boolean {
    return this.#admitted.has(connection)
  }

  /** Resolves once each end has proven the key to the other. Rejects with a SourceFault. */
  check(connection: Connection): Promise<void> {
    const known = this.#asked.get(connection)
    if (known) return known
    const asking = this.#ask(connection)
    this.#asked.set(connection, asking)
    asking.catch(() => this.#asked.delete(connection))
    return asking
  }

  async #ask(connection: Connection): Promise<void> {
    const parties = { downloader: this.#libp2p.peerId.toString(), server: connection.remotePeer.toString() }
    const channel = await openStream(connection, KEY_PROTOCOL).catch((error: unknown) => {
      throw isFault(error, 'refused') ? keyFault('none') : error
    })
    try {
      const answer = onlyMessage(channel)
      void channel.sendMessage(this.#key.proof('downloader', parties))
      if (!this.#key.isProof(await answer, 'server', parties)) throw keyFault('another')
    } finally {
      channel.close()
    }
  }

  async #answer(channel: Channel, connection: Connection): Promise<void> {
    const parties = { downloader: connection.remotePeer.toString(), server: this.#libp2p.peerId.toString() }
    const isMember = this.#key.isProof(await onlyMessage(channel), 'downloader', parties)
    if (isMember) this.#admitted.add(connection)
    else log('info', 'peer', () => `refusing ${parties.downloader}: it has another swarm key`)
    await channel.sendMessage(isMember ? this.#key.proof('server', parties) : REFUSAL)
  }
}
