// Real libp2p nodes on loopback.
import { once } from 'node:events'
import { readdirSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { AddressPolicy } from '../../src/net/peer/discovery/addresses.js'
import { parseContacts } from '../../src/net/peer/network.js'
import { damaged } from '../support/data.js'
import { startRootget, tempFolder } from '../support/fixtures.js'
import { hubOf, seederOf } from '../support/nodes.js'
import { until } from '../support/process.js'
import {
  begin,
  expectFile,
  fetched,
  LOOPBACK,
  MiB,
  newClient,
  published,
  refused,
  supplied,
} from '../support/world.js'

async function listening(onConnection) {
  const server = createServer(onConnection).listen(0, '127.0.0.1')
  await once(server, 'listening')
  onTestFinished(() => void server.close())
  return server.address().port
}

test('mirrors never wait for discovery', async () => {
  const file = await published(MiB)
  const port = await listening((socket) => onTestFinished(() => void socket.on('error', () => {}).destroy()))
  const client = newClient({ bootstrap: [`/ip4/127.0.0.1/tcp/${port}`] })
  await fetched(file.data, [file.link, (await file.mirror()).file], { client, peerTimeoutMs: 600_000 })
})

test('mirrors come before peers among the sources, even if libp2p is ready first', async () => {
  const file = await published(MiB)
  const [{ address }, client] = [await seederOf(file), newClient()]
  await client.listen()
  const { sources } = await fetched(file.data, [file.link, address, (await file.mirror()).file], { client })
  expect(sources.map(({ kind }) => kind)).toEqual(['mirror', 'peer'])
})

test('two peers that each hold a half, with no full source, complete each other', async () => {
  const file = await published(4 * MiB)
  const zeros = Buffer.alloc(2 * MiB)
  const halves = [
    [file.data.subarray(0, 2 * MiB), zeros],
    [zeros, file.data.subarray(2 * MiB)],
  ]
  const start = (half, options) => {
    const dir = tempFolder()
    writeFileSync(`${dir}/f.bin.part`, Buffer.concat(half))
    return begin([file.link], { dir, seed: true, ...options })
  }
  // Only one knows the tree, and only the other knows an address. It is of no use until the file is on offer there.
  const first = await start(halves[0], { trees: [file.treePath] })
  await first.client.listen()
  await until(() => first.client.servedFiles.get(file.urn))
  const second = await start(halves[1], { peers: first.client.addresses() })
  for (const result of await Promise.all([first.download.done, second.download.done])) {
    expectFile(result.path, file.data)
    expect(supplied(result)).toBe(2 * MiB)
  }
})

test('a bare URN and a hub are enough, also when the seeder comes later', async () => {
  const file = await published(MiB)
  const bootstrap = (await hubOf()).addresses()
  const early = fetched(file.data, [file.urn], { client: newClient({ bootstrap }) })
  await sleep(500)
  await seederOf(file, { bootstrap })
  expect(readdirSync((await early).dir)).toEqual(['f.bin'])
  const { error } = await refused([`urn:fuchsia:${'0'.repeat(64)}`], {
    client: newClient({ bootstrap }),
    peerTimeoutMs: 300,
  })
  expect([error.exitCode, error.message]).toEqual([3, 'cannot get the file: no peer was found'])
})

test('a file that changed on disk is not served as good', async () => {
  const file = await published(4 * MiB)
  const notes = []
  const { seeding } = await seederOf(file, { onNote: (note) => notes.push(note) })
  writeFileSync(file.path, damaged(file.data, MiB))
  const { status } = await refused([seeding.link()], { peerTimeoutMs: 1500 })
  expect([status.completedBytes, status.sources[0].badBytes]).toEqual([4 * MiB - 8192, 0])
  expect(notes).toEqual([expect.stringContaining('has changed on disk')])
})

test('where the direct lane is blocked, data goes by the libp2p stream', async () => {
  const file = await published(8 * MiB)
  const { address } = await seederOf(file)
  const port = Number(/tcp\/(\d+)/.exec(address)[1])
  let blocked = 0
  const filter = await listening((near) =>
    near
      .on('error', () => {})
      .once('data', (first) => {
        if (first[0] === 0x16) return void (blocked++, near.destroy())
        const far = connect(port, '127.0.0.1').on('error', () => near.destroy())
        far.write(first)
        near.pipe(far).pipe(near)
      }),
  )
  await fetched(file.data, [file.link, address.replace(`/${port}/`, `/${filter}/`)])
  expect(blocked).toBe(1)
})

test('a public peer cannot refer to a private address, or to a name', () => {
  const told = [
    '/ip4/127.0.0.1/tcp/22',
    '/ip4/192.168.1.1/tcp/80',
    '/ip6/::ffff:10.0.0.1/tcp/1',
    '/dns4/localhost/tcp/1',
    '/ip4/11.0.0.1/tcp/1',
    'junk',
  ]
  expect(new AddressPolicy().admit(told, false).map(({ host }) => host)).toEqual(['11.0.0.1'])
  expect(new AddressPolicy().admit(told, true)).toHaveLength(5)
})

test('a hub keeps its identity under --state', async () => {
  const state = tempFolder()
  const ids = []
  for (let run = 0; run < 2; run++) {
    const hub = startRootget(['hub', '--listen', LOOPBACK, '--state', state])
    ids.push(parseContacts([await hub.line(/^\/ip4/)], 'hub')[0].id)
    expect((await hub.stop()).code).toBe(0)
  }
  expect(ids).toEqual([expect.stringMatching(/^12D3/), ids[0]])
})
