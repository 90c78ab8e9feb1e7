// The messages of the BitTorrent wire (BEP 3, 6, 10 and 52), and their limits.
import type { HashRequest } from '../../../torrent/types.js'
import { KiB, MiB } from '../../../util/units.js'
import { SourceFault } from '../../source.js'

export const Id = {
  choke: 0,
  unchoke: 1,
  interested: 2,
  notInterested: 3,
  have: 4,
  bitfield: 5,
  request: 6,
  piece: 7,
  cancel: 8,
  haveAll: 14,
  haveNone: 15,
  reject: 16,
  allowedFast: 17,
  extended: 20,
  hashRequest: 21,
  hashes: 22,
  hashReject: 23,
} as const

/** What every client serves, and so what is asked for. */
export const BLOCK = 16 * KiB
export const LARGEST_BLOCK = 128 * KiB
export const MAX_MESSAGE = MiB
/** As many as one message's bitfield can tell of. */
export const MAX_PIECES = 8 * (MAX_MESSAGE - 1)
export const HASH_REQUEST_BYTES = 48
export const KEEP_ALIVE = Buffer.alloc(4)

export interface BlockPlace {
  readonly piece: number
  readonly offset: number
  readonly length: number
}

export const broken = (what: string): SourceFault =>
  new SourceFault('refused', `it broke the protocol: ${what}`)

/** The start of a message. `following` more bytes belong to it. */
export function message(id: number, numbers: readonly number[] = [], following = 0): Buffer {
  const bytes = Buffer.allocUnsafe(5 + 4 * numbers.length)
  let at = bytes.writeUInt32BE(bytes.length - 4 + following)
  at = bytes.writeUInt8(id, at)
  for (const number of numbers) at = bytes.writeUInt32BE(number, at)
  return bytes
}

export function messageWith(id: number, ...parts: Uint8Array[]): Buffer {
  const length = parts.reduce((sum, part) => sum + part.length, 0)
  return Buffer.concat([message(id, [], length), ...parts])
}

export const blockMessage = (id: number, { piece, offset, length }: BlockPlace): Buffer =>
  message(id, [piece, offset, length])

export function readPiece(body: Buffer): number {
  if (body.length !== 4) throw broken(`a piece's number has ${body.length} bytes`)
  return body.readUInt32BE()
}

export function readBlockPlace(body: Buffer): BlockPlace {
  if (body.length !== 12) throw broken(`a request has ${body.length} bytes`)
  return { piece: body.readUInt32BE(0), offset: body.readUInt32BE(4), length: body.readUInt32BE(8) }
}

export function writeHashRequest({ root, layer, index, count, proofLayers }: HashRequest): Buffer {
  const bytes = Buffer.alloc(HASH_REQUEST_BYTES)
  bytes.set(root)
  for (const [at, number] of [layer, index, count, proofLayers].entries())
    bytes.writeUInt32BE(number, 32 + 4 * at)
  return bytes
}

/** Reads the request that each of the three hash messages starts with. */
export function readHashRequest(body: Buffer): HashRequest {
  if (body.length < HASH_REQUEST_BYTES) throw broken(`a hash message has ${body.length} bytes`)
  return {
    root: Buffer.from(body.subarray(0, 32)),
    layer: body.readUInt32BE(32),
    index: body.readUInt32BE(36),
    count: body.readUInt32BE(40),
    proofLayers: body.readUInt32BE(44),
  }
}
