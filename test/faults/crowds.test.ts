// The limits of docs/limits.md that it takes a crowd to pass.
import { once } from 'node:events'
import { mkdirSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { multiaddr } from '@multiformats/multiaddr'
import { Key } from 'interface-datastore'
import { expect, onTestFinished, test } from 'vitest'
import { HubStore } from '../../src/net/peer/hub/store.js'
import { startHub } from '../../src/net/peer/hub/hub.js'
import { parseContacts } from '../../src/net/peer/network.js'
import { startDaemon } from '../support/fixtures.js'
import { greet, speaking } from '../support/peers.js'
import { until } from '../support/process.js'
import { never } from '../support/trees.js'
import { fetched, LOOPBACK, mirrorOf, newClient, published } from '../support/world.js'

const numbers = (count) => Array.from({ length: count }, (_, n) => n)

test('40 peers are used for one file, and an idle one makes room for the next', async () => {
  const file = await published(9)
  const referrals = []
  for (let count = 0; count < 40; count++) {
    const [{ id, addresses }] = parseContacts([await speaking(file, () => {})], 'peer')
    referrals.push({ id, addresses: [addresses[0].text] })
  }
  const first = await speaking(file, async ({ say }) => {
    for (const peers of [referrals.slice(0, 20), referrals.slice(20)]) await say({ peers })
  })
  const sources = []
  const connected = []
  const network = await newClient().network()
  network.join(file.urn, [first], (source) => {
    sources.push(source)
    connected.push(sources.filter(({ isConnected }) => isConnected).length)
  })
  await sources[0].connect()
  await until(() => sources.length === 41, 'all peers', 120_000)
  expect(Math.max(...connected)).toBe(40)
})

test('512 sessions are served, and an idle one makes room for the next', async () => {
  const file = await published(9)
  const seeder = newClient()
  await seeder.seed(file.path)
  const [contact] = parseContacts(seeder.addresses(), 'peer')
  // A connection carries 64 sessions at most.
  const visitors = await Promise.all(numbers(9).map(() => newClient().network()))
  const connections = await Promise.all(visitors.map((visitor) => visitor.connect(contact, never)))
  const visit = (n) => greet(visitors[n], connections[n], file)
  const sessions = []
  for (const n of numbers(8)) sessions.push(...(await Promise.all(numbers(64).map(() => visit(n)))))
  const open = () => sessions.filter(({ channel }) => channel.isOpen).length
  expect([sessions.every(({ reply }) => reply.welcome), open()]).toEqual([true, 512])
  await until(async () => {
    const { channel, reply } = await visit(8)
    if (reply.welcome) return true
    expect(reply.done.outcome).toBe('BUSY')
    channel.close()
    await sleep(500)
  })
  await until(() => open() < 512)
  expect(open()).toBe(511)
})

test('a hub keeps 500,000 provider records and no value record, and a lookup reads only its own', async () => {
  const store = new HubStore()
  const keyOf = (file, peer) => new Key(`/dht/provider/${file}/${peer}`)
  const value = new Uint8Array(6)
  const keysIn = async (pairs) => {
    const keys = []
    for await (const { key } of pairs) keys.push(key.toString())
    return keys
  }
  const under = (prefix) => keysIn(store.query({ prefix }))
  for (let n = 0; n < 500_000; n++) store.put(keyOf(`f${n >> 1}`, `p${n % 10}`), value)
  for (const key of [keyOf('late', 'a'), new Key('/dht/record/x'), new Key('/peers/a')]) store.put(key, value)
  expect([await under('/dht/provider/late'), await under('/dht/record'), await under('/peers/')]).toEqual([
    [],
    [],
    ['/peers/a'],
  ])
  expect(await keysIn(store._all({ prefix: '/dht/provider/f1' }))).toEqual([
    '/dht/provider/f1/p2',
    '/dht/provider/f1/p3',
  ])
  store.delete(keyOf('f1', 'p2'))
  for (const peer of ['a', 'b']) store.put(keyOf('late', peer), value)
  expect(await under('/dht/provider/late')).toEqual(['/dht/provider/late/a'])
  store.forget('p3')
  expect([await under('/dht/provider/f1'), (await under('/dht/provider')).length]).toEqual([[], 450_000])
})

test('the daemon lists the last 1,000 stopped downloads', async () => {
  const daemon = await startDaemon({ flags: ['-j', '1'] })
  const url = (await mirrorOf({})).urlOf('gone')
  const files = numbers(1001).map((n) => `<file name="${n}"><url>${url}</url></file>`)
  const gids = await daemon.call(
    'aria2.addMetalink',
    btoa(`<metalink xmlns="urn:ietf:params:xml:ns:metalink">${files.join('')}</metalink>`),
  )
  const counts = async () => {
    const { numStopped, numStoppedTotal } = await daemon.call('aria2.getGlobalStat')
    return `${numStopped} of ${numStoppedTotal}`
  }
  await until(async () => (await counts()) === '1000 of 1001', 'the downloads to end', 240_000)
  expect((await daemon.call('aria2.tellStopped', 0, 2000, ['gid'])).map(({ gid }) => gid)).toEqual(
    gids.slice(1),
  )
})

test('the daemon refuses folder 257', async () => {
  const daemon = await startDaemon()
  const seed = (n) => {
    mkdirSync(join(daemon.dir, `${n}`))
    return daemon.call('rootget.seed', join(daemon.dir, `${n}`))
  }
  for (const n of numbers(256)) await seed(n)
  await expect(seed(256)).rejects.toThrow('at most 256 folders')
})

test('the daemon drops connection 257', async () => {
  const { port } = await startDaemon()
  const sockets = []
  onTestFinished(() => sockets.forEach((socket) => socket.destroy()))
  for (let count = 0; count <= 256; count++) {
    sockets.push(
      connect(port, '127.0.0.1')
        .on('error', () => {})
        .resume(),
    )
    await once(sockets.at(-1), 'connect')
  }
  await until(() => sockets.at(-1).closed)
  expect(sockets.filter((socket) => socket.closed)).toHaveLength(1)
})

test('a node reaches 256 peers through one hub, and no more', async () => {
  const hub = await startHub({ listen: [LOOPBACK] })
  onTestFinished(() => hub.stop())
  const [near, far] = [newClient({ bootstrap: hub.addresses() }), newClient({ bootstrap: hub.addresses() })]
  await Promise.all([near.listen(), far.listen()])
  const relayed = (client) => until(() => client.addresses().find((each) => each.includes('p2p-circuit')))
  const [address] = await Promise.all([relayed(far), relayed(near)])
  const { libp2p } = await near.network()
  // Each forced dial takes a circuit of its own, as another peer would.
  const dial = () => libp2p.dial(multiaddr(address), { force: true })
  const circuits = []
  for (let count = 0; count < 256; count++) circuits.push(await dial())
  await expect(dial()).rejects.toThrow(/stream/i)
  expect(new Set(circuits.filter(({ status, direct }) => status === 'open' && !direct)).size).toBe(256)
})

test('a node that has heard of 60 seeders still asks its hub', async () => {
  const hub = await startHub({ listen: [LOOPBACK] })
  onTestFinished(() => hub.stop())
  const [popular, bootstrap] = [await published(1000), hub.addresses()]
  for (let count = 0; count < 60; count++) await newClient({ bootstrap }).seed(popular.path)
  const [client, seeder] = [newClient({ bootstrap }), newClient({ bootstrap })]
  await fetched(popular.data, [popular.urn], { client, peerTimeoutMs: 60_000 })
  // A query starts at the 20 entries of the routing table that are closest to the file's key.
  for (const n of numbers(12)) {
    const { data, path, urn } = await published(2000 + n)
    await seeder.seed(path)
    await fetched(data, [urn], { client, peerTimeoutMs: 20_000 })
  }
})
