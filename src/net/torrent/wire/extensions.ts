// The extension protocol (BEP 10), and the messages of its two extensions: metadata (BEP 9) and PEX (BEP 11).
import ipaddr from 'ipaddr.js'
import {
  bytesOf,
  decodePrefix,
  dictionaryOf,
  encode,
  integerOf,
  textOf,
  type Dictionary,
  type Value,
} from '../../../torrent/bencode.js'
import { messageOf } from '../../../util/errors.js'
import { VERSION } from '../../../util/package.js'
import { printable } from '../../../util/text.js'
import { KiB } from '../../../util/units.js'
import type { PeerAddress } from '../types.js'
import { broken } from './messages.js'
import { QUEUE_LENGTH } from './uploader.js'

/** The ids that we receive by. */
export const Extension = { hello: 0, metadata: 1, pex: 2 } as const
export const METADATA_PART = 16 * KiB
export const MAX_EXTENDED = 64 * KiB
/** Of each family, in one message. The rest are ignored. */
export const MAX_PEX_PEERS = 200
const LONGEST_CLIENT = 64

/** An extension handshake. A later one says only what has changed, and an id of 0 turns an extension off. */
export interface Hello {
  readonly metadataId?: number
  readonly pexId?: number
  readonly metadataSize?: number
  readonly queueLength?: number
  readonly port?: number
  readonly client?: string
}

export type MetadataMessage =
  | { readonly type: 'request' | 'reject'; readonly part: number }
  | { readonly type: 'data'; readonly part: number; readonly size: number; readonly bytes: Uint8Array }

const METADATA_TYPES = ['request', 'data', 'reject'] as const

export interface PexPeer extends PeerAddress {
  readonly flags: number
}

export const PexFlag = { seed: 2, reachable: 16 } as const

function read(body: Uint8Array): { fields: Dictionary; rest: Uint8Array } {
  if (body.length > MAX_EXTENDED)
    throw broken(`an extension's message has ${body.length} bytes, and the limit is ${MAX_EXTENDED}`)
  try {
    const { value, end } = decodePrefix(body)
    const fields = dictionaryOf(value)
    if (fields) return { fields, rest: body.subarray(end) }
  } catch (error) {
    throw broken(messageOf(error))
  }
  throw broken("an extension's message is no dictionary")
}

function between(value: Value | undefined, least: number, most = Infinity): number | undefined {
  const number = integerOf(value)
  return number !== undefined && number >= least && number <= most ? number : undefined
}

export function readHello(body: Uint8Array): Hello {
  const { fields } = read(body)
  const ids = dictionaryOf(fields.get('m'))
  const client = textOf(fields.get('v'))
  const hello: Hello = {
    metadataId: between(ids?.get('ut_metadata'), 0, 255),
    pexId: between(ids?.get('ut_pex'), 0, 255),
    metadataSize: between(fields.get('metadata_size'), 1),
    queueLength: between(fields.get('reqq'), 1),
    port: between(fields.get('p'), 1, 65535),
    client: client && printable(client.slice(0, LONGEST_CLIENT)),
  }
  return Object.fromEntries(Object.entries(hello).filter(([, value]) => value !== undefined))
}

export const writeHello = (port: number, usesPex: boolean, metadataSize: number | undefined): Buffer =>
  encode({
    m: { ut_metadata: Extension.metadata, ut_pex: usesPex ? Extension.pex : 0 },
    metadata_size: metadataSize,
    p: port,
    reqq: QUEUE_LENGTH,
    v: `rootget ${VERSION}`,
  })

/** Nothing for a type that is unknown, which must be ignored. */
export function readMetadataMessage(body: Uint8Array): MetadataMessage | undefined {
  const { fields, rest } = read(body)
  const type = METADATA_TYPES[integerOf(fields.get('msg_type')) ?? -1]
  const part = between(fields.get('piece'), 0)
  if (!type) return undefined
  if (part === undefined) throw broken('a metadata message names no part')
  if (type !== 'data') return { type, part }
  return { type, part, size: integerOf(fields.get('total_size')) ?? 0, bytes: rest }
}

export function writeMetadataMessage(message: MetadataMessage): Buffer {
  const fields = { msg_type: METADATA_TYPES.indexOf(message.type), piece: message.part }
  if (message.type !== 'data') return encode(fields)
  return Buffer.concat([encode({ ...fields, total_size: message.size }), message.bytes])
}

/** The peers that it adds. */
export function readPex(body: Uint8Array): PeerAddress[] {
  const { fields } = read(body)
  const listed = (key: string, width: number): PeerAddress[] => {
    const bytes = bytesOf(fields.get(key)) ?? Buffer.alloc(0)
    const length = Math.min(MAX_PEX_PEERS, Math.floor(bytes.length / (width + 2)))
    return Array.from({ length }, (_, index) => {
      const at = index * (width + 2)
      const host = ipaddr.fromByteArray([...bytes.subarray(at, at + width)]).toString()
      return { host, port: bytes.readUInt16BE(at + width) }
    })
  }
  return [...listed('added', 4), ...listed('added6', 16)]
}

export function writePex(added: readonly PexPeer[], dropped: readonly PeerAddress[]): Buffer {
  const compact = ({ host, port }: PeerAddress): number[] => [
    ...ipaddr.parse(host).toByteArray(),
    port >> 8,
    port & 255,
  ]
  const fields = new Map<string, Uint8Array>()
  for (const suffix of ['', '6']) {
    const isOfFamily = ({ host }: PeerAddress): boolean => host.includes(':') === (suffix === '6')
    const fresh = added.filter(isOfFamily)
    fields.set(`added${suffix}`, Buffer.from(fresh.flatMap(compact)))
    fields.set(`added${suffix}.f`, Buffer.from(fresh.map(({ flags }) => flags)))
    fields.set(`dropped${suffix}`, Buffer.from(dropped.filter(isOfFamily).flatMap(compact)))
  }
  return encode(fields)
}
