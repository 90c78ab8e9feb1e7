// An announce over UDP (BEP 15 and 41).
import { randomBytes } from 'node:crypto'
import { createSocket, type Socket } from 'node:dgram'
import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import { isPrivateHost } from '../../../util/address.js'
import { deferred, ignore, unlessAborted } from '../../../util/async.js'
import { FormatError, NetworkError } from '../../../util/errors.js'
import { endpointOf } from '../../http/proxy.js'
import { compactPeers, Refusal, type Announce, type Answer, type Heard } from './announce.js'

const PROTOCOL = Buffer.from('0000041727101980', 'hex')
const Action = { connect: 0, announce: 1, error: 3 } as const
const EVENTS = { completed: 1, started: 2, stopped: 3 } as const
const URL_DATA = 2
const MAX_OPTION_BYTES = 255
/** It doubles each time. */
const FIRST_RESEND_MS = 2000

/** What follows the action and the transaction. Throws a Refusal or a FormatError. */
function bodyOf(packet: Buffer, action: number, leastBytes: number): Buffer {
  const given = packet.length >= 8 ? packet.readUInt32BE(0) : undefined
  const body = packet.subarray(8)
  if (given === Action.error) throw new Refusal(body.toString().replace(/\0.*/s, ''))
  if (given !== action || body.length < leastBytes) throw new FormatError("its reply is not a tracker's")
  return body
}

export const parseConnectionId = (packet: Buffer): Buffer => bodyOf(packet, Action.connect, 8).subarray(0, 8)

/** Peers are of the family that the packet came by. */
export function parseUdpAnswer(packet: Buffer, family: number): Answer {
  const body = bodyOf(packet, Action.announce, 12)
  return {
    intervalSeconds: body.readInt32BE(0),
    peers: compactPeers(body.subarray(12), family === 6 ? 16 : 4),
  }
}

function announceBody(tracker: URL, announce: Announce): Buffer {
  const body = Buffer.alloc(82)
  body.set(announce.infoHash, 0)
  body.set(announce.peerId, 20)
  body.writeBigUInt64BE(BigInt(announce.downloaded), 40)
  body.writeBigUInt64BE(BigInt(announce.left), 48)
  body.writeBigUInt64BE(BigInt(announce.uploaded), 56)
  body.writeUInt32BE(announce.event ? EVENTS[announce.event] : 0, 64)
  body.writeUInt32BE(announce.key, 72)
  body.writeInt32BE(announce.wantedPeers, 76)
  body.writeUInt16BE(announce.port, 80)
  // The path and the query can hold a passkey.
  const path = Buffer.from(tracker.pathname + tracker.search)
  const parts = [body]
  for (let at = 0; at < path.length; at += MAX_OPTION_BYTES) {
    const part = path.subarray(at, at + MAX_OPTION_BYTES)
    parts.push(Buffer.from([URL_DATA, part.length]), part)
  }
  return Buffer.concat(parts)
}

/** Sends a request until its reply comes. */
async function exchange(
  socket: Socket,
  { id, action, body }: { id: Buffer; action: number; body?: Buffer },
  signal: AbortSignal,
): Promise<Buffer> {
  const transaction = randomBytes(4)
  const request = Buffer.concat([id, Buffer.from([0, 0, 0, action]), transaction, body ?? Buffer.alloc(0)])
  const reply = deferred<Buffer>()
  const take = (packet: Buffer): void => {
    if (packet.subarray(4, 8).equals(transaction)) reply.resolve(packet)
  }
  let timer: NodeJS.Timeout | undefined
  const send = (waitMs: number): void => {
    socket.send(request, (error) => error && reply.reject(error))
    timer = setTimeout(send, waitMs, 2 * waitMs)
  }
  socket.on('message', take).on('error', reply.reject)
  try {
    send(FIRST_RESEND_MS)
    return await unlessAborted(reply.promise, signal)
  } finally {
    clearTimeout(timer)
    socket.off('message', take).off('error', reply.reject)
  }
}

/** A connection id is good for a minute. Each announce gets its own, so `signal` must abort within that time. */
export async function announceByUdp(
  tracker: URL,
  announce: Announce,
  { publicOnly, signal }: { publicOnly: boolean; signal: AbortSignal },
): Promise<Heard> {
  const { host, port } = endpointOf(tracker)
  const found = await unlessAborted(lookup(host, { all: true }), signal)
  const allowed = found.filter(({ address }) => !publicOnly || !isPrivateHost(address))
  const chosen = allowed.find(({ family }) => family === 4) ?? allowed[0]
  if (!chosen) throw new NetworkError(`a public source referred to ${host}, which is a private address`)
  const socket = createSocket(chosen.family === 6 ? 'udp6' : 'udp4').on('error', ignore)
  try {
    socket.connect(port, chosen.address)
    await unlessAborted(once(socket, 'connect'), signal)
    const id = parseConnectionId(await exchange(socket, { id: PROTOCOL, action: Action.connect }, signal))
    const body = announceBody(tracker, announce)
    const packet = await exchange(socket, { id, action: Action.announce, body }, signal)
    return { ...parseUdpAnswer(packet, chosen.family), isPrivate: isPrivateHost(chosen.address) }
  } finally {
    socket.close()
  }
}
