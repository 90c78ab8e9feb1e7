// The parsers of the BitTorrent wire.
import { PassThrough } from 'node:stream'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { expect } from 'vitest'
import { Swarm } from '../../src/net/torrent/swarm/swarm.js'
import * as extensions from '../../src/net/torrent/wire/extensions.js'
import { answer, greet } from '../../src/net/torrent/wire/handshake.js'
import { Link } from '../../src/net/torrent/wire/link.js'
import { Id, message, messageWith, writeHashRequest } from '../../src/net/torrent/wire/messages.js'
import { ignore } from '../../src/util/async.js'
import { fuzz } from '../support/fuzz.js'
import { dataOf, PIECE, torrentOf } from '../support/torrent-wire.js'

const { Extension, writeHello, writeMetadataMessage, writePex } = extensions
const peerId = Buffer.alloc(20, 1)
const us = { hashes: { v1: 'ab'.repeat(20), v2: 'cd'.repeat(32) }, peerId, requiresEncryption: false }
const hello = writeHello(6881, true, 99)
const extended = (id, body) => messageWith(Id.extended, Buffer.of(id), body)

/** A link without a network, on which these chunks arrive before it ends. */
function linkOf(...chunks) {
  const socket = Object.assign(new PassThrough(), {
    remoteAddress: '127.0.0.1',
    remotePort: 1,
    setNoDelay: () => socket,
    write: () => true,
  })
  for (const chunk of chunks) if (chunk.length > 0) socket.push(chunk)
  void nextTurn().then(() => socket.push(null))
  return new Link(socket)
}

const handshake = Buffer.concat([
  Buffer.from('\x13BitTorrent protocol\0\0\0\0\0\x10\0\x14', 'latin1'),
  Buffer.from(us.hashes.v1, 'hex'),
  peerId,
])

fuzz({
  "a caller's handshake": () => [handshake, (bytes) => answer(linkOf(bytes), () => [us])],
  'the answer to a handshake': () => [
    handshake,
    (bytes) => greet(linkOf(bytes), us, { version: 'v1', isHidden: false }),
  ],
  'an extension handshake': () => [hello, extensions.readHello],
  'a metadata message': () => [
    writeMetadataMessage({ type: 'data', part: 0, size: 3, bytes: Buffer.from('abc') }),
    extensions.readMetadataMessage,
  ],
  PEX: () => [
    writePex([{ host: '192.0.2.1', port: 1, flags: 0 }], [{ host: '2001:db8::1', port: 2 }]),
    extensions.readPex,
  ],
  async 'a stream of messages'() {
    const torrent = await torrentOf('v2')
    const { root } = torrent.metainfo.files[0]
    const stream = Buffer.concat([
      messageWith(Id.bitfield, Buffer.of(0x40, 0)),
      extended(Extension.hello, hello),
      ...[message(Id.interested), message(Id.unchoke), message(Id.have, [3]), message(Id.allowedFast, [1])],
      ...[Id.request, Id.request, Id.cancel, Id.reject].map((id) => message(id, [0, 5, 9])),
      messageWith(Id.piece, Buffer.alloc(12)),
      extended(Extension.metadata, writeMetadataMessage({ type: 'request', part: 0 })),
      messageWith(Id.hashRequest, writeHashRequest({ root, layer: 2, index: 0, count: 8, proofLayers: 2 })),
    ])
    // With PEX off, no input can make it dial.
    const options = {
      hashes: torrent.hashes,
      upload: { limiters: [], meters: [] },
      uploads: true,
      usesPex: false,
    }
    const greeting = { id: Buffer.alloc(20), hasExtensions: true, isFast: true, speaksV2: true }
    const parse = async (bytes) => {
      const swarm = new Swarm({ ...options, onSource: ignore }, { peerId, port: 1, onLeave: ignore })
      const cut = bytes.at(-1) % bytes.length
      const link = linkOf(bytes.subarray(0, cut), bytes.subarray(cut))
      swarm.start(dataOf(torrent, [{ start: 0, end: PIECE }]))
      swarm.admit(link, greeting, false)
      const { kind, cause } = await link.closed
      swarm.leave()
      expect(['network', 'refused'], String(cause)).toContain(kind)
    }
    return [stream, parse]
  },
})
