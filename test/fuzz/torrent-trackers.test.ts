// Mutations of what trackers and DHT nodes send. The outcome must be a sound value or a stated refusal.
import { isIP } from 'node:net'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { screened } from '../../src/net/torrent/dht/packet.js'
import { Refusal } from '../../src/net/torrent/trackers/announce.js'
import { parseHttpAnswer } from '../../src/net/torrent/trackers/http.js'
import { parseConnectionId, parseUdpAnswer } from '../../src/net/torrent/trackers/udp.js'
import { encode } from '../../src/torrent/bencode.js'
import { FormatError } from '../../src/util/errors.js'

const numRuns = Number(process.env.FUZZ_RUNS ?? 500)
const id = Buffer.alloc(20, 1)
const peer = Buffer.from([10, 0, 0, 1, 26, 225])
const splinter = fc.oneof(
  fc.uint8Array({ maxLength: 4 }),
  fc
    .constantFrom('le', 'de', 'i-1e', '0:', '99999999999:', 'i9007199254740993e')
    .map((text) => Buffer.from(text)),
)
const edits = fc.array(fc.tuple(fc.nat(), fc.nat(8), splinter), { minLength: 1, maxLength: 3 })

const soundPeers = (parse) => (bytes) => {
  for (const { host, port } of parse(bytes).peers)
    expect(isIP(host) > 0 && port > 0 && port < 65_536).toBe(true)
}
const settled = (bytes) => {
  const once = screened(bytes, '1.1.1.1')
  expect(screened(once, '1.1.1.1')).toEqual(once)
}
const udp = (action, ...body) => Buffer.concat([Buffer.from([0, 0, 0, action, 1, 2, 3, 4]), ...body])

test.each<[string, Buffer, (bytes: Buffer) => unknown]>([
  ['a compact HTTP reply', encode({ interval: 9, peers: peer, peers6: id }), soundPeers(parseHttpAnswer)],
  ['a listed HTTP reply', encode({ peers: [{ ip: '::1', port: 80 }] }), soundPeers(parseHttpAnswer)],
  [
    'a UDP connection id',
    udp(0, Buffer.alloc(8)),
    (bytes) => expect(parseConnectionId(bytes)).toHaveLength(8),
  ],
  ['a UDP reply', udp(1, Buffer.alloc(12), peer), soundPeers((bytes) => parseUdpAnswer(bytes, 4))],
  ['a UDP reply over IPv6', udp(1, Buffer.alloc(12), id), soundPeers((bytes) => parseUdpAnswer(bytes, 6))],
  [
    'a DHT query',
    encode({ t: 'aa', y: 'q', q: 'announce_peer', a: { id, info_hash: id, port: 1, token: 'x' } }),
    settled,
  ],
  [
    'a DHT reply',
    encode({ t: 'aa', y: 'r', r: { id, values: [peer], nodes: Buffer.concat([id, peer]) } }),
    settled,
  ],
])('mutations of %s are read or refused', (_, good, read) => {
  read(good)
  fc.assert(
    fc.property(edits, (changes) => {
      const bytes = changes.reduce((bytes, [place, cut, added]) => {
        const at = place % (bytes.length + 1)
        return Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + cut)])
      }, good)
      try {
        read(bytes)
      } catch (error) {
        if (!(error instanceof FormatError || error instanceof Refusal)) throw error
      }
    }),
    { numRuns },
  )
})
