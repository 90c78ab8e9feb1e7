// What the BitTorrent wire does only after a wait.
import { hash } from 'node:crypto'
import { expect, test } from 'vitest'
import { Extension, METADATA_PART, readHello, writePex } from '../../src/net/torrent/wire/extensions.js'
import { Id, messageWith } from '../../src/net/torrent/wire/messages.js'
import { randomData } from '../support/data.js'
import { until } from '../support/process.js'
import {
  beforePuppet,
  memberOf,
  PIECE,
  puppetAt,
  read,
  testSignal,
  torrentOf,
} from '../support/torrent-wire.js'

test('a long choke fails a fetch as busy, and the peer is not ruled out', async () => {
  const { puppet, source } = await beforePuppet(await torrentOf())
  const reading = read(source, 0, PIECE)
  puppet.say(Id.choke)
  await expect(reading).rejects.toMatchObject({ kind: 'busy' })
  expect([source.state.refusal, puppet.link.fault]).toEqual([undefined, undefined])
})

test('peers that stop halfway through the metadata, each with a size of its own, give way to another', async () => {
  const small = await torrentOf()
  const info = randomData(2.5 * METADATA_PART)
  const hashes = { v1: hash('sha1', info) }
  const torrent = { ...small, hashes, metainfo: { ...small.metainfo, ...hashes, info } }
  const member = await memberOf(torrent, 'no metadata')
  const fetching = member.swarm.fetchInfo(testSignal())
  for (const size of [info.length, info.length + 1, 1e6, 2e6]) {
    const puppet = await puppetAt(member, torrent)
    puppet.extended(Extension.hello, { m: { ut_metadata: 9 }, metadata_size: size })
    puppet.extended(Extension.metadata, { msg_type: 1, piece: 0 }, info.subarray(0, METADATA_PART))
  }
  member.dial(await memberOf(torrent, 'all'))
  expect(info.equals(await fetching)).toBe(true)
})

test('two peers that know only a third meet by PEX', async () => {
  const torrent = await torrentOf()
  const [seed, middle, leecher] = await Promise.all(
    ['all', 'nothing', 'nothing'].map((has) => memberOf(torrent, has)),
  )
  seed.dial(middle)
  leecher.dial(middle)
  await until(() => leecher.swarm.peers().some(({ port, isSeed }) => isSeed && port === seed.address.port))
  expect(leecher.swarm.peers()).toHaveLength(2)
})

test('a private torrent neither offers PEX nor follows it', async () => {
  const torrent = await torrentOf('v1', [PIECE], true)
  const { member, puppet } = await beforePuppet(torrent)
  const [hidden, named] = [await memberOf(torrent, 'all'), await memberOf(torrent, 'all')]
  puppet.link.send(
    messageWith(Id.extended, Buffer.of(Extension.pex), writePex([{ ...hidden.address, flags: 0 }], [])),
  )
  puppet.extended(Extension.hello, { v: 'done' })
  await until(() => member.swarm.peers()[0].client)
  member.dial(named)
  await read(await member.offering(1), 0, PIECE)
  expect([hidden.sources, readHello(puppet.heard(Id.extended)[0].subarray(1)).pexId]).toEqual([[], 0])
})
