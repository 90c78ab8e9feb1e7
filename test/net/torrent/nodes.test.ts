// BitTorrent nodes of ours against each other, over loopback.
import { hash } from 'node:crypto'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { describe, expect, onTestFinished, test } from 'vitest'
import { TorrentNode } from '../../../src/net/torrent/node.js'
import { KeyPair } from '../../../src/net/torrent/wire/mse.js'
import { Rc4 } from '../../../src/net/torrent/wire/rc4.js'
import { deferred } from '../../../src/util/async.js'
import { InterruptedError } from '../../../src/util/errors.js'
import { TorrentVerifier } from '../../../src/verify/torrent/verifier.js'
import { randomData, sha256 } from '../../support/data.js'
import { until } from '../../support/process.js'
import { dataOf, memberOf, PIECE, read, testSignal, torrentOf } from '../../support/torrent-wire.js'

async function pair(torrent, seedOptions?, options?) {
  const seed = await memberOf(torrent, 'all', seedOptions)
  const leecher = await memberOf(torrent, 'nothing', options)
  leecher.dial(seed)
  return { seed, leecher, source: await leecher.offering() }
}

const expectRange = async (source, { bytes }, start = 0, end = bytes.length) =>
  expect(sha256(await read(source, start, end))).toBe(sha256(bytes.subarray(start, end)))

describe('a peer as a source', () => {
  test.each(['v1', 'v2', 'hybrid'])(
    'gives all of a %s torrent, and is asked for no padding',
    async (kind) => {
      const torrent = await torrentOf(kind)
      const { seed, source } = await pair(torrent)
      expect(source).toMatchObject({ kind: 'peer', label: `127.0.0.1:${seed.address.port}` })
      expect(source.state).toMatchObject({ live: true, pipelined: true, transport: 'direct' })
      expect(await source.describe(testSignal())).toEqual({ size: torrent.metainfo.size })
      await expectRange(source, torrent)
      expect(seed.uploaded.total).toBe(8 * PIECE + 707)
    },
  )

  test('gives any ranges at once, also the same twice, and one that is all padding', async () => {
    const torrent = await torrentOf('hybrid')
    const { source } = await pair(torrent)
    const ranges = [
      [0, 1],
      [0, 2 * PIECE],
      [0, 2 * PIECE],
      [PIECE - 1, 7 * PIECE + 1],
      [5 * PIECE + 100, 6 * PIECE],
    ]
    await Promise.all(ranges.map((range) => expectRange(source, torrent, ...range)))
  })

  test('writes nothing while its sink is full', async () => {
    const torrent = await torrentOf('v2', [64 * PIECE + 1, 9])
    const { source } = await pair(torrent)
    const chunks = []
    let [isFull, overruns] = [false, 0]
    const sink = {
      write(chunk) {
        if (isFull) overruns++
        isFull = chunks.push(Buffer.from(chunk)) % 5 === 1
        return !isFull
      },
      async drained() {
        for (let turns = 0; turns < 20; turns++) await nextTurn()
        isFull = false
      },
      alive() {},
    }
    await source.fetch({ range: { start: 0, end: Infinity }, sink, signal: testSignal() })
    expect([overruns, sha256(Buffer.concat(chunks))]).toEqual([0, sha256(torrent.bytes)])
  })

  test('a cancelled fetch rejects though its sink never drains, writes no more, and harms no other', async () => {
    const torrent = await torrentOf()
    const { source } = await pair(torrent)
    const cancel = new AbortController()
    let writes = 0
    const sink = { write: () => ++writes < 0, drained: () => deferred().promise, alive() {} }
    const fetching = source.fetch({ range: { start: 0, end: Infinity }, sink, signal: cancel.signal })
    await until(() => writes)
    cancel.abort()
    await expect(fetching).rejects.toBeInstanceOf(InterruptedError)
    await expectRange(source, torrent)
    expect(writes).toBe(1)
  })

  test('holds what the peer has come by, and refuses the rest', async () => {
    const torrent = await torrentOf()
    const [first, second] = [
      await memberOf(torrent, [{ start: 0, end: PIECE }]),
      await memberOf(torrent, 'nothing'),
    ]
    first.dial(second)
    const source = await second.offering()
    await expect(read(source, PIECE, 2 * PIECE)).rejects.toMatchObject({ kind: 'not-held' })
    first.data.gain({ start: PIECE, end: 3 * PIECE })
    await until(() => source.state.holds.bytes === 3 * PIECE)
    await expectRange(source, torrent, 0, 3 * PIECE)
    first.data.lose({ start: 0, end: PIECE })
    await expect(read(source, 0, PIECE)).rejects.toMatchObject({ kind: 'busy' })
  })

  test('stays one source when its peer goes and comes back, and holds nothing meanwhile', async () => {
    const torrent = await torrentOf()
    const { seed, leecher, source } = await pair(torrent)
    await seed.node.stop()
    await until(() => leecher.swarm.failures().some((line) => line.includes('refused')))
    expect(source.state.holds.bytes).toBe(0)
    await expect(read(source, 0, 1)).rejects.toMatchObject({ kind: 'network' })
    await memberOf(torrent, 'all', { listen: source.label })
    await expectRange(await leecher.offering(), torrent)
    expect(leecher.sources).toHaveLength(1)
  })

  test('closing it does not stop uploads to its peer', async () => {
    const torrent = await torrentOf()
    const { seed, source } = await pair(torrent)
    seed.sources[0].close()
    await expectRange(source, torrent)
  })
})

describe('uploads', () => {
  test('keep to their limit', async () => {
    const torrent = await torrentOf()
    const { source } = await pair(torrent, { rate: 16 * PIECE })
    const startedAt = performance.now()
    await expectRange(source, torrent, 0, 5 * PIECE)
    expect(performance.now() - startedAt).toBeGreaterThan(240)
  })

  test('can be off, and then nothing is offered', async () => {
    const torrent = await torrentOf()
    const [mute, other] = [
      await memberOf(torrent, 'all', { uploads: false }),
      await memberOf(torrent, 'no metadata'),
    ]
    other.dial(mute)
    await until(() => other.swarm.peers()[0]?.client)
    expect(other.swarm.peers()).toMatchObject([{ isSeed: false, isChoking: true }])
    expect(other.swarm.failures()).toEqual([expect.stringContaining('does not offer the metadata')])
  })
})

describe('encryption', () => {
  const required = { encryption: 'required' }

  test.each([
    ['the caller', {}, required],
    ['the one called', required, {}],
  ])('is used when %s insists', async (_, seedOptions, options) => {
    const torrent = await torrentOf('v2')
    await expectRange((await pair(torrent, seedOptions, options)).source, torrent)
  })

  test('a key or a secret that starts with a zero keeps its 96 bytes', () => {
    const other = new KeyPair(randomData(20))
    const first = (isMeant) => {
      for (let secret = 1; ; secret++) {
        const keys = new KeyPair(Buffer.of(secret >> 8, secret & 255))
        if (isMeant(keys)) return keys
      }
    }
    for (const keys of [
      first((k) => k.publicKey[0] === 0),
      first((k) => k.sharedWith(other.publicKey)[0] === 0),
    ]) {
      const shared = keys.sharedWith(other.publicKey)
      expect([keys.publicKey.length, shared.length, shared]).toEqual([
        96,
        96,
        other.sharedWith(keys.publicKey),
      ])
    }
  })

  test("RC4 gives RFC 6229's stream", () => {
    const stream = new Rc4(Buffer.from('0102030405', 'hex')).apply(Buffer.alloc(16))
    expect(stream.toString('hex')).toBe('b2396305f03dc027ccc3524a0a1118a8')
  })
})

describe('magnets', () => {
  test.each([
    ['v2', 'v2'],
    ['hybrid', 'v2'],
  ])(
    'a %s torrent known by its %s hash gives its metadata, its hashes and its data',
    async (kind, version) => {
      const torrent = await torrentOf(kind)
      const seed = await memberOf(torrent, 'all')
      const leecher = await memberOf(torrent, 'no metadata', {
        hashes: { [version]: torrent.hashes[version] },
      })
      leecher.dial(seed)
      expect(sha256(await leecher.swarm.fetchInfo(testSignal()))).toBe(torrent.hashes.v2)
      const verifier = new TorrentVerifier({ ...torrent.metainfo, pieces: undefined })
      const requests = verifier.missingHashes({ start: 0, end: verifier.size })
      expect(requests).toHaveLength(2)
      for (const request of requests)
        await leecher.swarm.fetchHashes(
          request,
          (hashes) => verifier.takeHashes(request, hashes),
          testSignal(),
        )
      leecher.swarm.start(dataOf(torrent))
      const { bad } = await verifier.verify(0, await read(await leecher.offering(), 0, verifier.size))
      expect([bad, leecher.sources.length]).toEqual([[], 1])
    },
  )

  test('a hybrid known only by its v1 hash gives its data, and then answers to its v2 hash too', async () => {
    const torrent = await torrentOf('hybrid')
    const { v1, v2 } = torrent.hashes
    const leecher = await memberOf(torrent, 'no metadata', { hashes: { v1 } })
    leecher.dial(await memberOf(torrent, 'all'))
    await leecher.swarm.fetchInfo(testSignal())
    leecher.swarm.start(dataOf(torrent))
    await expectRange(await leecher.offering(), torrent)
    const late = await memberOf(torrent, 'no metadata', { hashes: { v2 } })
    late.dial(leecher)
    expect(sha256(await late.swarm.fetchInfo(testSignal()))).toBe(v2)
  })

  test('14 MB of metadata comes, by way of a peer that had none at first', async () => {
    const small = await torrentOf()
    const info = randomData(14e6)
    const torrent = { ...small, metainfo: { ...small.metainfo, info, v1: hash('sha1', info) } }
    torrent.hashes = { v1: torrent.metainfo.v1 }
    const [middle, last] = [await memberOf(torrent, 'no metadata'), await memberOf(torrent, 'no metadata')]
    last.dial(middle)
    await until(() => last.swarm.peers()[0]?.client)
    middle.dial(await memberOf(torrent, 'all'))
    const [, fetched] = await Promise.all([middle, last].map(({ swarm }) => swarm.fetchInfo(testSignal())))
    expect(info.equals(fetched)).toBe(true)
  })
})

describe('who is dialled', () => {
  test('a private address only if the user or a private referrer names it, and a name only if the user does', async () => {
    const torrent = await torrentOf()
    const leecher = await memberOf(torrent, 'nothing')
    const [hidden, open] = [await memberOf(torrent, 'all'), await memberOf(torrent, 'all')]
    for (const kind of ['tracker', 'dht', 'pex'])
      leecher.swarm.add(hidden.address, { kind, isPrivate: false })
    leecher.swarm.add({ ...hidden.address, host: '::ffff:127.0.0.1' }, { kind: 'dht', isPrivate: false })
    leecher.swarm.add({ ...hidden.address, host: 'localhost' }, { kind: 'tracker', isPrivate: true })
    leecher.swarm.add(open.address, { kind: 'tracker', isPrivate: true })
    await expectRange(await leecher.offering(), torrent)
    expect([hidden.sources.length, leecher.swarm.failures()]).toEqual([0, []])
  })

  test('once a magnet turns out private, the peers of the DHT are dropped, and no more are taken', async () => {
    const torrent = await torrentOf('v1', [PIECE], true)
    const leecher = await memberOf(torrent, 'no metadata')
    const seeds = [
      await memberOf(torrent, 'all'),
      await memberOf(torrent, 'all'),
      await memberOf(torrent, 'all'),
    ]
    leecher.swarm.add(seeds[0].address, { kind: 'dht', isPrivate: true })
    await leecher.swarm.fetchInfo(testSignal())
    leecher.swarm.add(seeds[1].address, { kind: 'pex', isPrivate: true })
    leecher.swarm.add(seeds[2].address, { kind: 'tracker', isPrivate: true })
    await until(() => leecher.sources.length > 1 && seeds[0].swarm.peers().length === 0)
    expect(leecher.swarm.peers()).toMatchObject([seeds[2].address])
  })

  test('not the node itself, and not twice when two dial each other', async () => {
    const torrent = await torrentOf()
    const [first, second] = [await memberOf(torrent, 'all'), await memberOf(torrent, 'nothing')]
    first.dial(second)
    second.dial(first)
    second.dial(second)
    await until(() => second.swarm.failures().some((line) => line.includes('this node itself')))
    await expectRange(await second.offering(), torrent)
    expect([first.swarm.peers().length, second.swarm.peers().length, second.sources.length]).toEqual([
      1, 1, 1,
    ])
  })

  test('no more peers than the limit, and the next when one leaves', async () => {
    const torrent = await torrentOf()
    const leecher = await memberOf(torrent, 'nothing', { maxPeers: 1 })
    const seeds = [await memberOf(torrent, 'all'), await memberOf(torrent, 'all')]
    seeds.forEach(leecher.dial)
    await expectRange(await leecher.offering(), torrent)
    expect(seeds[1].sources).toEqual([])
    leecher.data.gain({ start: 0, end: torrent.metainfo.size })
    await until(() => seeds[1].sources.length > 0)
  })
})

test('a node takes the first free of its ports, and names an address that it cannot have', async () => {
  const first = await TorrentNode.start({ listen: '127.0.0.1:0' })
  const second = await TorrentNode.start({ ports: [first.port] })
  onTestFinished(() => Promise.all([first.stop(), second.stop()]))
  expect(second.port).not.toBe(first.port)
  const listen = `127.0.0.1:${first.port}`
  await expect(TorrentNode.start({ listen })).rejects.toThrow(`${listen}: the address is in use`)
  await expect(TorrentNode.start({ listen: '6881' })).rejects.toThrow('give HOST:PORT')
})
