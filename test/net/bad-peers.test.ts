// Peers that the test sets up to misbehave. Each costs an honest download nothing but a little time.
import { expect, test } from 'vitest'
import { Request } from '../../src/net/peer/wire/messages.generated.js'
import { parseContacts } from '../../src/net/peer/network.js'
import { RangeSet } from '../../src/util/ranges.js'
import { parseUrn } from '../../src/verify/roots.js'
import { damaged, randomData } from '../support/data.js'
import { greet, speaking } from '../support/peers.js'
import { until } from '../support/process.js'
import { begin, fetched, KiB, MiB, newClient, published, refused } from '../support/world.js'

/** A real node that serves whatever `changes` makes it. */
async function serving(file, changes) {
  const client = newClient()
  await client.listen()
  const treeOf =
    (tree) =>
    async ({ start, end }) => ({ bytes: tree.subarray(start, end), total: tree.length })
  client.servedFiles.add({
    ...{ root: parseUrn(file.urn), name: 'f.bin', size: file.size, hasTree: true, subscribe: () => () => {} },
    held: () => new RangeSet([{ start: 0, end: file.size }]),
    fetching: () => new RangeSet(),
    readTree: treeOf(changes.tree ?? file.tree),
    send: ({ start, end }, write) => write((changes.data ?? file.data).subarray(start, end)),
    ...changes,
  })
  return client.addresses()[0]
}

const BAD_PEERS = {
  'wrong data': [(file) => serving(file, { data: randomData(file.size, 'lie') }), 'it sent bad bytes'],
  'a wrong tree': [
    (file) => serving(file, { tree: damaged(file.tree, file.tree.length - 1) }),
    'does not match the root',
  ],
  'a claim to what it lacks': [
    (file) => serving(file, { send: () => Promise.reject(new Error('no')) }),
    'could not read',
  ],
  'too much data': [
    (file) => serving(file, { send: ({ start, end }, write) => write(Buffer.alloc(end - start + 1)) }),
    /not asked for|bad bytes/,
  ],
  silence: [(file) => serving(file, { send: () => new Promise(() => {}) }), 'no data for'],
  'an oversized frame': [
    (file) => speaking(file, ({ stream }) => stream.send(Buffer.from([0, 0, 0, 0, 0, 4, 0, 1]))),
    'a frame of 262145 bytes',
  ],
  'an oversized frame of data': [
    (file) => speaking(file, ({ stream }) => stream.send(Buffer.from([0, 0, 0, 1, 0, 16, 0, 1]))),
    'a frame of 1048577 bytes',
  ],
  'too many separate ranges': [
    (file) =>
      speaking(file, async ({ say }) => {
        const ranges = Array.from({ length: 32_769 }, (_, n) => ({
          start: 2 ** 22 + 2 * n,
          end: 2 ** 22 + 2 * n + 1,
        }))
        while (ranges.length > 0) await say({ gained: ranges.splice(0, 2048) })
      }),
    'too many separate ranges',
  ],
  'a malformed message': [
    (file) => speaking(file, ({ channel }) => channel.sendMessage(Buffer.alloc(9, 0xff))),
    'malformed',
  ],
  'an impossible range': [
    (file) => speaking(file, ({ say }) => say({ gained: [{ start: 9, end: 3 }] })),
    'impossible range',
  ],
  'a flood': [
    (file) =>
      speaking(file, async ({ say, channel }) => {
        const gained = Array.from({ length: 2000 }, (_, n) => ({ start: 2 * n, end: 2 * n + 1 }))
        for (let count = 0; count < 5000 && channel.isOpen; count++) await say({ lost: gained })
      }),
    'a flood',
  ],
}

test.each(Object.entries(BAD_PEERS))(
  'a peer with %s is named, and the download goes on without it',
  async (_, [start, reason]) => {
    const file = await published(2 * MiB)
    let open
    const gate = new Promise((resolve) => (open = resolve))
    const mirror = await file.mirror({
      handler: (x) => (x.isTree || x.range.end === 2 ? x.serve({ delayMs: 0 }) : gate.then(() => x.serve())),
    })
    const client = newClient()
    await client.listen()
    const { download } = await begin([file.link, await start(file), mirror.file], {
      client,
      stallTimeoutMs: 1500,
      maxTries: 0,
    })
    const peer = await until(() =>
      download.status().sources.find((source) => source.kind === 'peer' && source.reason),
    )
    expect(peer.reason).toMatch(reason)
    open()
    expect((await download.done).verified).toBe('segments')
  },
)

test('a lying peer alone gives exit code 32 and leaves nothing', async () => {
  const file = await published(2 * MiB)
  const { error, files } = await refused([
    file.link,
    await serving(file, { data: randomData(file.size, 'lie') }),
  ])
  expect([error.exitCode, files]).toEqual([32, []])
})

test('useless referrals never become sources', async () => {
  const file = await published(2 * MiB)
  const strangers = await Promise.all(
    [1, 2, 3].map(async () => parseContacts((await newClient().network()).addresses(), 'peer')[0]),
  )
  const peers = strangers.flatMap(({ id, addresses }) => [
    { id, addresses: [addresses[0].text] },
    { id: 'junk', addresses: ['/ip4/127.0.0.1/tcp/1'] },
  ])
  const result = await fetched(file.data, [
    file.link,
    await speaking(file, ({ say }) => say({ peers })),
    (await file.mirror({ rate: 2 * MiB })).file,
  ])
  expect(result.sources).toHaveLength(2)
})

test('a server tells nothing to a peer that knows only the key, and drops one that asks too much', async () => {
  const file = await published(MiB)
  const seeder = newClient()
  await seeder.seed(file.path)
  const network = await newClient().network()
  const connection = await network.connect(
    parseContacts(seeder.addresses(), 'peer')[0],
    new AbortController().signal,
  )
  const visit = (proof?) => greet(network, connection, file, proof)
  expect((await visit(randomData(32))).reply).toEqual({ done: { id: 0, outcome: 'NOT_FOUND' } })
  const [greedy, wordy] = [await visit(), await visit()]
  for (let id = 1; id <= 5000; id++)
    void greedy.channel.sendMessage(Request.encode({ id, range: { start: 0, end: 4 * KiB } }))
  void wordy.channel.sendMessage(Buffer.alloc(8 * KiB + 1))
  await Promise.all([greedy.channel.closed, wordy.channel.closed])
  await fetched(file.data, [file.link, seeder.addresses()[0]])
})
