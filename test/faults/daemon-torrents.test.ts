import { once } from 'node:events'
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { readTorrent } from '../../src/link/torrent/file.js'
import { standIn } from '../support/aria2c.js'
import { randomData } from '../support/data.js'
import { rootget, startDaemon, tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { beginTorrent, digests, digestsIn, seederOf, torrentOf, writeAll } from '../support/torrent-sets.js'
import { httpTracker } from '../support/trackers.js'
import { KiB, MiB, mirrorOf } from '../support/world.js'

const SET = {
  'set/a.bin': randomData(100 * KiB),
  'set/in/b.bin': randomData(701),
  'set/z.bin': randomData(MiB),
}
const LOOPBACK = ['--bt-listen', '127.0.0.1:0']
const only = (...names) => digests(Object.fromEntries(names.map((name) => [name, SET[name]])))

async function daemonWith({ flags = [] as string[], ...places } = {}) {
  const daemon = await startDaemon({ ...places, flags: [...LOOPBACK, ...flags] })
  const status = (gid) => daemon.call('aria2.tellStatus', gid)
  return {
    ...daemon,
    status,
    add: (torrent, options = {}, uris = []) =>
      daemon.call('aria2.addTorrent', torrent.bytes.toString('base64'), uris, options),
    seeds: (gid, seeder = 'true') => until(async () => (await status(gid)).seeder === seeder),
    async restart(signal) {
      daemon.child.kill(signal)
      await daemon.exited
      return daemonWith({ state: daemon.state, dir: daemon.dir, flags })
    },
  }
}

test('addTorrent shows what AriaNg asks for, before, during and after the download', async () => {
  const tracker = await httpTracker()
  const announce = `${tracker.url}?passkey=f00dfeedc0ffee42`
  const torrent = torrentOf(SET, { outer: { announce, comment: 'hello', 'creation date': 1234 } })
  await seederOf(torrent, SET)
  const daemon = await daemonWith()
  const gid = await daemon.add(torrent, { pause: 'true', 'max-download-limit': '200K' })
  const size = String(100 * KiB + 701 + MiB)
  expect(await daemon.status(gid)).toMatchObject({
    infoHash: torrent.magnet.slice(-40),
    bittorrent: {
      announceList: [[announce]],
      comment: 'hello',
      creationDate: 1234,
      mode: 'multi',
      info: { name: 'set' },
    },
    ...{ totalLength: size, pieceLength: '32768', numPieces: '36', seeder: 'false', numSeeders: '0' },
    files: Object.entries(SET).map(([name, { length }], index) => ({
      ...{ index: String(index + 1), path: join(daemon.dir, name), length: String(length) },
      ...{ completedLength: '0', selected: 'true' },
    })),
  })
  await daemon.call('aria2.unpause', gid)
  await until(async () => (await daemon.status(gid)).numSeeders === '1')
  expect(await daemon.call('aria2.getPeers', gid)).toEqual([
    expect.objectContaining({ ip: '127.0.0.1', seeder: 'true', bitfield: 'fffffffff0' }),
  ])
  await daemon.call('aria2.changeOption', gid, { 'max-download-limit': '0' })
  await daemon.reaches(gid, 'complete')
  expect(await daemon.status(gid)).toMatchObject({
    completedLength: size,
    bitfield: 'fffffffff0',
    seeder: 'true',
  })
  expect(digestsIn(daemon.dir)).toEqual(digests(SET))
  const shown = [await daemon.call('rootget.getDownload', gid), await daemon.call('rootget.listHoldings')]
  expect(shown[1].holdings).toMatchObject([{ path: join(daemon.dir, 'set') }])
  expect(JSON.stringify(shown)).not.toContain('f00dfeed')
})

test("a magnet's files can be chosen while it runs, and its metadata outlives a kill", async () => {
  const torrent = torrentOf(SET)
  const seeder = await seederOf(torrent, SET)
  let daemon = await daemonWith()
  const options = { 'max-download-limit': '20K', 'select-file': '3' }
  const gid = await daemon.call('aria2.addUri', [`${torrent.magnet}&x.pe=${seeder.peer}`], options)
  await until(async () => (await daemon.status(gid)).bittorrent.info)
  await expect(daemon.call('aria2.changeOption', gid, { 'select-file': '4' })).rejects.toThrow('has 3 files')
  await expect(
    daemon.call('aria2.changeUri', gid, 1, [], [`magnet:?xt=urn:btih:${'0'.repeat(40)}`]),
  ).rejects.toThrow()
  await daemon.call('aria2.changeOption', gid, { 'select-file': '1' })
  await daemon.call('aria2.pause', gid)
  await seeder.seeding.stop()

  daemon = await daemon.restart('SIGKILL')
  expect((await daemon.call('aria2.getFiles', gid)).map(({ selected }) => selected)).toEqual([
    'true',
    'false',
    'false',
  ])
  const mirror = await mirrorOf({ files: SET })
  await daemon.call('aria2.changeUri', gid, 1, [], [mirror.url])
  await daemon.call('aria2.changeOption', gid, { 'max-download-limit': '0' })
  await daemon.call('aria2.unpause', gid)
  await daemon.reaches(gid, 'complete')
  expect(digestsIn(daemon.dir)).toMatchObject(only('set/a.bin'))
  expect(existsSync(join(daemon.dir, 'set/z.bin'))).toBe(false)
  await daemon.call('rootget.remove', gid, { deleteData: true })
  expect(readdirSync(daemon.dir)).toEqual([])
})

test('a torrent is seeded after a restart, unless its files have gone', async () => {
  const tracker = await httpTracker()
  const torrent = torrentOf(SET, { outer: { announce: tracker.url } })
  let daemon = await daemonWith({ dir: writeAll(SET) })
  const added = await rootget(['add', torrent.path, '--state', daemon.state])
  const gid = added.stdout.trim()
  await daemon.seeds(gid)
  daemon = await daemon.restart('SIGTERM')
  await daemon.seeds(gid)
  await until(() => tracker.events().filter((event) => event === 'started').length === 2)
  const { download, dir } = await beginTorrent(torrent.path)
  await download.done
  expect(digestsIn(dir)).toEqual(digests(SET))
  expect(Number((await daemon.status(gid)).uploadLength)).toBeGreaterThan(MiB)

  rmSync(join(daemon.dir, 'set/a.bin'))
  daemon = await daemon.restart('SIGTERM')
  await until(async () =>
    /a\.bin is missing/.test((await daemon.call('rootget.getDownload', gid)).notes.join()),
  )
  expect((await daemon.status(gid)).seeder).toBe('false')
})

test('seeding ends by its time, by removal, and when the torrent is added again', async () => {
  const torrent = torrentOf(SET)
  const daemon = await daemonWith({ dir: writeAll({ ...SET, 'set/mine.txt': 'mine' }) })
  const brief = await daemon.add(torrent, { 'seed-time': '0.005' })
  await daemon.reaches(brief, 'complete')
  await daemon.seeds(brief, 'false')
  const earlier = await daemon.add(torrent)
  await daemon.seeds(earlier)
  const later = await daemon.add(torrent)
  await daemon.seeds(later)
  await daemon.seeds(earlier, 'false')
  for (const gid of [brief, earlier]) await daemon.call('rootget.remove', gid, { deleteData: true })
  expect(digestsIn(daemon.dir)).toMatchObject(digests(SET))

  writeFileSync(join(daemon.dir, 'set/in/b.bin'), 'edited')
  await expect(daemon.call('rootget.remove', later, { deleteData: true })).rejects.toThrow(
    'b.bin has changed',
  )
  rmSync(join(daemon.dir, 'set/in/b.bin'))
  await daemon.call('rootget.remove', later, { deleteData: true })
  expect(readdirSync(daemon.dir, { recursive: true })).toEqual(['set', 'set/mine.txt'])
  expect((await daemon.call('rootget.getStatus')).holdings).toBe(0)
  expect(readdirSync(join(daemon.state, 'daemon/torrents'))).toEqual([])
})

test('the URL of a torrent is saved unless it is followed, and is then fetched once', async () => {
  const web = await mirrorOf({ files: SET, rate: 100 * KiB })
  const { bytes } = torrentOf(SET, { outer: { 'url-list': web.url } })
  const site = await mirrorOf({ files: { 't.torrent': bytes } })
  const daemon = await daemonWith()
  await daemon.reaches(await daemon.call('aria2.addUri', [site.urlOf('t.torrent')]), 'complete')
  expect(readdirSync(daemon.dir)).toEqual(['t.torrent'])
  await daemon.call('aria2.changeGlobalOption', { 'follow-torrent': 'true' })
  const gid = await daemon.call('aria2.addUri', [site.urlOf('t.torrent')], {
    dir: 'in',
    'select-file': '2-3',
  })
  await until(async () => (await daemon.status(gid)).bittorrent?.info)
  const twin = await daemon.call('aria2.addUri', [site.urlOf('t.torrent')], { dir: 'twin' })
  await daemon.reaches(twin, 'error')
  expect((await daemon.status(twin)).errorMessage).toContain(`already, as ${gid}`)
  await daemon.call('aria2.pause', gid)
  await site.close()
  web.options.rate = 0
  await daemon.call('aria2.unpause', gid)
  await daemon.reaches(gid, 'complete')
  expect(digestsIn(join(daemon.dir, 'in'))).toEqual(only('set/in/b.bin', 'set/z.bin'))
})

test("a bad torrent or choice is refused at once, and no torrent writes around the daemon's state", async () => {
  const dir = tempFolder()
  mkdirSync(join(dir, 'set/in'), { recursive: true })
  const daemon = await daemonWith({ dir, state: join(dir, 'set/in') })
  const torrent = torrentOf(SET)
  await expect(daemon.add({ bytes: Buffer.from('d4:infoi1ee') })).rejects.toThrow('no info dictionary')
  await expect(daemon.add(torrent, { 'select-file': '9' })).rejects.toThrow('has 3 files')
  await expect(daemon.add(torrent, { 'index-out': '1=x' })).rejects.toThrow('refused')
  await expect(daemon.add(torrent, {}, ['/etc/passwd'])).rejects.toThrow('only the URLs of mirrors')
  const gid = await daemon.add(torrent, {}, [(await mirrorOf({ files: SET })).url])
  await daemon.reaches(gid, 'error')
  expect((await daemon.status(gid)).errorMessage).toContain("holds the daemon's state")
  expect(existsSync(join(dir, 'set/in/b.bin'))).toBe(false)
})

test('aria2c takes -T with mirrors, follows the URL of a torrent, and runs the hook of a torrent', async () => {
  const aria2c = standIn()
  const web = await mirrorOf({ files: SET })
  const hook = aria2c.hook('complete').replace('on-download', 'on-bt-download')
  const first = await aria2c.run([
    ...LOOPBACK,
    '-T',
    torrentOf(SET).path,
    web.url,
    '-d',
    'one',
    '--select-file=2,3',
    hook,
  ])
  expect(first.code).toBe(0)
  expect(digestsIn(join(aria2c.cwd, 'one'))).toEqual(only('set/in/b.bin', 'set/z.bin'))
  const hooks = join(aria2c.home, 'hooks')
  expect(await until(() => existsSync(hooks) && readFileSync(hooks, 'utf8'))).toMatch(
    /\|2\|one\/set\/in\/b\.bin\n$/,
  )

  const site = await mirrorOf({
    files: { 't.torrent': torrentOf(SET, { outer: { 'url-list': web.url } }).bytes },
  })
  expect((await aria2c.run([...LOOPBACK, site.urlOf('t.torrent'), '-d', 'two'])).code).toBe(0)
  expect(digestsIn(join(aria2c.cwd, 'two'))).toEqual(digests(SET))
})

test("aria2's options leave out trackers, insist on encryption, and save a magnet's metadata", async () => {
  const [own, added] = [await httpTracker(), await httpTracker()]
  const torrent = torrentOf(SET)
  const { peer } = await seederOf(torrent, SET)
  const firstBytes: string[] = []
  const relay = createServer((socket) => {
    const onward = connect(Number(peer.split(':')[1]), '127.0.0.1').on('error', () => socket.destroy())
    socket.once('data', (bytes) => firstBytes.push(bytes.toString('latin1', 0, 20)))
    socket
      .on('error', () => onward.destroy())
      .pipe(onward)
      .pipe(socket)
  })
  await once(relay.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void relay.close())
  const aria2c = standIn()
  const { code } = await aria2c.run([
    ...[...LOOPBACK, '--bt-exclude-tracker=*', `--bt-tracker=${added.url}`, '--bt-force-encryption'],
    ...['--bt-save-metadata', '--enable-peer-exchange=false', '--bt-max-peers=5', '-d', 'new'],
    `${torrent.magnet}&x.pe=127.0.0.1:${relay.address().port}&tr=${own.url}`,
  ])
  expect(code).toBe(0)
  expect([own.heard.length, added.events()[0]]).toEqual([0, 'started'])
  expect(firstBytes).toEqual([expect.not.stringContaining('BitTorrent')])
  const hash = torrent.magnet.slice(-40)
  expect(readTorrent(readFileSync(join(aria2c.cwd, 'new', `${hash}.torrent`))).v1).toBe(hash)
})

test('aria2c with RPC queues a local torrent, and its session file goes on with the magnet', async () => {
  const aria2c = standIn()
  const web = await mirrorOf({ files: SET })
  const torrent = torrentOf(SET)
  const running = await aria2c.serve([
    ...LOOPBACK,
    '--rpc-secret=hush',
    '--pause',
    '--save-session=s',
    '-T',
    torrent.path,
    web.url,
  ])
  await running.call('aria2.saveSession')
  expect(readFileSync(join(aria2c.cwd, 's'), 'utf8')).toContain(torrent.magnet)
  await running.call('aria2.unpauseAll')
  await until(async () => (await running.call('aria2.tellStopped', 0, 1)).length)
  expect(digestsIn(aria2c.cwd)).toMatchObject(digests(SET))
})
