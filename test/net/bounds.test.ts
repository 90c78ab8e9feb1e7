// Limits of docs/limits.md on what comes over the network, each at or just past its value.
import { hash } from 'node:crypto'
import { once } from 'node:events'
import { connect } from 'node:net'
import { lpStream } from '@libp2p/utils'
import { expect, onTestFinished, test } from 'vitest'
import { INDEX_PROTOCOL } from '../../src/collection/catalogue/messages.js'
import { RemoteIndex } from '../../src/collection/catalogue/remote.js'
import { IndexService } from '../../src/collection/catalogue/service.js'
import { parseUrn } from '../../src/index.js'
import { formatAvailableRanges, parseAvailableRanges } from '../../src/net/http/headers.js'
import { Reply } from '../../src/net/peer/wire/messages.generated.js'
import { parseContacts } from '../../src/net/peer/network.js'
import { parseCheckpoint } from '../../src/store/output/checkpoint.js'
import { RangeSet } from '../../src/util/ranges.js'
import { openTree } from '../../src/verify/trees/tree-files.js'
import { until } from '../support/process.js'
import { never, treeFile } from '../support/trees.js'
import { begin, fetched, KiB, MiB, mirrorOf, newClient, published, refused } from '../support/world.js'

const spaced = (count) => Array.from({ length: count }, (_, n) => ({ start: 2 * n, end: 2 * n + 1 }))

test('20 redirects are followed, and 21 are not', async () => {
  const data = Buffer.from('hi')
  const mirror = await mirrorOf({
    handler: (x) =>
      x.path === '/0' ? x.serve({ data }) : x.reply(302, { location: `/${x.path.slice(1) - 1}` }),
  })
  await fetched(data, [mirror.urlOf('20')])
  expect((await refused([mirror.urlOf('21')])).error.exitCode).toBe(23)
})

test('a wait of ten minutes is noted and slept, and a longer one ends the download', async () => {
  const asking = async (seconds) => [
    (await published(9)).link,
    (await mirrorOf({ handler: (x) => x.reply(503, { 'retry-after': seconds }) })).urlOf('f'),
  ]
  const { notes } = await begin(await asking(600))
  expect(await until(() => notes[0])).toMatch(/^waiting for .*wait of 600 s/)
  expect((await refused(await asking(601))).error.exitCode).toBe(29)
})

test('one host gets 16 connections, however many downloads want it', async () => {
  const file = await published(2 * MiB)
  const [mirror, client] = [await file.mirror({ delayMs: 100 }), newClient()]
  await Promise.all(Array.from({ length: 6 }, () => fetched(file.data, [mirror.link], { client })))
  expect(mirror.peakConnections).toBe(16)
})

test('the gateway drops connection 1,025', async () => {
  const client = newClient({ http: '127.0.0.1:0' })
  await client.listen()
  const sockets = []
  onTestFinished(() => sockets.forEach((socket) => socket.destroy()))
  for (let count = 0; count <= 1024; count++) {
    sockets.push(
      connect(Number(new URL(client.gatewayUrl).port), '127.0.0.1')
        .on('error', () => {})
        .resume(),
    )
    await once(sockets.at(-1), 'connect')
  }
  await until(() => sockets.at(-1).closed)
  expect(sockets.filter((socket) => socket.closed)).toHaveLength(1)
})

test('lists of ranges and of peers are bounded', () => {
  expect(parseAvailableRanges(`bytes ${spaced(1025).map(({ start }) => `${start}-${start}`)}`).bytes).toBe(
    1024,
  )
  expect(formatAvailableRanges(new RangeSet(spaced(129))).split(',')).toHaveLength(128)
  const statuses = (extra) => [
    { gained: spaced(2048 + extra) },
    { peers: Array(20 + extra).fill({ id: 'x', addresses: [] }) },
    { peers: [{ id: 'x', addresses: Array(16 + extra).fill('a') }] },
  ]
  for (const status of statuses(0))
    expect(Reply.decode(Reply.encode({ status })).status).toMatchObject(status)
  for (const status of statuses(1)) expect(() => Reply.decode(Reply.encode({ status }))).toThrow('too many')
})

test('a row that can only be checked whole, and a checkpoint, are not read past their limits', async () => {
  for (const [urn, width, leaf] of [
    [`urn:dmedia:${'A'.repeat(56)}`, 35, 8 * MiB],
    [`urn:tree:tiger:${'A'.repeat(39)}`, 24, 1024],
  ]) {
    const count = Math.ceil((16 * MiB) / width)
    const file = treeFile(Buffer.alloc(count * width))
    await expect(openTree(parseUrn(urn), count * leaf, file, never)).rejects.toThrow('more than 16 MiB')
    expect(file.bytesRead).toBe(8 * KiB)
  }
  const checkpoint = (length) => {
    const json = '{"subject":"s","verified":[],"staged":[],"versions":{}}'.padEnd(length - 87)
    return parseCheckpoint(`rootget-checkpoint 1 ${hash('sha256', json)}\n${json}\n`)
  }
  expect([checkpoint(4 * MiB)?.subject, checkpoint(4 * MiB + 1)]).toEqual(['s', undefined])
})

test('the index protocol resets a stream with a request or a reply that is too long', async () => {
  const [asker, server, chatterer] = await Promise.all([1, 2, 3].map(() => newClient().network()))
  const contactOf = (network) => parseContacts(network.addresses(), 'peer')[0]
  await IndexService.start(server, {})
  const frames = lpStream(await (await asker.connect(contactOf(server), never)).newStream(INDEX_PROTOCOL))
  await expect(frames.write(Buffer.alloc(32 * KiB + 1)).then(() => frames.read())).rejects.toThrow()
  await chatterer.libp2p.handle(INDEX_PROTOCOL, (stream) =>
    lpStream(stream).write(Buffer.alloc(1088 * KiB + 1)),
  )
  await expect(new RemoteIndex(asker, contactOf(chatterer)).holds('urn:x', never)).rejects.toThrow(
    'over the limit',
  )
})
