// The index protocol, as docs/protocol.md describes it. A stream carries one request and its reply.
import { ByteReader, countedBits, fromHex, sized, uint } from '../../store/holdings/bytes.js'
import { KEY_BYTES, type KeyRange, type TreeKey } from '../../store/holdings/keys.js'
import { BLAKE2S, MAX_LEAF_BYTES, type NodeRef } from '../../store/holdings/nodes.js'
import { WALK_BATCH } from '../../store/holdings/walk.js'
import { itemAt } from '../../util/lists.js'
import { KiB } from '../../util/units.js'

export const INDEX_PROTOCOL = '/rootget/index/1.0.0'
export const MAX_REQUEST_BYTES = 32 * KiB
/** The largest leaf, and the longest way down to it. */
export const MAX_REPLY_BYTES = MAX_LEAF_BYTES + 64 * KiB
/** A reply stops taking nodes at this size. */
const NODES_REPLY_BYTES = 128 * KiB
/** The longest that a node keeps a request for a newer root waiting. */
export const ROOT_WAIT_MS = 60_000
/** For sending a message, and for a reply that needs no waiting. */
export const MESSAGE_TIMEOUT_MS = 20_000
const ID_BYTES = 32

export type Request =
  /** The signed root of a catalogue, as soon as its number is not `known`. */
  | { type: 'root'; catalog: string; known: number }
  | { type: 'nodes'; catalog: string; refs: readonly NodeRef[] }
  | { type: 'holds'; key: TreeKey }

const TYPES = ['root', 'nodes', 'holds'] as const

/** The first byte of a reply. Only `ok` has a body, but for `KEY_NEEDED`. */
export const STATUSES = ['ok', 'unknown', 'unavailable'] as const

/** A keyed node's whole reply to a stranger: `unavailable`, and a byte that says why. */
export const KEY_NEEDED = Buffer.of(STATUSES.indexOf('unavailable'), 1)

export function encodeRequest(request: Request): Buffer {
  const type = uint(TYPES.indexOf(request.type), 1)
  switch (request.type) {
    case 'root':
      return Buffer.concat([type, fromHex(request.catalog), uint(request.known, 6)])
    case 'nodes': {
      const refs = request.refs.flatMap(({ prefix, hash }) => [countedBits(prefix), fromHex(hash)])
      return Buffer.concat([type, fromHex(request.catalog), uint(request.refs.length, 2), ...refs])
    }
    case 'holds':
      return Buffer.concat([type, fromHex(request.key)])
  }
}

function whole<T>(bytes: Uint8Array, what: string, read: (reader: ByteReader) => T): T {
  const reader = new ByteReader(bytes, what)
  const value = read(reader)
  reader.end()
  return value
}

export const decodeRequest = (bytes: Uint8Array): Request =>
  whole(bytes, 'request', (reader) => {
    const type = itemAt(TYPES, reader.uint(1, TYPES.length - 1))
    if (type === 'holds') return { type, key: reader.hex(KEY_BYTES) }
    const catalog = reader.hex(ID_BYTES)
    if (type === 'root') return { type, catalog, known: reader.uint(6) }
    const ref = (): NodeRef => ({ prefix: reader.countedBits(), hash: reader.hex(BLAKE2S.bytes) })
    return { type, catalog, refs: Array.from({ length: reader.uint(2, WALK_BATCH) }, ref) }
  })

/** A signed root, and the keys whose nodes the sender has. */
export const encodeRootReply = (signed: Uint8Array, { start, end }: KeyRange): Buffer =>
  Buffer.concat([sized(signed, 1), fromHex(start + end)])

export const decodeRootReply = (bytes: Uint8Array): { signed: Uint8Array; range: KeyRange } =>
  whole(bytes, 'root', (reader) => ({
    signed: reader.sized(1),
    range: { start: reader.hex(KEY_BYTES), end: reader.hex(KEY_BYTES) },
  }))

/** Answers for the first of the nodes, as many as fit. One that the sender lacks has no bytes. */
export function encodeNodesReply(nodes: readonly (Uint8Array | undefined)[]): Buffer {
  const parts: Buffer[] = []
  let length = 0
  for (const node of nodes) {
    length += node?.length ?? 0
    if (parts.length > 0 && length > NODES_REPLY_BYTES) break
    parts.push(sized(node ?? new Uint8Array(), 3))
  }
  return Buffer.concat([uint(parts.length, 2), ...parts])
}

export const decodeNodesReply = (bytes: Uint8Array, asked: number): Uint8Array[] =>
  whole(bytes, 'list of nodes', (reader) =>
    Array.from({ length: reader.uint(2, asked) || reader.fail('it is empty') }, () => reader.sized(3)),
  )

export const encodeHoldsReply = (signed: Uint8Array, proof: Uint8Array): Buffer =>
  Buffer.concat([sized(signed, 1), proof])

export const decodeHoldsReply = (bytes: Uint8Array): { signed: Uint8Array; proof: Uint8Array } =>
  whole(bytes, 'answer', (reader) => ({ signed: reader.sized(1), proof: reader.take(reader.left) }))
