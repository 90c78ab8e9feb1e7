// The built command finds a libtorrent seed that nobody has named to it. All is on loopback.
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'
import { randomData } from '../support/data.js'
import { rootget, start, tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { digests, digestsIn, torrentOf, writeAll } from '../support/torrent-sets.js'
import { udpTracker } from '../support/trackers.js'
import { KiB } from '../support/world.js'

const FILES = { 'set/a.bin': randomData(900 * KiB), 'set/b.txt': randomData(700) }

const python = (script: string, ...args: string[]) =>
  start('/usr/bin/python3', [fileURLToPath(new URL(script, import.meta.url)), ...args]).line(/^\d+$/)

async function expectFetched(...args: string[]) {
  const dir = tempFolder()
  const { code, stderr } = await rootget(['get', ...args, '-d', dir, '--bt-listen', '127.0.0.1:0'])
  expect(code, stderr).toBe(0)
  expect(digestsIn(dir)).toEqual(digests(FILES))
}

test('a magnet finds libtorrent through a UDP tracker, which hears of the start and the end', async () => {
  const tracker = await udpTracker()
  const torrent = torrentOf(FILES, { outer: { announce: tracker.url } })
  const port = Number(await python('../../../shared/cases/lt.py', 'seed', torrent.path, writeAll(FILES)))
  await until(() => tracker.heard.length)
  await expectFetched(`${torrent.magnet}&tr=${encodeURIComponent(tracker.url)}`)
  const ours = tracker.heard.filter((announce) => announce.port !== port)
  expect(ours.flatMap(({ event }) => event ?? [])).toEqual(['started', 'completed', 'stopped'])
})

test('a bare magnet finds libtorrent through a private DHT of libtorrent nodes', async () => {
  const torrent = torrentOf(FILES)
  const entry = await python('libtorrent-dht.py')
  await python('libtorrent-dht.py', torrent.path, writeAll(FILES), entry)
  await expectFetched(torrent.magnet, '--dht', '--dht-entry-point', `127.0.0.1:${entry}`)
})
