// Every node here is given an entry point on loopback: without one it would call the public routers.
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { expect, onTestFinished, test } from 'vitest'
import { Dht } from '../../src/net/torrent/dht/dht.js'
import { MAX_PACKET_BYTES, screened } from '../../src/net/torrent/dht/packet.js'
import { decode, encode } from '../../src/torrent/bencode.js'
import { deferred } from '../../src/util/async.js'
import { until } from '../support/process.js'
import { announcer, compact } from '../support/trackers.js'

const ID = Buffer.alloc(20, 7)

/** A node that answers each query with `fields`, once `gate` has opened. */
async function fakeNode({ fields = {}, gate = Promise.resolve() } = {}) {
  const queries: string[] = []
  const replies = []
  let isOpen = true
  const socket = createSocket('udp4').on('message', async (packet, from) => {
    const message = decode(packet)
    if (!message.has('q')) return void replies.push(message)
    queries.push(String(message.get('q')))
    await gate
    const r = { id: Buffer.alloc(20, port % 251), token: 'tk', ...fields }
    if (isOpen) socket.send(encode({ t: message.get('t'), y: 'r', r }), from.port, from.address)
  })
  await once(socket.bind(0, '127.0.0.1'), 'listening')
  const { port } = socket.address()
  onTestFinished(() => {
    isOpen = false
    socket.close()
  })
  return { socket, queries, replies, port, address: `127.0.0.1:${port}` }
}

async function node(entryPoint: string, port = 0) {
  const dht = await Dht.start({ port, host: '127.0.0.1', entryPoints: [entryPoint] })
  onTestFinished(() => dht.stop())
  return dht
}

test('two nodes find each other through a third, by either hash of a hybrid', async () => {
  const hub = await node((await fakeNode()).address)
  const v2 = 'cd'.repeat(32)
  const seeder = announcer({ port: 7001, hashes: { v1: 'ab'.repeat(20), v2 } })
  const leecher = announcer({ port: 7002, hashes: { v2 }, isHungry: true })
  for (const { announcing } of [seeder, leecher]) (await node(`localhost:${hub.port}`)).join(announcing, [])
  const found = await until(() => leecher.found.find(({ port }) => port === 7001))
  expect(found).toEqual({ host: '127.0.0.1', port: 7001, kind: 'dht', isPrivate: true })
})

test("a torrent's own nodes are a way in, unless a public source named private ones", async () => {
  const [entry, named, hidden] = await Promise.all([fakeNode(), fakeNode(), fakeNode()])
  const dht = await node(entry.address)
  dht.join(announcer().announcing, [hidden.address], true)
  dht.join(announcer().announcing, ['nonsense', named.address])
  await until(() => named.queries.length)
  expect(hidden.queries).toEqual([])
})

test('a torrent that leaves during its lookup, as a private one does, is never announced', async () => {
  const gate = deferred()
  const entry = await fakeNode({ gate: gate.promise, fields: { values: [compact('127.0.0.1', 9)] } })
  const dht = await node(entry.address)
  const [secret, open] = [announcer(), announcer({ hashes: { v1: 'ef'.repeat(20) } })]
  const leave = dht.join(secret.announcing, [])
  await until(() => entry.queries.includes('get_peers'))
  leave()
  gate.resolve()
  dht.join(open.announcing, [])
  await until(() => entry.queries.includes('announce_peer') && open.found.length)
  expect(entry.queries.filter((name) => name === 'announce_peer')).toHaveLength(1)
  expect(secret.found).toEqual([])
})

test('private nodes and peers are taken only from a private node', () => {
  const peers = [compact('10.0.0.1', 1), compact('8.8.8.8', 2), compact('127.0.0.1', 3)]
  const reply = (values) =>
    encode({
      t: 'aa',
      y: 'r',
      r: { id: ID, values, nodes: Buffer.concat(values.flatMap((one) => [ID, one])) },
    })
  expect(screened(reply(peers), '1.1.1.1')).toEqual(reply([peers[1]]))
  expect(screened(reply(peers), '192.168.0.2')).toEqual(reply(peers))
})

test('malformed queries get no answer, and the node lives on', async () => {
  const other = await fakeNode()
  const dht = await node(other.address)
  const query = (t, q, a) => encode({ t, y: 'q', q, a: { id: ID, ...a } })
  for (const packet of [
    query('1', 'announce_peer', { info_hash: ID, port: 1, token: 5 }),
    query('2', 'find_node', { target: 5 }),
    query('3', 'put', { v: 1, token: [] }),
    query('4', 'ping', { padding: 'x'.repeat(MAX_PACKET_BYTES) }),
    Buffer.from('d1:y1:q'),
    query('a long one', 'ping', {}),
  ])
    other.socket.send(packet, dht.port, '127.0.0.1')
  await until(() => other.replies.length)
  expect(other.replies.map((reply) => String(reply.get('t')))).toEqual(['a long one'])
})

test('a port that is taken gives way to another', async () => {
  const other = await fakeNode()
  expect((await node(other.address, other.port)).port).not.toBe(other.port)
})

test('an entry point without a port is refused', async () => {
  await expect(node('localhost')).rejects.toThrow(/"localhost" is not HOST:PORT/)
})
