// Torrents' data, both ways, with Debian's libtorrent, aria2 and Transmission. Each stays on loopback, and finds no peer by itself.
import { once } from 'node:events'
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { rootget, SAMPLES, start, startRootget, tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { PIECE, torrentOf } from '../support/torrent-wire.js'
import { LOOPBACK } from '../support/world.js'

const OURS = ['--listen', LOOPBACK, '--bt-listen']

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

/** A torrent that names no tracker and no web seed, with its data in `full`, and an `empty` folder. */
async function setUp(kind) {
  const { file, metainfo, bytes, hashes } = await torrentOf(kind, [40 * PIECE + 7, 700, 3 * PIECE + 1])
  const [full, empty, path] = [tempFolder(), tempFolder(), join(tempFolder(), 'set.torrent')]
  const contentOf = ({ offset, size }) => bytes.subarray(offset, offset + size)
  writeFileSync(path, file)
  mkdirSync(join(full, 'set'))
  for (const each of metainfo.files) writeFileSync(join(full, each.path), contentOf(each))
  const isThere = (each) =>
    existsSync(join(empty, each.path)) && readFileSync(join(empty, each.path)).equals(contentOf(each))
  return {
    ...{ path, full, empty },
    magnet: (version) => `magnet:?xt=urn:${version === 'v1' ? 'btih:' : 'btmh:1220'}${hashes[version]}`,
    hasArrived: () => metainfo.files.every(isThere),
  }
}

async function expectFetch(torrent, input, port) {
  const peer = ['--bt-peer', `127.0.0.1:${port}`]
  const { code, stderr } = await rootget(['get', input, '-d', torrent.empty, ...peer, ...OURS, '127.0.0.1:0'])
  expect([code, torrent.hasArrived()], stderr).toEqual([0, true])
}

async function seed({ path, full }, port, ...flags) {
  await startRootget(['get', path, '-d', full, '--seed', ...flags, ...OURS, `127.0.0.1:${port}`]).line(
    /^magnet:/,
  )
}

describe.each([
  ['v1', 'v1', []],
  ['v2', 'v2', ['--encrypt']],
  ['hybrid', 'v1', []],
  ['hybrid', 'v1', ['--encrypt']],
  ['hybrid', 'v2', []],
])('libtorrent, with a %s torrent by its %s magnet %j', (kind, version, flags) => {
  const libtorrent = (...args) =>
    start('/usr/bin/python3', [join(SAMPLES, '../cases/lt.py'), ...args, ...flags])

  test('gives it', async () => {
    const torrent = await setUp(kind)
    const port = await libtorrent('seed', torrent.path, torrent.full).line(/^\d+$/)
    await expectFetch(torrent, torrent.magnet(version), port)
  })

  test('takes it', async () => {
    const [torrent, port] = [await setUp(kind), await freePort()]
    await seed(torrent, port)
    const { code, stderr } = await libtorrent(
      'get',
      torrent.magnet(version),
      torrent.empty,
      `127.0.0.1:${port}`,
    ).exited
    expect([code, torrent.hasArrived()], stderr).toEqual([0, true])
  })
})

const aria2 =
  (...flags) =>
  (input, dir, port) =>
    start('/usr/bin/aria2c', [
      ...['--no-conf', '--enable-dht=false', '--enable-dht6=false', '--bt-enable-lpd=false'],
      ...[
        '--enable-peer-exchange=false',
        '--bt-exclude-tracker=*',
        '--interface=127.0.0.1',
        '--disable-ipv6',
      ],
      ...['--check-integrity', '--seed-ratio=0', `--listen-port=${port}`, `--dir=${dir}`, ...flags, input],
    ])

function transmission(input, dir, port) {
  const config = tempFolder()
  const off = ['dht', 'lpd', 'pex', 'utp', 'rpc', 'port-forwarding', 'blocklist']
  const settings = {
    ...Object.fromEntries(off.map((name) => [`${name}-enabled`, false])),
    'bind-address-ipv4': '127.0.0.1',
    'bind-address-ipv6': '::1',
  }
  writeFileSync(join(config, 'settings.json'), JSON.stringify(settings))
  return start('transmission-cli', [
    '--config-dir',
    config,
    '--no-portmap',
    '-p',
    `${port}`,
    '-w',
    dir,
    input,
  ])
}

// Neither can be told of a peer, so rootget dials them.
describe.each([
  ['aria2', aria2()],
  ['aria2 that insists on RC4', aria2('--bt-require-crypto', '--bt-min-crypto-level=arc4')],
  ['Transmission', transmission],
])('%s', (_, startPeer) => {
  test('gives a torrent by its magnet', async () => {
    const [torrent, port] = [await setUp('v1'), await freePort()]
    startPeer(torrent.path, torrent.full, port)
    await expectFetch(torrent, torrent.magnet('v1'), port)
  })

  test('takes a torrent by its magnet', async () => {
    const [torrent, port] = [await setUp('v1'), await freePort()]
    startPeer(torrent.magnet('v1'), torrent.empty, port)
    await seed(torrent, 0, '--bt-peer', `127.0.0.1:${port}`)
    expect(await until(torrent.hasArrived)).toBe(true)
  })
})
