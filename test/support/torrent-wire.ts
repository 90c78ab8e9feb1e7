// Torrents in memory, nodes that trade them over loopback, and a peer that does whatever a test says.
import { randomBytes } from 'node:crypto'
import { onTestFinished } from 'vitest'
import { readTorrent } from '../../src/link/torrent/file.js'
import { formatTorrent, planTorrent } from '../../src/link/torrent/writer.js'
import { sinkOf, type Source } from '../../src/net/source.js'
import { TorrentNode } from '../../src/net/torrent/node.js'
import { Framer } from '../../src/net/torrent/wire/framer.js'
import { greet } from '../../src/net/torrent/wire/handshake.js'
import { Link } from '../../src/net/torrent/wire/link.js'
import { Id, message, messageWith, readBlockPlace } from '../../src/net/torrent/wire/messages.js'
import { encode } from '../../src/torrent/bencode.js'
import { Notifier, sharedAbort } from '../../src/util/async.js'
import { RangeSet } from '../../src/util/ranges.js'
import { RateLimiter, SpeedMeter } from '../../src/util/rate.js'
import { makeHashes } from '../../src/verify/torrent/make-hashes.js'
import { TorrentVerifier } from '../../src/verify/torrent/verifier.js'
import { randomData } from './data.js'
import { until } from './process.js'

export const PIECE = 64 * 1024
export const USER = { kind: 'user', isPrivate: true } as const

export function testSignal() {
  const ending = sharedAbort()
  onTestFinished(() => ending.abort())
  return ending.signal
}

/** A folder of files of these sizes. `bytes` is its byte space. */
export async function torrentOf(kind = 'v1', sizes = [5 * PIECE + 7, 700, 3 * PIECE], isPrivate = false) {
  const files = sizes.map((size, at) => ({ path: `set/${at}`, spelled: ['set', `${at}`], size }))
  const plan = planTorrent(files, kind, PIECE)
  const bytes = Buffer.alloc(Math.ceil(plan.size / PIECE) * PIECE)
  for (const { size, offset, path } of plan.files) bytes.set(randomData(size, path), offset)
  const hashes = await makeHashes(plan, async ({ offset }, into, position) => {
    bytes.copy(into, 0, offset + position)
  })
  const file = formatTorrent(plan, hashes, { trackers: [], webSeeds: [], isPrivate })
  const { metainfo, layers, v1, v2 } = readTorrent(file)
  return { file, metainfo, layers, hashes: { v1, v2 }, bytes: bytes.subarray(0, metainfo.size) }
}

export function dataOf({ metainfo, layers, bytes }, ranges = []) {
  const changed = new Notifier()
  const held = new RangeSet(ranges)
  const all = new RangeSet([{ start: 0, end: metainfo.size }])
  const pieceAt = (index) => Buffer.from(bytes.subarray(index * PIECE, (index + 1) * PIECE))
  return {
    metainfo,
    held: () => held,
    wanted: () => all.subtract(held),
    subscribe: (listener) => changed.subscribe(listener),
    read: async ({ start, end }) => bytes.subarray(start, end),
    hashes: (request) => new TorrentVerifier(metainfo, layers).answer(request, pieceAt),
    gain: (range) => (held.add(range), changed.notify()),
    lose: (range) => (held.delete(range), changed.notify()),
  }
}

/** A node in the torrent's swarm. `has` is 'all', 'nothing', 'no metadata' or ranges. */
export async function memberOf(torrent, has, { listen = '127.0.0.1:0', rate = 0, ...options } = {}) {
  const node = await TorrentNode.start({ listen })
  onTestFinished(() => node.stop())
  const sources: Source[] = []
  const uploaded = new SpeedMeter()
  const swarm = node.join({
    hashes: torrent.hashes,
    upload: { limiters: [new RateLimiter(rate)], meters: [uploaded] },
    uploads: true,
    usesPex: true,
    onSource: (source) => sources.push(source),
    ...options,
  })
  const ranges = has === 'all' ? [{ start: 0, end: torrent.metainfo.size }] : Array.isArray(has) ? has : []
  const data = has === 'no metadata' ? undefined : dataOf(torrent, ranges)
  if (data) swarm.start(data)
  const address = { host: '127.0.0.1', port: node.port }
  return {
    ...{ node, swarm, sources, data, uploaded, address },
    dial: (other) => swarm.add(other.address, USER),
    /** Its source at that place, once that would serve something. */
    offering: (index = 0) => until(() => sources[index]?.state.holds.bytes > 0 && sources[index]),
  }
}

export async function read(source: Source, start: number, end: number, signal = testSignal()) {
  const chunks = []
  await source.fetch({
    range: { start, end },
    sink: sinkOf((chunk) => chunks.push(Buffer.from(chunk))),
    signal,
  })
  return Buffer.concat(chunks)
}

/** Calls a member, and from then on sends only what it is told to. With `isFast` off it hides the fast extension. */
export async function puppetAt({ address }, torrent, { peerId = randomBytes(20), isFast = true } = {}) {
  const link = new Link(address)
  onTestFinished(() => link.close(new Error('the test is over')))
  const send = link.send.bind(link)
  link.send = (handshake) => {
    if (!isFast) handshake[27] &= ~4
    link.send = send
    send(handshake)
  }
  const version = torrent.hashes.v1 ? 'v1' : 'v2'
  await greet(
    link,
    { hashes: torrent.hashes, peerId, requiresEncryption: false },
    { version, isHidden: false },
  )
  const heard = []
  const puppet = {
    link,
    /** The bodies of the messages of one kind that have come. For blocks, their places. */
    heard: (id) => heard.filter((each) => each.id === id).map(({ body }) => body),
    requests: () => puppet.heard(Id.request).map(readBlockPlace),
    onMessage: (_id, _body) => {},
    say: (id, ...numbers) => send(message(id, numbers)),
    extended: (id, fields, rest = Buffer.alloc(0)) =>
      send(messageWith(Id.extended, Buffer.of(id), encode(fields), rest)),
    serve({ piece, offset, length }) {
      send(message(Id.piece, [piece, offset], length))
      send(torrent.bytes.subarray(piece * PIECE + offset).subarray(0, length))
    },
  }
  const framer = new Framer({
    onMessage(id, body) {
      heard.push({ id, body: Buffer.from(body) })
      puppet.onMessage(id, body)
    },
    onBlock: (place, at) => at === 0 && heard.push({ id: Id.piece, body: place }),
  })
  link.stream((chunk) => framer.push(chunk))
  return puppet
}

/** A member that lacks everything, and its source for a puppet that has everything and has unchoked it. */
export async function beforePuppet(torrent, options?) {
  const member = await memberOf(torrent, 'nothing')
  const puppet = await puppetAt(member, torrent, options)
  puppet.say(Id.haveAll)
  puppet.say(Id.unchoke)
  return { member, puppet, source: await member.offering() }
}
