// What of a DHT packet (BEP 5) the library may see. It trusts the type of each field, and dials any node that is named.
import { bytesOf, decode, dictionaryOf, encode, integerOf, listOf, textOf } from '../../../torrent/bencode.js'
import type { Dictionary, Encodable } from '../../../torrent/bencode.js'
import { isPrivateHost } from '../../../util/address.js'
import { FormatError } from '../../../util/errors.js'

export const MAX_PACKET_BYTES = 2048
const ID_BYTES = 20
const PEER_BYTES = 6
const NODE_BYTES = ID_BYTES + PEER_BYTES
const GENERIC_ERROR = 201

function idAt(fields: Dictionary | undefined, key: string): Buffer {
  const id = bytesOf(fields?.get(key))
  if (id?.length !== ID_BYTES) throw new FormatError(`a DHT packet's ${key} is not ${ID_BYTES} bytes`)
  return id
}

function queryArguments(name: string | undefined, given: Dictionary | undefined): Encodable {
  const id = idAt(given, 'id')
  if (name === 'ping') return { id }
  if (name === 'find_node') return { id, target: idAt(given, 'target') }
  if (name === 'get_peers') return { id, info_hash: idAt(given, 'info_hash') }
  if (name !== 'announce_peer') throw new FormatError('a DHT query is of an unknown kind')
  return {
    id,
    info_hash: idAt(given, 'info_hash'),
    port: integerOf(given?.get('port')),
    implied_port: integerOf(given?.get('implied_port')),
    token: bytesOf(given?.get('token')),
  }
}

function replyFields(given: Dictionary | undefined, sender: string): Encodable {
  const mayBePrivate = isPrivateHost(sender)
  const isAllowed = (peer: Buffer | undefined): peer is Buffer =>
    peer?.length === PEER_BYTES && (mayBePrivate || !isPrivateHost(peer.subarray(0, 4).join('.')))
  const joined = bytesOf(given?.get('nodes')) ?? Buffer.alloc(0)
  const nodes = Array.from({ length: Math.floor(joined.length / NODE_BYTES) }, (_, index) =>
    joined.subarray(index * NODE_BYTES, (index + 1) * NODE_BYTES),
  )
  return {
    id: idAt(given, 'id'),
    token: bytesOf(given?.get('token')),
    nodes: Buffer.concat(nodes.filter((node) => isAllowed(node.subarray(ID_BYTES)))),
    values: listOf(given?.get('values'))?.map(bytesOf).filter(isAllowed),
  }
}

/**
 * The packet with only the fields that are known and well formed, and without the private addresses that a public
 * `sender` names. Throws a FormatError if nothing is left.
 */
export function screened(packet: Uint8Array, sender: string): Buffer {
  if (packet.length > MAX_PACKET_BYTES)
    throw new FormatError(`a DHT packet is over ${MAX_PACKET_BYTES} bytes`)
  const message = dictionaryOf(decode(packet))
  const t = bytesOf(message?.get('t'))
  const y = textOf(message?.get('y'))
  const q = textOf(message?.get('q'))
  if (t && y === 'q') return encode({ t, y, q, a: queryArguments(q, dictionaryOf(message?.get('a'))) })
  if (t && y === 'r') return encode({ t, y, r: replyFields(dictionaryOf(message?.get('r')), sender) })
  if (t && y === 'e') return encode({ t, y, e: [GENERIC_ERROR, 'refused'] })
  throw new FormatError('a packet is not of the DHT')
}
