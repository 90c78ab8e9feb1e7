// What a keyed node gives, and to whom.
import { createHmac, scryptSync } from 'node:crypto'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { RemoteIndex } from '../../src/collection/catalogue/remote.js'
import { Holdings } from '../../src/collection/holdings/holdings.js'
import { catalogId } from '../../src/collection/catalogue/link.js'
import { Client, download } from '../../src/index.js'
import { startHub } from '../../src/net/peer/hub/hub.js'
import { SwarmKey } from '../../src/net/peer/key/swarm-key.js'
import { parseContacts } from '../../src/net/peer/network.js'
import { StreamChannel } from '../../src/net/peer/wire/channel.js'
import { Request } from '../../src/net/peer/wire/messages.generated.js'
import { DATA_PROTOCOL, KEY_PROTOCOL, SESSION_PROTOCOL } from '../../src/net/peer/wire/protocol.js'
import { randomData } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { beforePeer, greet } from '../support/peers.js'
import { until } from '../support/process.js'
import { never } from '../support/trees.js'
import {
  begin,
  expectFile,
  fetched,
  KiB,
  LOOPBACK,
  MiB,
  newClient,
  published,
  refused,
} from '../support/world.js'

const swarmKey = 'a dummy secret'
const contactOf = (client) => parseContacts(client.addresses(), 'peer')[0]

async function seeded(options, size = KiB) {
  const [file, seeder] = [await published(size), newClient(options)]
  await seeder.seed(file.path)
  return { file, seeder, address: seeder.addresses()[0] }
}

/** A connection from a node with no key, and the parties to a proof on it. */
async function visiting(seeder) {
  const network = await newClient().network()
  const connection = await network.connect(contactOf(seeder), never)
  const parties = { downloader: network.libp2p.peerId.toString(), server: connection.remotePeer.toString() }
  /** The first reply to one message. Nothing if the stream is closed instead. */
  async function say(protocol, message) {
    const channel = new StreamChannel(await connection.newStream(protocol))
    return new Promise((resolve) => {
      channel.listen({ maxMessageBytes: MiB, message: (bytes) => resolve(Buffer.from(bytes)) })
      void channel.closed.then(() => resolve(undefined))
      void channel.sendMessage(message)
    })
  }
  return { network, connection, parties, say }
}

describe('sessions', () => {
  test('nodes with one key exchange a file, over a lane', async () => {
    const { file, address } = await seeded({ swarmKey }, 2 * MiB)
    let lanes = 0
    const peer = await beforePeer(address, (near, onward) => (lanes++, onward().pipe(near)))
    const { path } = await download([file.link, peer], {
      dir: tempFolder(),
      listen: [LOOPBACK],
      swarmKey: ` ${swarmKey}\r\n`,
    })
    expectFile(path, file.data)
    expect(lanes).toBe(1)
  })

  test.each([
    [swarmKey, undefined, 'it serves only those who have its swarm key'],
    [swarmKey, 'another', 'it has another swarm key'],
    [undefined, swarmKey, 'it has no swarm key'],
  ])('a seeder with the key %j gives nothing to one with %j, who is told why', async (served, asked, why) => {
    const { file, seeder, address } = await seeded({ swarmKey: served })
    const { error, files } = await refused([file.link, address], { client: newClient({ swarmKey: asked }) })
    expect(error).toMatchObject({ exitCode: 24, message: expect.stringContaining(why) })
    expect(files).toEqual([])
    expect(seeder.totals().uploadedBytes).toBe(0)
  })

  test('a stranger who knows the root gets no name, ticket or referral, and one answer for any file', async () => {
    const { file, seeder } = await seeded({ swarmKey })
    const { network, connection, say } = await visiting(seeder)
    const { reply } = await greet(network, connection, file)
    expect(reply).toEqual({
      done: { id: 0, outcome: 'NOT_FOUND' },
      welcome: {
        proof: new Uint8Array(),
        name: '',
        ticket: new Uint8Array(),
        lanePort: 0,
        addresses: [],
        extraLanes: 0,
      },
    })
    expect((await greet(network, connection, { urn: 'urn:other' })).reply).toEqual(reply)
    for (const ticket of [reply.welcome.ticket, randomData(32)])
      expect(await say(DATA_PROTOCOL, Request.encode({ ticket }))).toBeUndefined()
  })

  test('only the documented proof, for this role and these peers, opens the door', async () => {
    const { file, seeder } = await seeded({ swarmKey })
    const { network, connection, parties, say } = await visiting(seeder)
    const secret = scryptSync(swarmKey, 'rootget/1 swarm key', 32, { N: 16384, r: 8, p: 1 })
    const proof = (role, downloader = parties.downloader, server = parties.server) =>
      createHmac('sha256', secret).update(`rootget/1 member ${role} ${downloader} ${server}`).digest()
    const wrong = [
      proof('server'),
      proof('downloader', 'other'),
      proof('downloader', undefined, 'other'),
      proof('downloader').subarray(1),
    ]
    for (const each of wrong) expect(await say(KEY_PROTOCOL, each)).toEqual(Buffer.of(0))
    expect(await say(KEY_PROTOCOL, Buffer.concat([proof('downloader'), Buffer.of(0)]))).toBeUndefined()
    expect((await greet(network, connection, file)).reply.status).toBeUndefined()
    expect(await say(KEY_PROTOCOL, proof('downloader'))).toEqual(proof('server'))
    expect((await greet(network, connection, file)).reply.status).toMatchObject({ size: KiB })
    const other = await visiting(seeder)
    expect((await greet(other.network, other.connection, file)).reply.status).toBeUndefined()
  })

  test('a peer that echoes the proof is not told which file is wanted', async () => {
    const [file, network] = [await published(KiB), await newClient().network()]
    const onSession = vi.fn()
    await network.libp2p.handle(SESSION_PROTOCOL, onSession, { force: true })
    await network.libp2p.handle(KEY_PROTOCOL, (stream) => {
      const channel = new StreamChannel(stream)
      channel.listen({ maxMessageBytes: KiB, message: (bytes) => channel.sendMessage(Buffer.from(bytes)) })
    })
    const { error } = await refused([file.link, network.addresses()[0]], { client: newClient({ swarmKey }) })
    expect(error.message).toContain('another swarm key')
    expect(onSession).not.toHaveBeenCalled()
  })
})

test('the index answers members, and no request of a stranger', async () => {
  const [file, seeder] = [await published(KiB), newClient({ swarmKey })]
  const holdings = await Holdings.open(seeder, tempFolder(), {})
  onTestFinished(() => holdings.close())
  await holdings.serve(file.path, {})
  const indexFor = async (key) =>
    new RemoteIndex(await newClient({ swarmKey: key }).network(), contactOf(seeder))
  const [member, stranger, other] = await Promise.all([swarmKey, undefined, 'another'].map(indexFor))
  await until(async () => (await member.holds(file.urn, never)).held)
  await expect(other.holds(file.urn, never)).rejects.toThrow('another swarm key')
  const publicKey = randomData(32)
  await expect(member.offer(publicKey, 0, never)).rejects.toThrow('it lacks this catalogue')
  for (const ask of [
    () => stranger.holds(file.urn, never),
    () => stranger.offer(publicKey, 0, never),
    () => stranger.nodes(catalogId(publicKey), [{ prefix: '', hash: '00'.repeat(32) }], never),
  ])
    await expect(ask()).rejects.toThrow('only those who have its swarm key')
})

describe('a hub with no key', () => {
  async function hubOf() {
    const hub = await startHub({ listen: [LOOPBACK] })
    onTestFinished(() => hub.stop())
    return hub.addresses()
  }

  test('introduces and relays members, and keeps no record under the name that others would seek', async () => {
    const bootstrap = await hubOf()
    const { file, seeder } = await seeded({ swarmKey, bootstrap })
    const catalog = catalogId(randomData(32))
    ;(await seeder.network()).announce(catalog)
    await fetched(file.data, [file.urn], { client: newClient({ swarmKey, bootstrap }) })
    const relayed = await until(() => seeder.addresses().find((address) => address.includes('p2p-circuit')))
    await fetched(file.data, [file.link, relayed], { client: newClient({ swarmKey }) })

    const stranger = await newClient({ bootstrap }).network()
    const key = await SwarmKey.derive(swarmKey)
    /** Resolves with true if a whole lookup has found a provider. */
    const isFound = (name) =>
      new Promise((resolve) => {
        const stop = stranger.seek(
          name,
          () => resolve(true),
          () => (stop(), resolve(false), true),
        )
      })
    for (const name of [file.urn, catalog]) {
      await until(() => isFound(key.alias(name)))
      expect(await isFound(name)).toBe(false)
      expect(await isFound((await SwarmKey.derive('another')).alias(name))).toBe(false)
    }
  })

  test('a stranger that is found is passed over, and the user hears of it', async () => {
    const [bootstrap, file, onNote] = [await hubOf(), await published(KiB), vi.fn()]
    const { seeder: stranger } = await seeded({ bootstrap })
    ;(await stranger.network()).announce((await SwarmKey.derive(swarmKey)).alias(file.urn))
    const { download } = await begin([file.urn], { client: newClient({ swarmKey, bootstrap, onNote }) })
    await until(() => onNote.mock.calls.length)
    expect(onNote.mock.calls).toEqual([
      [expect.stringMatching(/^passed over the peer .*it has no swarm key/)],
    ])
    expect(download.status().sources).toEqual([])
  })
})

test('the library refuses a key that would not protect the files', async () => {
  const [file, client] = [await published(KiB), newClient()]
  const [target] = await client.resolve(file.link)
  expect(() => new Client({ swarmKey, http: '127.0.0.1:0' })).toThrow(
    'the gateway would give the files to anyone',
  )
  expect(() => new Client({ swarmKey: ' ' })).toThrow('swarmKey is empty')
  expect(() => new Client({ swarmKey: null })).toThrow('must be a line of text')
  for (const name of ['swarm_key', 'swarmKeyFile', 'swarmSecret'])
    expect(() => new Client({ [name]: swarmKey })).toThrow('use swarmKey')
  expect(() => client.download(target, { swarmKey })).toThrow('give it to new Client')
  await expect(client.seed(file.path, { swarmKey })).rejects.toThrow('give it to new Client')
})
