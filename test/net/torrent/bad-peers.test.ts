// BitTorrent peers that are odd, stingy or hostile.
import { once } from 'node:events'
import { connect } from 'node:net'
import { describe, expect, onTestFinished, test } from 'vitest'
import { MAX_STRANGERS } from '../../../src/net/torrent/node.js'
import { Choker, UPLOAD_SLOTS } from '../../../src/net/torrent/swarm/choker.js'
import { Extension, MAX_PEX_PEERS, readPex, writePex } from '../../../src/net/torrent/wire/extensions.js'
import { BLOCK, Id, message, messageWith, readBlockPlace } from '../../../src/net/torrent/wire/messages.js'
import { QUEUE_LENGTH } from '../../../src/net/torrent/wire/uploader.js'
import { TorrentVerifier } from '../../../src/verify/torrent/verifier.js'
import { damaged, sha256 } from '../../support/data.js'
import { until } from '../../support/process.js'
import {
  beforePuppet,
  dataOf,
  memberOf,
  PIECE,
  puppetAt,
  read,
  testSignal,
  torrentOf,
} from '../../support/torrent-wire.js'

const firstPiece = ({ bytes }) => sha256(bytes.subarray(0, PIECE))

describe('fetching', () => {
  test('blocks that come backwards, twice or unasked are put in order', async () => {
    const torrent = await torrentOf()
    const { puppet, source } = await beforePuppet(torrent)
    const reading = read(source, 0, PIECE)
    await until(() => puppet.requests().length === 4)
    puppet.serve({ piece: 2, offset: 0, length: BLOCK })
    for (const request of puppet.requests().reverse()) [request, request].forEach(puppet.serve)
    expect(sha256(await reading)).toBe(firstPiece(torrent))
  })

  test('no more requests are open than the peer takes, and a cancelled fetch withdraws its own', async () => {
    const { member, puppet, source } = await beforePuppet(await torrentOf())
    puppet.extended(Extension.hello, { reqq: 5, v: 'odd\x1b[2J' })
    expect(await until(() => member.swarm.peers()[0].client)).toBe('odd\\u001b[2J')
    const cancel = new AbortController()
    const reading = read(source, 0, 4 * PIECE, cancel.signal)
    await until(() => puppet.requests().length > 0)
    cancel.abort()
    await expect(reading).rejects.toThrow('interrupted')
    await until(() => puppet.heard(Id.cancel).length === 5)
    expect(puppet.heard(Id.cancel)).toEqual(puppet.heard(Id.request))
  })

  test.each([true, false])('a short choke fails no fetch (fast extension: %s)', async (isFast) => {
    const torrent = await torrentOf()
    const { puppet, source } = await beforePuppet(torrent, { isFast })
    const reading = read(source, 0, PIECE)
    await until(() => puppet.requests().length === 4)
    const [first, ...rest] = puppet.requests()
    puppet.serve(first)
    puppet.say(Id.choke)
    if (isFast) for (const { piece, offset, length } of rest) puppet.say(Id.reject, piece, offset, length)
    await until(() => source.state.holds.bytes === 0)
    puppet.onMessage = (id, body) => id === Id.request && puppet.serve(readBlockPlace(body))
    puppet.say(Id.unchoke)
    expect(sha256(await reading)).toBe(firstPiece(torrent))
    expect(puppet.requests()).toHaveLength(7)
  })

  test('a peer that chokes holds only its allowed-fast pieces, and serves those', async () => {
    const torrent = await torrentOf()
    const member = await memberOf(torrent, 'nothing')
    const puppet = await puppetAt(member, torrent)
    puppet.onMessage = (id, body) => id === Id.request && puppet.serve(readBlockPlace(body))
    puppet.say(Id.haveAll)
    for (const piece of [0, 4000]) puppet.say(Id.allowedFast, piece)
    const source = await member.offering()
    expect(source.state.holds.ranges).toEqual([{ start: 0, end: PIECE }])
    expect(sha256(await read(source, 0, PIECE))).toBe(firstPiece(torrent))
    expect(puppet.heard(Id.interested)).toHaveLength(1)
    await expect(read(source, PIECE, 2 * PIECE)).rejects.toMatchObject({ kind: 'busy' })
  })

  test('what a peer says it has before the metadata is kept', async () => {
    const torrent = await torrentOf()
    const member = await memberOf(torrent, 'no metadata')
    const puppet = await puppetAt(member, torrent)
    puppet.link.send(messageWith(Id.bitfield, Buffer.of(0x80, 0)))
    puppet.say(Id.have, 2)
    puppet.say(Id.unchoke)
    await until(() => member.swarm.peers()[0]?.isChoking === false)
    member.swarm.start(dataOf(torrent))
    expect(member.sources[0].state.holds.ranges.map(({ start }) => start)).toEqual([0, 2 * PIECE])
  })

  test('false hashes drop their peer, and the next is asked', async () => {
    const torrent = await torrentOf('v2')
    const { member, puppet, source } = await beforePuppet(torrent)
    puppet.onMessage = (id, body) =>
      id === Id.hashRequest && puppet.link.send(messageWith(Id.hashes, body, Buffer.alloc(8 * 32)))
    const verifier = new TorrentVerifier(torrent.metainfo)
    const [request] = verifier.missingHashes({ start: 0, end: PIECE })
    const fetching = member.swarm.fetchHashes(
      request,
      (hashes) => verifier.takeHashes(request, hashes),
      testSignal(),
    )
    expect((await until(() => source.state.refusal)).message).toContain('hashes')
    member.dial(await memberOf(torrent, 'all'))
    await fetching
    expect(verifier.missingHashes({ start: 0, end: PIECE })).toEqual([])
  })

  test('false metadata drops its peer, 2 GB of it is not asked for, and an honest peer gives it', async () => {
    const torrent = await torrentOf()
    const { info } = torrent.metainfo
    const member = await memberOf(torrent, 'no metadata')
    const fetching = member.swarm.fetchInfo(testSignal())
    const [liar, boaster] = [await puppetAt(member, torrent), await puppetAt(member, torrent)]
    boaster.extended(Extension.hello, { m: { ut_metadata: 9 }, metadata_size: 2e9 })
    liar.extended(Extension.hello, { m: { ut_metadata: 9 }, metadata_size: info.length })
    liar.extended(Extension.metadata, { msg_type: 1, piece: 0, total_size: info.length }, damaged(info, 30))
    expect((await until(() => member.sources[0].state.refusal)).message).toContain('does not match')
    await until(() => member.swarm.failures().some((line) => line.includes('2000000000 bytes')))
    member.dial(await memberOf(torrent, 'all'))
    expect(sha256(await fetching)).toBe(sha256(info))
    expect(boaster.heard(Id.extended).filter(([id]) => id === 9)).toEqual([])
  })
})

test.each([
  ['a message past the limit', Buffer.from('0010000105', 'hex'), 'the limit is 1048576'],
  ['a huge block', message(Id.piece, [0, 0], 200_000), "block's message"],
  ['a piece that the torrent lacks', message(Id.have, [9]), 'piece 9'],
  ['a bitfield with a spare bit set', messageWith(Id.bitfield, Buffer.of(0, 1)), 'piece 15'],
  ['a request that is cut short', message(Id.request, [0, 0]), 'has 8 bytes'],
  ['a request past its piece', message(Id.request, [0, PIECE - 1, 2]), 'it asked for 2 bytes'],
  ['an extension that is no bencode', messageWith(Id.extended, Buffer.from('\0d1:m')), 'cut short'],
  ['an extension past the limit', messageWith(Id.extended, Buffer.alloc(70_000)), 'the limit is 65536'],
  ['a hash request that is cut short', message(Id.hashRequest, [1]), 'has 4 bytes'],
])('%s rules its peer out', async (_, bytes, reason) => {
  const { puppet, source } = await beforePuppet(await torrentOf())
  puppet.link.send(bytes)
  await puppet.link.closed
  expect(source.state.refusal.message).toContain(reason)
})

describe('serving', () => {
  test('each request gets one answer: none is served while choked, past the queue or once cancelled', async () => {
    const torrent = await torrentOf()
    const seed = await memberOf(torrent, 'all', { rate: 1 })
    const puppet = await puppetAt(seed, torrent)
    puppet.say(Id.request, 1, 0, BLOCK)
    puppet.say(Id.interested)
    puppet.say(Id.request, 2, 0, BLOCK)
    await until(() => puppet.heard(Id.unchoke).length > 0)
    for (let count = 0; count < QUEUE_LENGTH + 10; count++) puppet.say(Id.request, 3, 0, BLOCK)
    puppet.say(Id.cancel, 2, 0, BLOCK)
    const rejected = () => puppet.heard(Id.reject).map((body) => readBlockPlace(body).piece)
    await until(() => rejected().includes(2))
    expect([rejected(), puppet.heard(Id.piece)]).toEqual([[1, ...Array(10).fill(3), 2], []])
  })

  test('a peer that does not read is sent little', async () => {
    const torrent = await torrentOf()
    const seed = await memberOf(torrent, 'all')
    const [deaf, other] = [await puppetAt(seed, torrent), await memberOf(torrent, 'nothing')]
    deaf.link.setPaused(true)
    deaf.say(Id.interested)
    for (let count = 0; count < QUEUE_LENGTH; count++) deaf.say(Id.request, 0, 0, PIECE)
    other.dial(seed)
    await read(await other.offering(), 0, PIECE)
    expect(seed.uploaded.total).toBeLessThan((QUEUE_LENGTH * PIECE) / 4)
  })

  test('a caller in the clear is turned away where encryption is required, as is one for another torrent', async () => {
    const [torrent, another] = [await torrentOf(), await torrentOf('v1', [1])]
    const strict = await memberOf(torrent, 'all', { encryption: 'required' })
    await expect(puppetAt(strict, torrent)).rejects.toThrow('closed the connection')
    await expect(puppetAt(await memberOf(torrent, 'all'), another)).rejects.toThrow('closed the connection')
  })

  test('callers that say nothing keep nobody out', async () => {
    const torrent = await torrentOf()
    const seed = await memberOf(torrent, 'all')
    const silent = Array.from({ length: MAX_STRANGERS + 1 }, () => connect(seed.address).resume())
    onTestFinished(() => silent.forEach((socket) => socket.destroy()))
    await Promise.any(silent.map((socket) => once(socket, 'close')))
    const puppet = await puppetAt(seed, torrent)
    await until(() => puppet.heard(Id.haveAll).length > 0)
  })
})

test('PEX carries both families, and only so many', () => {
  const many = Array.from({ length: 300 }, (_, port) => ({ host: '192.0.2.1', port, flags: 0 }))
  const peers = readPex(writePex([{ host: '2001:db8::1', port: 6881, flags: 2 }, ...many], []))
  expect([peers.length, peers[7], peers.at(-1)]).toEqual([
    MAX_PEX_PEERS + 1,
    { host: '192.0.2.1', port: 7 },
    { host: '2001:db8::1', port: 6881 },
  ])
})

describe('choking', () => {
  function crowd(count) {
    const choker = new Choker()
    const peers = Array.from({ length: count }, () => {
      const uploader = { isChoking: true, setChoking: (isChoking) => (uploader.isChoking = isChoking) }
      const peer = { isInterested: true, requester: { meter: { total: 0 } }, uploader }
      choker.add(peer)
      choker.fill()
      return peer
    })
    const served = () => peers.flatMap(({ uploader }, at) => (uploader.isChoking ? [] : [at]))
    return { choker, peers, served }
  }

  test('a free slot is given at once', () => {
    const { choker, peers, served } = crowd(UPLOAD_SLOTS + 2)
    expect(served()).toEqual([0, 1, 2, 3, 4, 5, 6, 7])
    peers[0].isInterested = false
    choker.fill()
    expect(served()).toEqual([1, 2, 3, 4, 5, 6, 7, 8])
  })

  test('a seed serves everyone in turn', () => {
    const { choker, served } = crowd(3 * UPLOAD_SLOTS)
    const turns = [0, 1, 2].flatMap(() => (choker.nextRound(), served()))
    expect(new Set(turns).size).toBe(3 * UPLOAD_SLOTS)
  })

  test('those that give most keep their slots, and the last slot goes round the rest', () => {
    const { choker, peers, served } = crowd(12)
    const lucky = new Set()
    for (let round = 0; round < 18; round++) {
      peers.forEach(({ requester }, at) => (requester.meter.total += at))
      choker.nextRound()
      expect(served().slice(1)).toEqual([5, 6, 7, 8, 9, 10, 11])
      lucky.add(served()[0])
    }
    expect(lucky.size).toBe(5)
  })
})
