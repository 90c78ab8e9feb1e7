// What the daemon serves, and that it says so.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { carriesCredentials } from '../../src/link/credentials.js'
import { rootget, startDaemon, startRootget, tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { openFilesOf } from '../support/usage.js'
import { expectFile, fetched, LOOPBACK, MiB, newClient, published, refused } from '../support/world.js'

const HTTP = ['--http', '127.0.0.1:0']

const servedNames = async (daemon) =>
  (await daemon.call('rootget.listHoldings')).holdings.map(({ name }) => name).sort()
const gatewayStatus = async (daemon, { urn }) =>
  (await fetch(new URL(`/${urn}/f`, daemon.gateway), { method: 'HEAD' })).status

async function finished(daemon, file, options, address = (url) => url) {
  const gid = await daemon.call('aria2.addUri', [file.link, address((await file.mirror()).file)], options)
  return daemon.reaches(gid, 'complete')
}

function listeningPorts(pid: number): number[] {
  const own = openFilesOf(pid)
  return ['tcp', 'tcp6']
    .flatMap((table) => readFileSync(`/proc/${pid}/net/${table}`, 'utf8').split('\n'))
    .map((line) => line.trim().split(/\s+/))
    .filter((cells) => cells[3] === '0A' && own.includes(`socket:[${cells[9]}]`))
    .map((cells) => parseInt(cells[1].split(':')[1], 16))
}

async function seededEarlier() {
  const [state, folder] = [tempFolder(), tempFolder()]
  mkdirSync(join(folder, 'sub'))
  for (const name of ['a', 'sub/b']) writeFileSync(join(folder, name), name)
  const seeder = startRootget(['seed', folder, '--state', state, '--listen', LOOPBACK])
  await until(() => seeder.stderr().includes('serving 2 files'))
  await seeder.stop()
  return { state, folder }
}

test('the start and the status say what is served, and where', async () => {
  const { state, folder } = await seededEarlier()
  const daemon = await startDaemon({ state })
  await finished(daemon, await published(1024))
  const { stdout } = await daemon.cli('daemon', 'status')
  for (const said of [daemon.stderr(), stdout]) {
    expect(said).toContain(`2 files (6 B) in ${folder}, from an earlier run`)
    expect(said).toContain(daemon.addresses[0])
    expect(said).toContain('--no-seed')
  }
  expect(stdout).toContain(`1 file (1 KiB) in ${daemon.dir}`)
})

test('with --no-seed it fetches from peers, opens no port for them, and serves nothing', async () => {
  const { state } = await seededEarlier()
  const daemon = await startDaemon({ state, flags: ['--no-seed', ...HTTP] })
  const file = await published(MiB)
  const gid = await daemon.call('aria2.addUri', [(await newClient().seed(file.path)).link()])
  await daemon.reaches(gid, 'complete')
  expectFile(join(daemon.dir, 'f.bin'), file.data)
  if (process.platform === 'linux') expect(listeningPorts(daemon.child.pid)).toEqual([daemon.port])
  expect(await daemon.call('rootget.getStatus')).toMatchObject({ addresses: [], holdings: 0 })
  expect((await daemon.cli('daemon', 'status')).stdout).toContain('Nothing is served')
  await expect(daemon.call('rootget.seed', '.')).rejects.toThrow('--no-seed')
  expect((await daemon.cli('add', file.link, '--seed')).stderr).toContain('--no-seed')
  await daemon.stop()
  expect(await servedNames(await startDaemon(daemon))).toEqual(['a', 'sub/b'])
})

test('what needed credentials is served only if asked for, also after a restart', async () => {
  const first = await startDaemon({ flags: HTTP })
  const files = []
  for (const name of ['cookie', 'login', 'signed', 'plain', 'asked'])
    files.push(await published(2000 + files.length, { name }))
  const [cookie, login, signed, plain, asked] = files
  const { notes } = await finished(first, cookie, { header: 'Cookie: a=b', 'seed-ratio': '2' })
  await finished(first, login, {}, (url) => url.replace('//', '//me:word@'))
  await finished(first, signed, {}, (url) => `${url}?X-Amz-Signature=1`)
  await finished(first, plain, { referer: 'http://127.0.0.1/' })
  await finished(first, asked, { 'http-user': 'me', seed: 'true' })
  expect(notes).toContainEqual(expect.stringContaining('add it with --seed'))
  const statuses = (daemon) => Promise.all(files.map((file) => gatewayStatus(daemon, file)))
  expect(await statuses(first)).toEqual([404, 404, 404, 200, 200])
  await first.stop('SIGKILL')
  expect(await statuses(await startDaemon({ ...first, flags: HTTP }))).toEqual([404, 404, 404, 200, 200])
})

test('a private file that replaces a seeded one is not served in its place', async () => {
  const daemon = await startDaemon()
  await finished(daemon, await published(1000))
  await finished(daemon, await published(2000), { 'allow-overwrite': 'true', 'http-user': 'me' })
  await daemon.stop()
  expect(await servedNames(await startDaemon(daemon))).toEqual([])
})

test('what rootget 0.1 fetched with credentials and seeded is withdrawn', async () => {
  const daemon = await startDaemon()
  await finished(daemon, await published(1000, { name: 'private' }), { 'http-user': 'me', seed: 'true' })
  await finished(daemon, await published(2000, { name: 'public' }))
  await daemon.stop()
  // It kept each download in a file, and had no option called seed.
  const folder = join(daemon.state, 'daemon')
  mkdirSync(join(folder, 'queue'))
  for (const line of readFileSync(join(folder, 'queue.log'), 'utf8').trim().split('\n').slice(1)) {
    const record = JSON.parse(line.slice(9))
    delete record.options.seed
    writeFileSync(join(folder, `queue/${record.gid}.json`), JSON.stringify({ version: 1, ...record }))
  }
  writeFileSync(join(folder, 'queue.log'), 'rootget-queue 1\n')
  const next = await startDaemon(daemon)
  expect(await servedNames(next)).toEqual(['public'])
  await next.stop()
  expect((await rootget(['holdings', 'check', '--state', daemon.state])).code).toBe(0)
})

test('seed-time and seed-ratio end the seeding', async () => {
  const daemon = await startDaemon()
  const [timed, shared] = [await published(1000, { name: 'timed' }), await published(MiB, { name: 'shared' })]
  await finished(daemon, timed, { 'seed-time': '0.005' })
  const { link } = await finished(daemon, shared, { 'seed-ratio': '1' })
  await until(async () => `${await servedNames(daemon)}` === 'shared')
  await fetched(shared.data, [link])
  await until(async () => (await servedNames(daemon)).length === 0)
  expect((await refused([link], { peerTimeoutMs: 200, maxTries: 1 })).status.completedBytes).toBe(0)
})

test.each([
  ['http://h/f?download=1', [['Accept-Language', 'en']], false],
  ['http://h/f?access_token=x', [], true],
  ['http://h/f', [['X-Api-Key', 'x']], true],
])('%s with %j carries credentials: %s', (url, headers, expected) => {
  expect(carriesCredentials({ mirrors: [{ url }] }, headers)).toBe(expected)
})
