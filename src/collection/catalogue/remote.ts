// Asks other nodes about their indexes. Whatever comes back from here has been verified.
import type { Connection, PeerId } from '@libp2p/interface'
import { lpStream } from '@libp2p/utils'
import { labelOf, withId, type Contact } from '../../net/peer/discovery/addresses.js'
import type { PeerNetwork } from '../../net/peer/network.js'
import { keyFault } from '../../net/peer/wire/protocol.js'
import { SEAL_BYTES } from '../../store/holdings/cipher.js'
import { ALL_KEYS, type KeyRange, treeKey } from '../../store/holdings/keys.js'
import { BLAKE2S, checkNode, decodeNode, type NodeRef, type PlacedNode } from '../../store/holdings/nodes.js'
import { decodeProof, verifyProof } from '../../store/holdings/proof.js'
import { type SignedRoot, verifySignedRoot } from '../../store/holdings/signed-root.js'
import { log, swallow } from '../../util/debug-log.js'
import {
  messageOf,
  NetworkError,
  NotFoundError,
  RootgetError,
  throwIfInterrupted,
  VerificationError,
} from '../../util/errors.js'
import { zip } from '../../util/lists.js'
import { catalogId } from './link.js'
import {
  decodeHoldsReply,
  decodeNodesReply,
  decodeRootReply,
  encodeRequest,
  INDEX_PROTOCOL,
  KEY_NEEDED,
  MAX_REPLY_BYTES,
  MESSAGE_TIMEOUT_MS,
  type Request,
  ROOT_WAIT_MS,
  STATUSES,
} from './messages.js'

/** What a peer has of a catalogue. */
export interface Offer {
  readonly signed: SignedRoot
  readonly range: KeyRange
}

export interface HoldsAnswer {
  readonly held: boolean
  /** The id of the peer that signed. */
  readonly peer: string
  readonly signed: SignedRoot
  readonly proof: Uint8Array
}

/** One peer, at any of its addresses. A wrong or malformed reply is a VerificationError. */
export class RemoteIndex {
  readonly name: string
  readonly addresses: readonly string[]
  readonly #network: PeerNetwork
  readonly #contact: Contact

  constructor(network: PeerNetwork, contact: Contact) {
    this.addresses = contact.addresses.map((address) => withId(address, contact.id))
    this.name = labelOf(contact)
    this.#network = network
    this.#contact = contact
  }

  async holds(urn: string, signal: AbortSignal): Promise<HoldsAnswer> {
    const key = treeKey(urn)
    const { body, peer } = await this.#ask({ type: 'holds', key }, signal)
    const reply = decodeHoldsReply(body)
    const signed = verifySignedRoot(reply.signed, peer.publicKey?.raw ?? new Uint8Array())
    const value = verifyProof(signed.root, key, decodeProof(reply.proof))
    return { held: (value?.length ?? 0) > SEAL_BYTES, peer: peer.toString(), signed, proof: reply.proof }
  }

  /** Waits a while for a root other than number `known`, if that is the peer's. */
  async offer(publicKey: Uint8Array, known: number, signal: AbortSignal): Promise<Offer> {
    const request = { type: 'root', catalog: catalogId(publicKey), known } as const
    const { signed, range } = decodeRootReply((await this.#ask(request, signal, known && ROOT_WAIT_MS)).body)
    return { signed: verifySignedRoot(signed, publicKey), range }
  }

  /** Those of the nodes that the peer has. */
  async nodes(catalog: string, refs: readonly NodeRef[], signal: AbortSignal): Promise<PlacedNode[]> {
    const found: PlacedNode[] = []
    for (let rest = refs; rest.length > 0;) {
      const { body } = await this.#ask({ type: 'nodes', catalog, refs: rest }, signal)
      const answers = decodeNodesReply(body, rest.length)
      for (const [bytes, ref] of zip(answers, rest)) {
        if (bytes.length > 0) found.push(checkNode(ref, decodeNode(ref, bytes), ALL_KEYS, BLAKE2S))
      }
      rest = rest.slice(answers.length)
    }
    return found
  }

  async #ask(request: Request, stop: AbortSignal, waitMs = 0): Promise<{ body: Uint8Array; peer: PeerId }> {
    throwIfInterrupted(stop)
    // Not AbortSignal.any: on Node 20 it leaves an entry in `stop` for each call, and this runs for months.
    const attempt = new AbortController()
    const abort = (): void => attempt.abort()
    const timer = setTimeout(abort, MESSAGE_TIMEOUT_MS + waitMs)
    stop.addEventListener('abort', abort)
    try {
      const connection = await this.#network.connect(this.#contact, attempt.signal)
      const reply = await exchange(connection, encodeRequest(request), attempt.signal)
      const status = STATUSES[reply[0] ?? -1]
      log(
        'debug',
        'catalogue',
        () => `${this.name} answers "${request.type}": ${status}, ${reply.length} bytes`,
      )
      if (status === 'ok') return { body: reply.subarray(1), peer: connection.remotePeer }
      if (KEY_NEEDED.equals(reply)) throw keyFault('needed')
      if (!status) throw new VerificationError('malformed reply: its status is unknown')
      if (status === 'unknown' && request.type !== 'holds')
        throw new NotFoundError('it lacks this catalogue, or is still starting')
      throw new NetworkError('it cannot read its index')
    } catch (cause) {
      throwIfInterrupted(stop)
      throw cause instanceof RootgetError && !attempt.signal.aborted
        ? cause
        : failureOf(cause, attempt.signal.aborted)
    } finally {
      clearTimeout(timer)
      stop.removeEventListener('abort', abort)
    }
  }
}

async function exchange(
  connection: Connection,
  request: Uint8Array,
  signal: AbortSignal,
): Promise<Uint8Array> {
  const stream = await connection.newStream(INDEX_PROTOCOL, { signal, runOnLimitedConnection: true })
  try {
    const frames = lpStream(stream, { maxDataLength: MAX_REPLY_BYTES, maxBufferSize: 2 * MAX_REPLY_BYTES })
    await frames.write(request, { signal })
    const reply = await frames.read({ signal })
    await stream.close({ signal }).catch(swallow)
    return reply.subarray()
  } catch (error) {
    stream.abort(error as Error)
    throw error
  }
}

function failureOf(cause: unknown, timedOut: boolean): RootgetError {
  const { name } = cause as Error
  if (name.startsWith('InvalidDataLength')) {
    return new VerificationError(`its reply is over the limit of ${MAX_REPLY_BYTES} bytes`, { cause })
  }
  const reason =
    name === 'UnsupportedProtocolError'
      ? 'it keeps no index (it runs without --state)'
      : messageOf(cause instanceof AggregateError ? cause.errors[0] : cause)
  return new NetworkError(timedOut ? 'it did not answer in time' : reason, undefined, { cause })
}
