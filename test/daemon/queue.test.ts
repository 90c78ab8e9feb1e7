import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { lockHolder } from '../../src/util/lock.js'
import { rootget, startDaemon, tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { expectFile, fetched, LOOPBACK, MiB, published } from '../support/world.js'

test('start detaches, a second start is refused, and the commands say how to start one', async () => {
  const [state, dir] = [tempFolder(), tempFolder()]
  const run = (...args) => rootget([...args, '--state', state])
  onTestFinished(async () => {
    const pid = await lockHolder(join(state, 'daemon/lock'))
    if (pid) process.kill(pid, 'SIGKILL')
  })
  expect(await run('ls')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('rootget daemon start --state'),
  })
  writeFileSync(
    join(state, 'daemon.conf'),
    `\ufeff# mine\r\ndir = "${dir}"\r\nrpc-port=0\rlisten=${LOOPBACK}\r\nlog-size=4K\r\n`,
    'utf16le',
  )
  expect((await run('daemon', 'start')).code).toBe(0)
  expect((await run('daemon', 'start')).code).toBe(11)
  const secretPath = join(state, 'daemon/secret')
  expect(statSync(secretPath).mode & 0o777).toBe(0o600)
  expect((await run('daemon', 'status')).stdout).toContain(
    `/#secret=${readFileSync(secretPath, 'utf8').trim()}`,
  )

  const file = await published(MiB)
  const gid = (await run('add', file.link, (await file.mirror()).file)).stdout.trim()
  await until(async () =>
    new RegExp(`${gid} +complete +100%.*segments +f.bin`).test((await run('ls')).stdout),
  )
  expectFile(join(dir, 'f.bin'), file.data)
  expect((await run('daemon', 'stop')).code).toBe(0)
  expect(
    JSON.parse(readFileSync(join(state, 'daemon/daemon.log'), 'utf8').trim().split('\n').at(-1)),
  ).toMatchObject({ level: 'info', msg: 'stopped' })
  expect((await run('daemon', 'status')).code).toBe(3)
})

test('after kill -9, a restart finishes the download under its id, and seeds it under the same identity', async () => {
  const file = await published(16 * MiB)
  const mirror = await file.mirror({ rate: 6 * MiB })
  const first = await startDaemon()
  const gid = await first.call('aria2.addUri', [file.link, mirror.file])
  const paused = await first.call('aria2.addUri', [mirror.file], { pause: 'true', out: 'later' })
  await until(async () => (await first.call('rootget.getDownload', gid)).completedBytes > 6 * MiB)
  await first.stop('SIGKILL')
  const second = await startDaemon(first)
  await second.reaches(gid, 'complete')
  expectFile(join(first.dir, 'f.bin'), file.data)
  expect(mirror.bytes).toBeLessThan(21 * MiB)
  expect((await second.stop()).code).toBe(0)

  const third = await startDaemon(first)
  expect(third.addresses[0].split('/').at(-1)).toBe(first.addresses[0].split('/').at(-1))
  expect((await third.call('aria2.tellStatus', paused)).status).toBe('paused')
  await fetched(file.data, [(await third.call('rootget.listHoldings')).holdings[0].link])
})

test('order, concurrency and limits hold, and one failure disturbs nothing', async () => {
  const file = await published(MiB)
  const [mirror, liar] = [await file.mirror(), await file.mirror({ lie: true })]
  const daemon = await startDaemon({ flags: ['-j', '1'] })
  const add = (out, source, options = {}) =>
    daemon.call('aria2.addUri', [file.link, source.file], { out, ...options })
  const [slow, bad, last, next] = [
    await add('slow', mirror, { 'max-download-limit': '20K' }),
    await add('bad', liar),
    await add('last', mirror),
    await add('next', mirror),
  ]
  expect(await daemon.call('aria2.changePosition', next, 0, 'POS_SET')).toBe(0)
  expect(await daemon.call('aria2.getGlobalStat')).toMatchObject({ numActive: '1', numWaiting: '3' })
  await daemon.call('aria2.changeOption', slow, { 'max-download-limit': '0' })
  await daemon.reaches(last, 'complete')
  const stopped = await daemon.call('aria2.tellStopped', 0, 10, ['gid', 'errorCode'])
  expect(stopped).toEqual(
    [slow, next, bad, last].map((gid) => ({ gid, errorCode: gid === bad ? '32' : '0' })),
  )
  const metrics = await (
    await fetch(`${daemon.url}/metrics`, { headers: { authorization: 'Bearer hush' } })
  ).text()
  expect(metrics).toContain('rootget_downloads{status="complete"} 3')
})

test('pause, resume and rm work by the start of an id, and rm deletes only when asked', async () => {
  const file = await published(8 * MiB)
  const mirror = await file.mirror({ rate: MiB })
  const daemon = await startDaemon()
  const add = async (name) => (await daemon.cli('add', file.link, mirror.file, '-o', name)).stdout.slice(0, 8)
  const id = await add('a')
  await until(() => existsSync(join(daemon.dir, 'a.part')))
  await daemon.cli('pause', id)
  expect(JSON.parse((await daemon.cli('ls', '--json')).stdout)).toMatchObject({
    status: 'paused',
    name: 'a',
    speed: 0,
  })
  mirror.options.rate = 0
  await daemon.cli('resume', id)
  const other = await add('b')
  for (const each of [id, other]) await daemon.reaches(each, 'complete')
  await daemon.cli('rm', id)
  await daemon.cli('rm', other, '--delete')
  expect([readdirSync(daemon.dir), (await daemon.call('rootget.getStatus')).holdings]).toEqual([['a'], 0])
})

test('the owner can seek in a file that is still downloading, and nobody else', async () => {
  const file = await published(64 * MiB, { name: 'film.mp4' })
  const mirror = await file.mirror({ rate: 2 * MiB })
  const daemon = await startDaemon({ flags: ['--http', '127.0.0.1:0'] })
  const gid = await daemon.call('aria2.addUri', [file.link, mirror.file])
  const { streamPath } = await until(async () =>
    daemon.call('rootget.getDownload', gid).then((view) => view.completedBytes > 0 && view),
  )
  const start = file.size - 100_000
  const headers = { range: `bytes=${start}-` }
  const bare = streamPath.split('?')[0]
  expect((await fetch(daemon.url + bare, { headers })).status).toBe(401)
  expect((await fetch(new URL(bare, daemon.gateway), { headers })).status).toBe(416)
  const reply = await fetch(daemon.url + streamPath, { headers })
  expect([reply.status, reply.headers.get('content-type')]).toEqual([206, 'video/mp4'])
  expect(Buffer.from(await reply.arrayBuffer())).toEqual(file.data.subarray(start))
  expect(mirror.bytes).toBeLessThan(32 * MiB)
})

test('one daemon seeds a folder and another follows it, across a restart', async () => {
  const [source, copy] = [await startDaemon(), await startDaemon()]
  mkdirSync(join(source.dir, 'set'))
  writeFileSync(join(source.dir, 'set/a'), 'one')
  await source.cli('add', '--catalog', join(source.dir, 'set'))
  const link = await until(async () => (await source.call('rootget.listFolders'))[0].catalogLink)
  expect((await copy.cli('add', link, '-d', 'mirror')).code).toBe(0)
  await until(() => existsSync(join(copy.dir, 'mirror/a')))
  await copy.stop('SIGKILL')
  writeFileSync(join(source.dir, 'set/b'), 'two')
  await startDaemon(copy)
  await until(() => existsSync(join(copy.dir, 'mirror/b')))
  expect(readFileSync(join(copy.dir, 'mirror/b'), 'utf8')).toBe('two')
})
