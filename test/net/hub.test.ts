// A hub over hours, and with many comings and goings.
import { join } from 'node:path'
import { setImmediate } from 'node:timers/promises'
import { RELAY_V2_HOP_CODEC } from '@libp2p/circuit-relay-v2'
import { multiaddr } from '@multiformats/multiaddr'
import { expect, onTestFinished, test, vi } from 'vitest'
import { startHub } from '../../src/net/peer/hub/hub.js'
import { parseContacts } from '../../src/net/peer/network.js'
import { tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { never } from '../support/trees.js'
import { fetched, KiB, LOOPBACK, newClient, published } from '../support/world.js'

/** A HopMessage of that type, after its length. */
const RESERVE = Uint8Array.of(2, 8, 0)

async function hubOf(options?) {
  const hub = await startHub({ listen: [LOOPBACK], ...options })
  onTestFinished(() => hub.stop())
  return hub.addresses()
}

const relayedAddress = (client) =>
  until(() => client.addresses().find((address) => address.includes('p2p-circuit')), 'a relay', 20_000)

test('after more than an hour, a hub still finds a seeder, and hears of its new files', async () => {
  const [first, second, bootstrap] = [await published(KiB), await published(2 * KiB), await hubOf()]
  const seeder = newClient({ bootstrap })
  const find = ({ data, urn }) =>
    fetched(data, [urn], { client: newClient({ bootstrap }), peerTimeoutMs: 20_000 })
  await seeder.seed(first.path)
  await find(first)
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 70 * 60_000, shouldAdvanceTime: true })
  onTestFinished(() => void vi.useRealTimers())
  await find(first)
  await seeder.seed(second.path)
  await find(second)
})

test('a node forgets the peers that have left, and only those', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] })
  onTestFinished(() => void vi.useRealTimers())
  const clients = [newClient(), newClient(), newClient()]
  const [node, stays, leaves] = await Promise.all(
    clients.map(async (client) => (await client.network()).libp2p),
  )
  const network = await clients[0].network()
  for (const client of clients.slice(1))
    await network.connect(parseContacts(client.addresses(), 'peer')[0], never)
  await clients[2].close()
  await until(() => node.getPeers().length === 1)
  for (const { peerId } of [stays, leaves]) await until(() => node.peerStore.has(peerId))
  vi.advanceTimersByTime(30 * 60_000)
  await until(async () => !(await node.peerStore.has(leaves.peerId)))
  expect(await node.peerStore.has(stays.peerId)).toBe(true)
})

test("a node that leaves gives up its place at the hub's relay, and one that was refused gets it", async () => {
  const bootstrap = await hubOf({ maxReservations: 1 })
  const [first, second] = [newClient({ bootstrap }), newClient({ bootstrap })]
  await first.listen()
  await relayedAddress(first)
  await second.listen()
  expect(second.addresses().join()).not.toContain('p2p-circuit')
  await first.close()
  expect(await relayedAddress(second)).toContain(bootstrap[0])
})

test('a seeder is found and relayed again after its hub has restarted', async () => {
  const [{ data, path, urn }, identityPath] = [await published(KiB), join(tempFolder(), 'identity')]
  const hub = await startHub({ listen: [LOOPBACK], identityPath })
  const bootstrap = hub.addresses()
  const seeder = newClient({ bootstrap })
  await seeder.seed(path)
  await relayedAddress(seeder).finally(() => hub.stop())
  await until(() => !seeder.addresses().join().includes('p2p-circuit'))
  await hubOf({ listen: [bootstrap[0].split('/p2p/')[0]], identityPath })
  await fetched(data, [urn], { peers: [await relayedAddress(seeder)] })
  await fetched(data, [urn], { client: newClient({ bootstrap }), peerTimeoutMs: 20_000 })
})

test('files are found along a chain of hubs, wherever their keys fall', async () => {
  const first = await hubOf()
  const third = await hubOf({ bootstrap: await hubOf({ bootstrap: first }) })
  const seeder = newClient({ bootstrap: first })
  for (let count = 0; count < 6; count++) {
    const { data, path, urn } = await published(KiB + count)
    await seeder.seed(path)
    await fetched(data, [urn], { client: newClient({ bootstrap: third }) })
  }
})

test('a node has a place at the relay of each of its hubs', async () => {
  const [hubs, notes] = [[await hubOf(), await hubOf(), await hubOf()].map(([address]) => address), []]
  const client = newClient({ bootstrap: hubs, onNote: (text) => notes.push(text) })
  await client.listen()
  await until(() => hubs.every((hub) => client.addresses().some((address) => address.startsWith(hub))))
  expect(notes).toEqual([])
})

test("a node that renews its place at the hub's relay keeps it", async () => {
  const timers = []
  const timeout = AbortSignal.timeout.bind(AbortSignal)
  const spy = vi.spyOn(AbortSignal, 'timeout').mockImplementation((ms) => {
    if (ms < 3_600_000) return timeout(ms)
    timers.push(new AbortController())
    return timers.at(-1).signal
  })
  onTestFinished(() => spy.mockRestore())
  const [{ data, path, urn }, bootstrap] = [await published(KiB), await hubOf()]
  const seeder = newClient({ bootstrap })
  await seeder.seed(path)
  const address = await relayedAddress(seeder)
  const { libp2p } = await seeder.network()
  for (let renewals = 0; renewals < 2; renewals++) {
    const stream = await libp2p.dialProtocol(multiaddr(bootstrap[0]), RELAY_V2_HOP_CODEC)
    stream.send(RESERVE)
    await stream[Symbol.asyncIterator]().next()
  }
  // The terms of the reservation and of its first renewal run out.
  for (const timer of timers.slice(0, 2)) timer.abort()
  await fetched(data, [urn], { peers: [address] })
})

test('a node with many streams on one connection stops without a warning', async () => {
  const warn = vi.fn()
  process.on('warning', warn)
  onTestFinished(() => void process.off('warning', warn))
  const [[address], client] = [await hubOf(), newClient()]
  const connection = await (await client.network()).connect(parseContacts([address], 'peer')[0], never)
  const streams = []
  while (streams.length < 20) streams.push(await connection.newStream(RELAY_V2_HOP_CODEC))
  // More than a window each, so that all still have something to send.
  for (const stream of streams) stream.send(new Uint8Array(2048 * KiB))
  await client.close()
  await setImmediate()
  expect(warn).not.toHaveBeenCalled()
})
