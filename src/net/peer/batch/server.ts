// Answers batches: from the files that the node serves, or from a collection that it offers.
import type { Connection } from '@libp2p/interface'
import { uint } from '../../../store/holdings/bytes.js'
import type { ServedFiles } from '../../../store/served/served-files.js'
import { sharedAbort } from '../../../util/async.js'
import { log, swallow } from '../../../util/debug-log.js'
import { piecesOf } from '../../../util/ranges.js'
import type { Flow } from '../../../util/rate.js'
import { KiB } from '../../../util/units.js'
import type { PeerNode } from '../node.js'
import { StreamChannel, type Channel } from '../wire/channel.js'
import { HANDSHAKE_MS, keyOf, proves, STREAM_OPTIONS, violation, type Parties } from '../wire/protocol.js'
import { BATCH_PROTOCOL, decodeBatchRequest, ENDINGS, LENGTH_BYTES, MAX_BATCH_BYTES } from './messages.js'
import {
  MAX_BATCH_REQUEST_BYTES,
  MAX_BATCHES_PER_PEER,
  MAX_ITEM_BYTES,
  MISSING,
  REPLY_ID,
} from './messages.js'
import type { BatchRequest, Ending } from './messages.js'

const MAX_OPEN_BATCHES = 128
const KEY_BYTES = 32
/** Contents are gathered into writes of this size, or of what has come in this time. */
const WRITE_BYTES = 60 * KiB
const WRITE_MS = 200
/** Under an upload limit, a write is this share of a second's allowance. */
const TURNS_PER_SECOND = 50
/** How long the asker has to read the end of a reply. */
const LINGER_MS = 60_000

/** Contents that are asked for by keys of its own, by peers that know its name. */
export interface Collection {
  readonly upload: Flow
  /** Checked bytes, at most MAX_ITEM_BYTES of them. Nothing if it has none for that key. */
  read(key: Uint8Array, peer: string): Promise<Uint8Array | undefined> | Uint8Array | undefined
}

const hexOf = (claim: Uint8Array): string => Buffer.from(claim.subarray(0, KEY_BYTES)).toString('hex')

class Reply {
  #parts: Uint8Array[] = []
  #bytes = 0
  #sentAt = performance.now()

  constructor(private readonly channel: Channel) {}

  async add(bytes: Uint8Array): Promise<void> {
    this.#parts.push(bytes)
    this.#bytes += bytes.length
    if (this.#bytes >= WRITE_BYTES || performance.now() - this.#sentAt > WRITE_MS) await this.flush()
  }

  async flush(): Promise<void> {
    const bytes = Buffer.concat(this.#parts.splice(0))
    this.#bytes = 0
    await this.channel.sendPayload(REPLY_ID, bytes)
    this.#sentAt = performance.now()
  }
}

interface Asking {
  readonly parties: Parties
  readonly reply: Reply
  readonly signal: AbortSignal
  /** What the reply may still hold. */
  room: number
}

export class BatchServer {
  readonly #collections = new Map<string, { name: string; collection: Collection }[]>()
  readonly #open = new Map<Channel, string>()
  /** Made at the first request for a file. */
  #urnsByKey: Map<string, string> | undefined

  constructor(
    private readonly node: PeerNode,
    private readonly servedFiles: ServedFiles,
  ) {}

  async start(): Promise<void> {
    await this.node.libp2p.handle(
      BATCH_PROTOCOL,
      (stream, connection) => this.#accept(new StreamChannel(stream), connection),
      STREAM_OPTIONS,
    )
  }

  /** `name` is a secret, as a root is. Returns the function that withdraws it. */
  offer(name: string, collection: Collection): () => void {
    const key = hexOf(keyOf(name))
    const offer = { name, collection }
    this.#collections.set(key, [...(this.#collections.get(key) ?? []), offer])
    return () => {
      const others = this.#collections.get(key)?.filter((each) => each !== offer) ?? []
      if (others.length > 0) this.#collections.set(key, others)
      else this.#collections.delete(key)
    }
  }

  #accept(channel: Channel, connection: Connection): void {
    const stop = sharedAbort()
    let timer = setTimeout(() => channel.close(), HANDSHAKE_MS).unref()
    let heard = false
    void channel.closed.then(() => {
      clearTimeout(timer)
      stop.abort()
    })
    const finish = async (ending: Ending): Promise<void> => {
      await channel.sendMessage(uint(ENDINGS.indexOf(ending), 1))
      if (channel.isOpen) timer = setTimeout(() => channel.close(), LINGER_MS).unref()
    }
    channel.listen({
      maxMessageBytes: MAX_BATCH_REQUEST_BYTES,
      message: (bytes) => {
        if (heard) throw violation('a second request')
        heard = true
        clearTimeout(timer)
        void this.#answer(decodeBatchRequest(bytes), channel, connection, stop.signal)
          .finally(() => this.#open.delete(channel))
          .then(finish, (error: unknown) => channel.close(error))
      },
    })
  }

  async #answer(
    request: BatchRequest,
    channel: Channel,
    connection: Connection,
    signal: AbortSignal,
  ): Promise<Ending> {
    if (!this.node.admits(connection)) return 'key-needed'
    const peer = connection.remotePeer.toString()
    const itsOwn = [...this.#open.values()].filter((each) => each === peer).length
    if (this.#open.size >= MAX_OPEN_BATCHES || itsOwn >= MAX_BATCHES_PER_PEER) return 'busy'
    this.#open.set(channel, peer)
    const { claim, keys } = request
    const parties = { downloader: peer, server: this.node.id }
    const offer = this.#collections.get(hexOf(claim))?.at(-1)
    if (claim.length > 0 && !(offer && proves(claim.subarray(KEY_BYTES), offer.name, 'downloader', parties)))
      return 'unknown'
    log('debug', 'peer', () => `answering a batch of ${keys.length} for ${peer}`)
    const asking = { parties, reply: new Reply(channel), signal, room: MAX_BATCH_BYTES }
    for (const key of keys) {
      signal.throwIfAborted()
      const isSent = await (offer ? sendFrom(offer.collection, key, asking) : this.#sendFile(key, asking))
      if (!isSent) await asking.reply.add(uint(MISSING, LENGTH_BYTES))
    }
    await asking.reply.flush()
    return 'ok'
  }

  /** The file itself checks what it reads, and keeps to the upload limit. */
  async #sendFile(claim: Uint8Array, asking: Asking): Promise<boolean> {
    const { parties, reply, signal } = asking
    const urn = this.#urnOf(hexOf(claim))
    if (!urn || !proves(claim.subarray(KEY_BYTES), urn, 'downloader', parties)) return false
    const file = this.servedFiles.get(urn)
    const size = file?.size ?? Infinity
    if (!file || size > Math.min(MAX_ITEM_BYTES, asking.room) || file.held().bytes < size) return false
    let sent = 0
    const write = async (bytes: Uint8Array): Promise<void> => {
      if (sent === 0) await reply.add(uint(size, LENGTH_BYTES))
      sent += bytes.length
      await reply.add(Buffer.from(bytes))
    }
    await file
      .send({ start: 0, end: size }, write, { signal, receiver: parties.downloader })
      .catch((error: unknown) => {
        if (sent > 0) throw error
        swallow(error)
      })
    if (size === 0) await reply.add(uint(0, LENGTH_BYTES))
    asking.room -= sent
    return sent === size
  }

  #urnOf(key: string): string | undefined {
    if (!this.#urnsByKey) {
      const urns = new Map<string, string>()
      const note = (urn: string): void =>
        void (this.servedFiles.get(urn) ? urns.set(hexOf(keyOf(urn)), urn) : urns.delete(hexOf(keyOf(urn))))
      for (const urn of this.servedFiles.urns()) note(urn)
      this.servedFiles.subscribe(note)
      this.#urnsByKey = urns
    }
    return this.#urnsByKey.get(key)
  }
}

async function sendFrom(collection: Collection, key: Uint8Array, asking: Asking): Promise<boolean> {
  const { parties, reply, signal } = asking
  const { limiters, meters } = collection.upload
  const bytes = await collection.read(key, parties.downloader)
  if (!bytes || bytes.length > Math.min(MAX_ITEM_BYTES, asking.room)) return false
  asking.room -= bytes.length
  await reply.add(uint(bytes.length, LENGTH_BYTES))
  const rate = Math.min(...limiters.map((limiter) => limiter.rate || Infinity))
  const step = Math.max(KiB, Math.min(MAX_ITEM_BYTES, Math.floor(rate / TURNS_PER_SECOND)))
  for (const { start, end } of piecesOf({ start: 0, end: bytes.length }, step)) {
    for (const limiter of limiters) await limiter.take(end - start, parties.downloader, signal)
    await reply.add(bytes.subarray(start, end))
    for (const meter of meters) meter.add(end - start)
  }
  return true
}
