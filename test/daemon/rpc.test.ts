import { once } from 'node:events'
import { readdirSync, symlinkSync } from 'node:fs'
import { request } from 'node:http'
import { join } from 'node:path'
import Aria2 from 'aria2'
import { expect, onTestFinished, test } from 'vitest'
import { WebSocket } from 'ws'
import { startDaemon, tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { expectFile, MiB, published } from '../support/world.js'

test.each(['HTTP', 'WebSocket'])(
  'the npm client adds, watches, pauses and removes over %s',
  async (transport) => {
    const file = await published(4 * MiB)
    const mirror = await file.mirror({ rate: MiB / 2 })
    const daemon = await startDaemon()
    const client = new Aria2({ host: '127.0.0.1', port: daemon.port, secret: 'hush', WebSocket, fetch })
    const heard = []
    for (const event of ['Start', 'Pause', 'Stop', 'Complete'])
      client.on(`onDownload${event}`, () => heard.push(event))
    if (transport === 'WebSocket') await client.open()
    const gid = await client.call('addUri', [file.link, mirror.file])
    await until(async () => Number((await client.call('tellStatus', gid)).completedLength) > 0)
    expect(await client.call('pause', gid)).toBe(gid)
    expect(await client.multicall([['tellStatus', gid, ['status']], ['tellActive']])).toEqual([
      [{ status: 'paused' }],
      [[]],
    ])
    await client.call('unpause', gid)
    await client.call('remove', gid)
    expect((await client.call('tellStatus', gid)).status).toBe('removed')
    mirror.options.rate = 0
    await daemon.reaches(await client.call('addUri', [file.link, mirror.file]), 'complete')
    expectFile(join(daemon.dir, 'f.bin'), file.data)
    expect(await client.listMethods()).toContain('addUri')
    await expect(client.call('addTorrent', 'AAAA')).rejects.toThrow('the torrent')
    if (transport === 'HTTP') return
    await until(() => heard.includes('Complete'))
    expect(heard).toEqual(['Start', 'Pause', 'Start', 'Stop', 'Start', 'Complete'])
  },
)

test("a client's retry keeps the trusted root, and shows no password", async () => {
  const file = await published(MiB)
  const mirror = await file.mirror({ lie: true })
  const daemon = await startDaemon()
  const gid = await daemon.call('aria2.addUri', [file.link, mirror.file.replace('//', '//me:secretword@')])
  await daemon.reaches(gid, 'error')
  const [status, options] = [
    await daemon.call('aria2.tellStatus', gid),
    await daemon.call('aria2.getOption', gid),
  ]
  expect(JSON.stringify([status, options]) + daemon.stderr()).not.toContain('secretword')
  const retry = await daemon.call(
    'aria2.addUri',
    status.files[0].uris.map(({ uri }) => uri),
    options,
  )
  expect((await daemon.reaches(retry, 'error')).error.code).toBe(32)
  expect(mirror.requests.at(-1).headers.authorization).toBe(`Basic ${btoa('me:secretword')}`)
})

test('a wrong secret, a foreign Origin or Host, and a way out of the folder are refused', async () => {
  const daemon = await startDaemon()
  const outside = tempFolder()
  symlinkSync(outside, join(daemon.dir, 'link'))
  for (const params of [['token:wrong'], []]) {
    expect(await daemon.post({ id: 1, method: 'aria2.getVersion', params })).toMatchObject({
      status: 400,
      body: { error: { code: 1, message: 'Unauthorized' } },
    })
  }
  const statusWith = async (headers, path = '/jsonrpc') => {
    const sent = request(daemon.url + path, { method: path === '/jsonrpc' ? 'POST' : 'GET', headers })
    const [reply] = await once(
      sent.end(
        path === '/jsonrpc'
          ? JSON.stringify({ id: 1, method: 'aria2.getVersion', params: ['token:hush'] })
          : undefined,
      ),
      'response',
    )
    return reply.resume().statusCode
  }
  const headers = [
    { origin: daemon.url },
    { origin: 'http://other.test' },
    { origin: 'null' },
    { host: 'other.test' },
  ]
  expect(await Promise.all([...headers.map((each) => statusWith(each)), statusWith({}, '/metrics')])).toEqual(
    [200, 403, 403, 403, 401],
  )
  await expect(once(new WebSocket(daemon.rpc, { origin: 'http://other.test' }), 'open')).rejects.toThrow(
    '403',
  )
  const url = (await (await published(9)).mirror()).file
  for (const options of [
    { out: '../x' },
    { out: join(outside, 'x') },
    { dir: '..' },
    { dir: outside },
    { dir: 'link' },
    { out: 'link/x' },
  ]) {
    await expect(daemon.call('aria2.addUri', [url], options)).rejects.toThrow(
      /outside the download folder|inside dir/,
    )
  }
  await expect(daemon.call('aria2.addUri', [join(outside, 'm.meta4')])).rejects.toThrow(
    'local files are not allowed',
  )
  expect(readdirSync(outside)).toEqual([])
})

test('a socket that has not given the secret hears nothing', async () => {
  const daemon = await startDaemon()
  const socket = new WebSocket(daemon.rpc)
  onTestFinished(() => socket.terminate())
  const messages = []
  await once(
    socket.on('message', (text) => messages.push(JSON.parse(text))),
    'open',
  )
  await daemon.reaches(
    await daemon.call('aria2.addUri', [(await (await published(9)).mirror()).file]),
    'complete',
  )
  socket.send(JSON.stringify({ id: 1, method: 'system.listNotifications' }))
  await until(() => messages.length > 0)
  expect(messages.map(({ id }) => id)).toEqual([1])
})

test('requests are refused just past their limits', async () => {
  const { post, call } = await startDaemon()
  expect((await post(' '.repeat(8 * MiB + 1))).status).toBe(413)
  const calls = (count) => post(Array(count).fill({ id: 1, method: 'system.listNotifications' }))
  expect([(await calls(2000)).status, (await calls(2001)).status]).toEqual([200, 400])
  await expect(
    call(
      'aria2.addUri',
      Array.from({ length: 1001 }, (_, n) => `http://127.0.0.1:1/${n}`),
    ),
  ).rejects.toThrow('at most 1000 addresses')
  await expect(
    call('aria2.addUri', ['http://127.0.0.1:1/'], { referer: 'x'.repeat(65_537) }),
  ).rejects.toThrow('longer than 65536')
  const files = Array.from(
    { length: 10_001 },
    (_, n) => `<file name="${n}"><url>http://127.0.0.1:1/</url></file>`,
  )
  const metalink = btoa(`<metalink xmlns="urn:ietf:params:xml:ns:metalink">${files.join('')}</metalink>`)
  await expect(call('aria2.addMetalink', metalink)).rejects.toThrow('at most 10000 unfinished')
  await expect(call('rootget.listHoldings', 0, 1001)).rejects.toThrow('at most 1000')
})
