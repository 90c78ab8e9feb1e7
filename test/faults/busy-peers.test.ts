// Real libp2p nodes on loopback, under load and limits.
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { sharedAbort } from '../../src/util/async.js'
import { hubOf, seederOf } from '../support/nodes.js'
import { until } from '../support/process.js'
import { begin, fetched, KiB, MiB, newClient, published } from '../support/world.js'

test('three full seeds send at most 1.05 copies, and each is used', async () => {
  const file = await published(48 * MiB)
  const seeders = await Promise.all([1, 2, 3].map(() => seederOf(file, { uploadLimit: 20 * MiB })))
  const { receivedBytes, sources } = await fetched(file.data, [
    file.link,
    ...seeders.map(({ address }) => address),
  ])
  expect(receivedBytes / file.size).toBeLessThanOrEqual(1.05)
  expect(sources.map(({ bytes }) => bytes > 0)).toEqual([true, true, true])
})

test('a slow reader holds a peer back, and 200 requests share one connection', async () => {
  const file = await published(64 * MiB)
  const { seeding, address } = await seederOf(file)
  const client = newClient()
  const stream = client.stream((await client.resolve(seeding.link()))[0])
  await until(() => stream.status().completedBytes > 15 * MiB)
  await sleep(300)
  expect(seeding.uploadedBytes).toBeLessThan(32 * MiB)
  expect(Buffer.concat(await stream.readable.toArray()).equals(file.data)).toBe(true)

  const network = await client.network()
  const source = await new Promise((resolve) => network.join(file.urn, [address], resolve))
  const answers = Array.from({ length: 200 }, async (_, n) => {
    const chunks = []
    const sink = {
      write: (chunk) => chunks.push(Buffer.from(chunk)) > 0,
      drained: async () => {},
      alive() {},
    }
    await source.fetch({
      range: { start: n * 999, end: (n + 1) * 999 },
      sink,
      signal: new AbortController().signal,
    })
    return Buffer.concat(chunks)
  })
  expect(Buffer.concat(await Promise.all(answers))).toEqual(file.data.subarray(0, 199_800))
  expect(network.libp2p.getConnections()).toHaveLength(1)
})

test('twenty peers from one address all get the file', async () => {
  const file = await published(300 * KiB)
  const { seeding } = await seederOf(file)
  await Promise.all(Array.from({ length: 20 }, () => fetched(file.data, [seeding.link()])))
}, 180_000)

test('a relay carries a whole download, and one with limits is called so and blamed for nothing', async () => {
  const file = await published(6 * MiB)
  const relayed = async (limits) => {
    const { client } = await seederOf(file, { bootstrap: (await hubOf(limits)).addresses() })
    return [
      file.link,
      await until(() => client.addresses().find((address) => address.includes('p2p-circuit'))),
    ]
  }
  expect((await fetched(file.data, await relayed({}))).sources).toMatchObject([
    { transport: 'relayed', bytes: file.size },
  ])
  const { download } = await begin(await relayed({ relayBytes: 128 * KiB }))
  const source = await until(() =>
    download.status().sources.find(({ reason }) => reason?.includes('relay-limited')),
  )
  expect([source.state === 'lied', source.badBytes]).toEqual([false, 0])
})

test('the status shows the transport, speed and bytes of a slow peer beside a mirror', async () => {
  const file = await published(12 * MiB)
  const { address } = await seederOf(file, { uploadLimit: 600 * KiB })
  const { download } = await begin([file.link, address, (await file.mirror({ rate: 4 * MiB })).file])
  const peer = await until(() =>
    download.status().sources.find(({ kind, bytes, speed }) => kind === 'peer' && bytes > 0 && speed > 0),
  )
  expect(peer).toMatchObject({ transport: 'direct', state: 'active', badBytes: 0 })
  const { sources } = await download.done
  expect(sources.map(({ kind }) => kind)).toEqual(['mirror', 'peer'])
  expect(sources[0].bytes).toBeGreaterThan(sources[1].bytes)
})

test('two hubs share one DHT', async () => {
  const file = await published(MiB)
  const first = (await hubOf()).addresses()
  const second = (await hubOf({ bootstrap: first })).addresses()
  await seederOf(file, { bootstrap: first })
  await fetched(file.data, [file.link], { client: newClient({ bootstrap: second }) })
})

test('downloaders that know one peer find each other through it, and spare it', async () => {
  const file = await published(16 * MiB)
  const { seeding } = await seederOf(file, { uploadLimit: 4 * MiB })
  await Promise.all([1, 2, 3, 4].map(() => fetched(file.data, [seeding.link()], { seed: true })))
  expect(seeding.uploadedBytes / file.size).toBeLessThan(2.5)
})

test('the upload limit is shared evenly, however much each asks for', async () => {
  const file = await published(64 * MiB)
  const { client, seeding } = await seederOf(file, { uploadLimit: 4 * MiB })
  const served = client.servedFiles.get(file.urn)
  const stop = sharedAbort()
  const got = { greedy: 0, modest: 0 }
  const send = (receiver) =>
    served.send({ start: 0, end: file.size }, async (bytes) => void (got[receiver] += bytes.length), {
      receiver,
      signal: stop.signal,
    })
  const sends = Promise.allSettled([send('modest'), ...Array.from({ length: 8 }, () => send('greedy'))])
  await until(() => seeding.uploadedBytes > 4 * MiB)
  stop.abort()
  await sends
  expect(got.greedy / got.modest).toBeLessThan(2)
})
