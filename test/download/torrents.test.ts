import { readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { damaged, randomData, sha256 } from '../support/data.js'
import { rootget, tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import {
  beginTorrent,
  btClient,
  digests,
  digestsIn,
  seederOf,
  torrentOf,
  writeAll,
} from '../support/torrent-sets.js'
import { KiB, MiB, mirrorOf, supplied } from '../support/world.js'

const SET = {
  'set/a.bin': randomData(200 * KiB + 1, 'a'),
  'set/b/empty': Buffer.alloc(0),
  'set/b/run me #1.sh': randomData(700, 'b'),
  'set/z.bin': randomData(150 * KiB, 'z'),
}
const ONE = { 'f.bin': randomData(300 * KiB + 3) }
const only = (...names) => Object.fromEntries(names.map((name) => [name, SET[name]]))

async function got(inputs, options?) {
  const { download, dir, notes } = await beginTorrent(inputs, options)
  return { ...(await download.done), dir, notes }
}

async function failed(inputs, options?) {
  const { download, dir } = await beginTorrent(inputs, options)
  return {
    error: await download.done.then(
      () => expect.unreachable('it succeeded'),
      (error) => error,
    ),
    dir,
  }
}

async function webSeeded(files, served = files, options = {}) {
  const mirror = await mirrorOf({ files: served })
  return { mirror, ...torrentOf(files, { outer: { 'url-list': ['http://', mirror.url] }, ...options }) }
}

test.each([
  ['one file', ONE],
  ['a folder, whose pieces span its files', SET],
  ['a folder of one file', only('set/a.bin')],
])('a web seed alone supplies %s, and a second run fetches nothing', async (_, files) => {
  const { path, mirror } = await webSeeded(files)
  const { dir, verified, size } = await got(path)
  expect([digestsIn(dir), verified, size]).toEqual([
    digests(files),
    'segments',
    Buffer.concat(Object.values(files)).length,
  ])
  mirror.requests.length = 0
  expect([(await got(path, { dir })).existed, mirror.requests]).toEqual([true, []])
})

test('padding is neither fetched nor stored, and a script may be run', async () => {
  const { path, mirror } = await webSeeded({
    ...only('set/b/run me #1.sh'),
    'set/.pad/1': Buffer.alloc(32 * KiB - 700),
    ...only('set/z.bin'),
  })
  const { dir, size, receivedBytes, sources } = await got(path)
  expect(digestsIn(dir)).toEqual(digests(only('set/b/run me #1.sh', 'set/z.bin')))
  expect([receivedBytes, sources[0].bytes]).toEqual([size, size])
  expect(mirror.requests.filter((request) => request.path.includes('.pad'))).toEqual([])
  expect(['b/run me #1.sh', 'z.bin'].map((name) => statSync(join(dir, 'set', name)).mode & 0o100)).toEqual([
    0o100, 0,
  ])
})

test.each([270_544, 17 * MiB])('pieces of %i bytes are taken and served', async (pieceLength) => {
  const files = { 'f.bin': randomData(pieceLength + 5000) }
  const torrent = torrentOf(files, { pieceLength })
  const { peer } = await seederOf(torrent, files)
  expect(digestsIn((await got(torrent.path, { btPeers: [peer] })).dir)).toEqual(digests(files))
})

test('only the chosen files are written, though their pieces reach into others', async () => {
  const { path } = await webSeeded(SET)
  for (const include of ['*.sh', 'b/run*', 'set/b/run*'])
    expect(digestsIn((await got(path, { selection: { include: [include] } })).dir)).toEqual(
      digests(only('set/b/run me #1.sh')),
    )
  const dir = tempFolder()
  const get = (...args) => rootget(['get', path, '-d', dir, '--bt-listen', '127.0.0.1:0', ...args])
  expect([(await get('--select-file', '4')).code, digestsIn(dir)]).toEqual([0, digests(only('set/z.bin'))])
  expect([(await get()).code, digestsIn(dir)]).toEqual([0, digests(SET)])
  expect(await get('--select-file', '5')).toMatchObject({
    code: 28,
    stderr: expect.stringContaining('has 4 files'),
  })
})

test.each([
  ['changed', { ...SET, 'set/z.bin': damaged(SET['set/z.bin'], 100 * KiB) }, 32],
  ['gone', only('set/a.bin', 'set/b/run me #1.sh'), 3],
])(
  'a file that has %s on the only web seed is named, and the others are kept',
  async (_, served, exitCode) => {
    const files = { 'set/a.bin': SET['set/a.bin'].subarray(0, 192 * KiB), ...only('set/z.bin') }
    const { path } = await webSeeded(files, { ...served, 'set/a.bin': files['set/a.bin'] })
    const { error, dir } = await failed(path)
    expect(error).toMatchObject({ exitCode, message: expect.stringMatching(/Incomplete: \S+z\.bin"\./) })
    expect(digestsIn(dir)['set/a.bin']).toBe(sha256(files['set/a.bin']))
    expect(digestsIn(dir)).not.toHaveProperty(['set/z.bin'])
  },
)

test('a typed mirror joins the web seeds, and the one that lies is named', async () => {
  const liar = await mirrorOf({ files: SET, lie: true })
  const honest = await mirrorOf({ files: SET, delayMs: 30 })
  const { path } = torrentOf(SET, { outer: { 'url-list': liar.url } })
  const { dir, sources } = await got([path, `${honest.url}set`])
  expect([digestsIn(dir), sources.map(({ state }) => state)]).toEqual([digests(SET), ['idle', 'lied']])
})

test('a file that is something else is left alone, and repair fetches only its damaged piece', async () => {
  const { path } = await webSeeded(SET)
  const before = { ...SET, 'set/z.bin': damaged(SET['set/z.bin'], 100 * KiB) }
  const dir = writeAll(before)
  expect([(await failed(path, { dir })).error.exitCode, digestsIn(dir)]).toEqual([13, digests(before)])
  const client = btClient()
  const [target] = await client.resolve(path)
  expect(await client.verify(join(dir, 'set'), target)).toMatchObject({
    ok: false,
    damagedFiles: [join(dir, 'set/z.bin')],
  })
  expect([supplied(await got(path, { dir, repair: true })), digestsIn(dir)]).toEqual([32 * KiB, digests(SET)])
  expect((await client.verify(join(dir, 'set'), target)).ok).toBe(true)
})

test('a file that shares all its pieces with a missing one is compared, and never replaced', async () => {
  const { path } = await webSeeded(SET)
  const name = 'set/b/run me #1.sh'
  const dir = writeAll({ [name]: damaged(SET[name], 1) })
  expect((await failed(path, { dir })).error.exitCode).toBe(13)
  expect(readFileSync(join(dir, name))).toEqual(damaged(SET[name], 1))
  writeFileSync(join(dir, name), SET[name])
  expect(digestsIn((await got(path, { dir })).dir)).toEqual(digests(SET))
})

test('a stopped download goes on from its part files', async () => {
  const files = { 'set/a': randomData(MiB + 1, 'a'), 'set/b': randomData(2 * MiB, 'b') }
  const { path, mirror } = await webSeeded(files)
  mirror.options.rate = 2e6
  const stop = new AbortController()
  const { download, dir } = await beginTorrent(path, { signal: stop.signal })
  await until(() => download.status().completedBytes > 1.2 * MiB)
  stop.abort()
  await expect(download.done).rejects.toMatchObject({ exitCode: 7 })
  mirror.options.rate = 0
  const result = await got(path, { dir })
  expect([digestsIn(dir), supplied(result)]).toEqual([
    digests(files),
    3 * MiB + 1 - download.status().completedBytes,
  ])
})

test("a magnet is served by a BitTorrent peer, and by one of rootget's own", async () => {
  const torrent = torrentOf(SET)
  const { peer, client, existed } = await seederOf(torrent, SET)
  expect(existed).toBe(true)
  expect(digestsIn((await got(`${torrent.magnet}&x.pe=${peer}`)).dir)).toEqual(digests(SET))
  const saved = await got(`${torrent.magnet}&x.pe=${peer}`, { btMetadataOnly: true })
  expect(Object.keys(digestsIn(saved.dir))).toEqual([`${torrent.magnet.slice(-40)}.torrent`])
  expect(digestsIn((await got(saved.path, { btPeers: [peer] })).dir)).toEqual(digests(SET))
  expect(digestsIn((await got(torrent.magnet, { peers: client.addresses() })).dir)).toEqual(digests(SET))
})

test('a seeder does not serve what has changed on its disk, and one with a swarm key serves no stranger', async () => {
  const torrent = torrentOf(ONE)
  const changed = await seederOf(torrent, ONE)
  writeFileSync(join(changed.dir, 'f.bin'), damaged(ONE['f.bin'], 5))
  const keyed = await seederOf(torrent, ONE, { client: btClient({ swarmKey: 'a secret' }) })
  const { download } = await beginTorrent(torrent.path, {
    btPeers: [changed.peer, keyed.peer],
    peerTimeoutMs: 1000,
  })
  await expect(download.done).rejects.toThrow('cannot get')
  expect([
    download.status().sources.filter(({ state }) => state === 'lied'),
    keyed.seeding.uploadedBytes,
  ]).toEqual([[], 0])
})

test('a magnet that can find nobody names --dht', async () => {
  expect((await failed(torrentOf(ONE).magnet)).error).toMatchObject({
    exitCode: 3,
    message: expect.stringContaining('--dht'),
  })
})

test('the URL of a .torrent is saved, with a hint, unless it is to be followed', async () => {
  const { bytes } = await webSeeded(ONE)
  const url = (await mirrorOf({ files: { 't.torrent': bytes } })).urlOf('t.torrent')
  const dir = tempFolder()
  expect((await rootget(['get', url, '-d', dir])).stderr).toContain('--follow-torrent')
  expect(digestsIn(dir)).toEqual(digests({ 't.torrent': bytes }))
  const followed = tempFolder()
  await rootget(['get', '--follow-torrent', url, '-d', followed, '--bt-listen', '127.0.0.1:0'])
  expect(digestsIn(followed)).toEqual(digests(ONE))
})

test.each([
  ['get --follow-torrent false', false],
  ['get --follow-torrent=mem', true],
  ['aria2c --no-conf --follow-torrent false', false],
])('%s is read as in aria2', async (line, follows) => {
  const { bytes } = await webSeeded(ONE)
  const url = (await mirrorOf({ files: { 't.torrent': bytes } })).urlOf('t.torrent')
  const dir = tempFolder()
  const { code } = await rootget([...line.split(' '), url, '-d', dir, '--bt-listen', '127.0.0.1:0'])
  expect([code, digestsIn(dir)]).toEqual([0, digests(follows ? ONE : { 't.torrent': bytes })])
})

test("a Metalink's torrent is used when asked, under the Metalink's name and checksum", async () => {
  const { bytes } = await webSeeded(ONE)
  const url = (await mirrorOf({ files: { 't.torrent': bytes } })).urlOf('t.torrent')
  const metalinkOf = (hex) =>
    join(
      writeAll({
        'm.meta4': `<metalink xmlns="urn:ietf:params:xml:ns:metalink"><file name="g.bin"><hash type="sha-256">${hex}</hash><metaurl mediatype="torrent">${url}</metaurl></file></metalink>`,
      }),
      'm.meta4',
    )
  const metalink = metalinkOf(sha256(ONE['f.bin']))
  expect((await failed(metalink)).error.exitCode).toBe(3)
  expect(digestsIn((await got(metalink, { followTorrent: true })).dir)).toEqual(
    digests({ 'g.bin': ONE['f.bin'] }),
  )
  const { error, dir } = await failed(metalinkOf(sha256(bytes)), { followTorrent: true })
  expect([error.exitCode, digestsIn(dir)['g.bin']]).toEqual([32, undefined])
})

test('a bare v2 root is refused, since only a size tells its file from its own two children', async () => {
  const { error } = await failed([`urn:bittorrent-v2:${'ab'.repeat(32)}`, (await mirrorOf({})).urlOf('f')])
  expect(error).toMatchObject({ exitCode: 28, message: expect.stringContaining("needs its file's size") })
})

test('a path that climbs is not asked of a web seed', async () => {
  const { path, mirror } = await webSeeded({ 'set/../../secret': randomData(10), 'set/b': randomData(9) })
  const { dir } = await failed(path)
  expect([
    mirror.requests.filter(({ url }) => !url.startsWith('/set/')),
    Object.keys(digestsIn(dir)),
  ]).toEqual([[], []])
})

test("a file that has the name of another's part file gets its own bytes", async () => {
  const files = {
    'set/a': randomData(2 * MiB, 'a'),
    'set/a.part': randomData(9),
    'set/z': randomData(MiB, 'z'),
  }
  expect(digestsIn((await got((await webSeeded(files)).path)).dir)).toEqual(digests(files))
})

test('a name that is saved under another is still found where its maker has it', async () => {
  const files = { 'set/aux.c': randomData(100), 'set/main.c': randomData(200) }
  const { existed, dir } = await seederOf(torrentOf(files), files)
  expect([existed, digestsIn(dir)]).toEqual([true, digests(files)])
})

test('verify tells a missing file from its neighbour, and finds the folder under the one that holds it', async () => {
  const client = btClient()
  const [target] = await client.resolve(torrentOf(SET).path)
  const dir = writeAll(only('set/a.bin', 'set/b/empty', 'set/b/run me #1.sh'))
  expect(await client.verify(dir, target)).toMatchObject({
    damagedFiles: [join(dir, 'set/z.bin')],
    uncheckedFiles: [join(dir, 'set/a.bin'), join(dir, 'set/b/run me #1.sh')],
  })
  await expect(client.verify(join(dir, 'set/a.bin'), target)).rejects.toThrow('is of the folder "set"')
})
