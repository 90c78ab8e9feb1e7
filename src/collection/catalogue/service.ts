import type { Connection, Stream } from '@libp2p/interface'
import { lpStream } from '@libp2p/utils'
import type { PeerNetwork } from '../../net/peer/network.js'
import { uint } from '../../store/holdings/bytes.js'
import { encodeNode, type NodeRef, type TreeNode } from '../../store/holdings/nodes.js'
import { encodeProof } from '../../store/holdings/proof.js'
import { signRoot } from '../../store/holdings/signed-root.js'
import { type Notifier } from '../../util/async.js'
import { log, swallow } from '../../util/debug-log.js'
import { UsageError } from '../../util/errors.js'
import type { Snapshot } from '../holdings/heads.js'
import {
  decodeRequest,
  encodeHoldsReply,
  encodeNodesReply,
  encodeRootReply,
  INDEX_PROTOCOL,
  KEY_NEEDED,
  MAX_REQUEST_BYTES,
  MESSAGE_TIMEOUT_MS,
  type Request,
  ROOT_WAIT_MS,
  STATUSES,
} from './messages.js'
import type { OwnTree } from '../holdings/own-tree.js'

/** Each followed catalogue keeps one request waiting, so these allow for many. */
export const MAX_STREAMS_PER_CONNECTION = 128
const MAX_OPEN_REQUESTS = 4096

/** A catalogue that a node publishes, or has a copy of. */
export interface OfferedCatalog {
  readonly snapshot: Snapshot | undefined
  /** Tells of each new snapshot. */
  readonly changes: Notifier
  read(refs: readonly NodeRef[]): Promise<(TreeNode | undefined)[]>
}

type Reply = Uint8Array | 'unknown' | 'unavailable'

/** Answers peers: proofs about this node's holdings, and the roots and nodes of its catalogues. */
export class IndexService {
  readonly #network: PeerNetwork
  readonly #holdings: Pick<OwnTree, 'prove'>
  readonly #catalogs = new Map<string, OfferedCatalog>()
  readonly #streams = new Set<Stream>()

  private constructor(network: PeerNetwork, holdings: Pick<OwnTree, 'prove'>) {
    this.#network = network
    this.#holdings = holdings
  }

  static async start(network: PeerNetwork, holdings: Pick<OwnTree, 'prove'>): Promise<IndexService> {
    const service = new IndexService(network, holdings)
    await network.libp2p.handle(INDEX_PROTOCOL, (stream, connection) => service.#handle(stream, connection), {
      maxInboundStreams: MAX_STREAMS_PER_CONNECTION,
      maxOutboundStreams: MAX_STREAMS_PER_CONNECTION,
      runOnLimitedConnection: true,
    })
    return service
  }

  /** Returns the function that withdraws it. */
  offer(id: string, catalog: OfferedCatalog): () => void {
    if (this.#catalogs.has(id)) throw new UsageError('this node is serving that catalogue already')
    this.#catalogs.set(id, catalog)
    const stopAnnouncing = this.#network.announce(id)
    return () => {
      stopAnnouncing()
      this.#catalogs.delete(id)
      catalog.changes.notify()
    }
  }

  async stop(): Promise<void> {
    await this.#network.libp2p.unhandle(INDEX_PROTOCOL).catch(swallow)
    for (const stream of this.#streams) stream.abort(new Error('the node is stopping'))
  }

  /** libp2p resets the stream if this fails. */
  async #handle(stream: Stream, connection: Connection): Promise<void> {
    if (this.#streams.size >= MAX_OPEN_REQUESTS) throw new Error('too many requests')
    this.#streams.add(stream)
    const closed = new AbortController()
    stream.addEventListener('close', () => closed.abort())
    try {
      const frames = lpStream(stream, {
        maxDataLength: MAX_REQUEST_BYTES,
        maxBufferSize: 2 * MAX_REQUEST_BYTES,
      })
      const frame = await frames.read({ signal: AbortSignal.timeout(MESSAGE_TIMEOUT_MS) })
      const request = decodeRequest(frame.subarray())
      const reply = this.#network.admits(connection)
        ? await this.#replyTo(request, closed.signal)
        : KEY_NEEDED
      const signal = AbortSignal.timeout(MESSAGE_TIMEOUT_MS)
      await frames.write(reply, { signal })
      await stream.close({ signal })
    } finally {
      this.#streams.delete(stream)
    }
  }

  async #replyTo(request: Request, signal: AbortSignal): Promise<Uint8Array> {
    const reply = (await this.#answer(request, signal).catch(swallow)) ?? 'unavailable'
    log(
      'debug',
      'catalogue',
      () => `answering "${request.type}": ${typeof reply === 'string' ? reply : 'ok'}`,
    )
    return Buffer.concat(typeof reply === 'string' ? [uint(STATUSES.indexOf(reply), 1)] : [uint(0, 1), reply])
  }

  async #answer(request: Request, signal: AbortSignal): Promise<Reply> {
    if (request.type === 'holds') {
      const { signed, proof } = await this.#holdings.prove(request.key)
      // The asker knows this node by its peer identity, so that is the key that vouches for the root.
      const vouched = await signRoot(signed.sequence, signed.root, this.#network.privateKey)
      return encodeHoldsReply(vouched.bytes, encodeProof(proof))
    }
    const catalog = this.#catalogs.get(request.catalog)
    if (!catalog) return 'unknown'
    if (request.type === 'nodes') {
      const nodes = await catalog.read(request.refs)
      return encodeNodesReply(nodes.map((node) => node && encodeNode(node)))
    }
    if (catalog.snapshot?.signed.sequence === request.known) await catalog.changes.next(signal, ROOT_WAIT_MS)
    const { snapshot } = catalog
    if (!snapshot || !this.#catalogs.has(request.catalog)) return 'unknown'
    return encodeRootReply(snapshot.signed.bytes, snapshot.root)
  }
}
