// Field case 18, with recording proxies.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { expect, onTestFinished, test } from 'vitest'
import { proxyChooser } from '../../src/net/http/proxy.js'
import { rootget, tempFolder } from '../support/fixtures.js'
import { listening, secureServer, sending } from '../support/secure.js'
import { expectFile, mirrorOf, published } from '../support/world.js'

/** It leads only to `port` on loopback, whatever it is asked for. */
async function socksProxy(port) {
  const asked = []
  const server = createServer(async (socket) => {
    socket.on('error', () => {})
    await once(socket, 'data')
    socket.write(Buffer.from([5, 0]))
    const [request] = await once(socket, 'data')
    asked.push(
      request[3] === 3 ? request.toString('latin1', 5, 5 + request[4]) : request.subarray(4, 8).join('.'),
    )
    socket.write(Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]))
    socket.pipe(connect(port, '127.0.0.1').on('error', () => socket.destroy())).pipe(socket)
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  onTestFinished(() => void server.close())
  return { asked, port: server.address().port }
}

test('the usual variables route through HTTP and SOCKS5 proxies, and NO_PROXY=* goes direct', async () => {
  const file = await published(500_000)
  const origin = await file.mirror()
  const get = async (url, env) => {
    const cwd = tempFolder()
    const run = await rootget(['get', file.link, url], { cwd, env: { ...process.env, ...env } })
    if (run.code === 0) expectFile(`${cwd}/f.bin`, file.data)
    return run
  }
  const http = await mirrorOf({ files: origin.options.files })
  const viaHttp = await get('http://origin.test/f.bin', { http_proxy: http.url.replace('//', '//me:hush@') })
  expect([viaHttp.code, viaHttp.stderr.includes('hush')]).toEqual([0, false])
  expect(http.requests[0]).toMatchObject({
    url: expect.stringMatching(/^http:\/\/origin.test\//),
    headers: { 'proxy-authorization': `Basic ${btoa('me:hush')}` },
  })

  const socks = await socksProxy(origin.port)
  expect(
    (await get('http://origin.test/f.bin', { ALL_PROXY: `socks5h://127.0.0.1:${socks.port}` })).code,
  ).toBe(0)
  expect(new Set(socks.asked.splice(0))).toEqual(new Set(['origin.test']))
  expect(
    (await get(origin.file, { ALL_PROXY: `socks5://127.0.0.1:${socks.port}`, NO_PROXY: '*' })).code,
  ).toBe(0)
  expect(socks.asked).toEqual([])

  const before = origin.connections
  expect(await get(origin.file, { http_proxy: 'ftp://127.0.0.1:1' })).toMatchObject({
    code: 28,
    stderr: expect.stringContaining('unsupported scheme'),
  })
  expect(origin.connections).toBe(before)
})

test.each([
  ['.example.org', 'http://a.example.org/', true],
  ['example.org', 'http://notexample.org/', false],
  ['example.org:8080', 'http://example.org/', false],
  ['10.0.0.0/8, x', 'http://10.1.2.3/', true],
  ['[::1]', 'http://[::1]:99/', true],
])('no_proxy=%s and %s', (entry, url, direct) => {
  expect(
    proxyChooser({}, { all_proxy: 'proxy.test:3128', no_proxy: entry })(new URL(url)) === undefined,
  ).toBe(direct)
})

test("a scheme's own proxy and login come before the general ones, and those before the variables", () => {
  const env = { http_proxy: 'env.test:1', no_proxy: 'a.test' }
  const via = (options, url = 'http://a.test/') =>
    proxyChooser({ noProxy: '', ...options }, env)(new URL(url))?.href
  const all = { proxy: 'old:word@all.test:2', proxyUser: 'ann', proxyPassword: 'p@%41' }
  expect(via({ proxyUser: 'ann' })).toBe('http://ann@env.test:1/')
  expect(via(all)).toBe('http://ann:p%40%2541@all.test:2/')
  const own = { ...all, httpsProxy: 'own.test:3', httpsProxyUser: 'bob', httpProxy: '' }
  expect([via(own), via(own, 'https://a.test/')]).toEqual([undefined, 'http://bob:p%40%2541@own.test:3/'])
  expect(via({ ...all, noProxy: 'x, .a.test' })).toBeUndefined()
})

test('both versions of HTTP go through a tunnel, whose password the server never sees', async () => {
  const data = Buffer.alloc(300_000, 'abc')
  for (const http2 of [false, true]) {
    const server = await secureServer(sending(data), { http2 })
    const { port } = await listening(
      createServer(async (socket) => {
        const [request] = await once(socket, 'data')
        if (!request.includes(`Basic ${btoa('ann:p@ss#1')}`)) return socket.end('HTTP/1.1 407 No\r\n\r\n')
        socket.write(http2 ? 'HTTP/1.1 200 OK\r\n\r\n' : 'HTTP/1.0 200 OK\n\n')
        socket.pipe(connect(server.port, '127.0.0.1').on('error', () => socket.destroy())).pipe(socket)
      }),
    )
    const cwd = tempFolder()
    const flags = [
      'get',
      server.url,
      '--ca-file',
      server.caFile,
      `--https-proxy=127.0.0.1:${port}`,
      '--https-proxy-user=ann',
    ]
    expect(await rootget(flags, { cwd })).toMatchObject({
      code: 24,
      stderr: expect.stringContaining(`proxy 127.0.0.1:${port}`),
    })
    expect(await rootget([...flags, '--https-proxy-passwd=p@ss#1'], { cwd })).toMatchObject({ code: 0 })
    expectFile(`${cwd}/f.bin`, data)
    expect(server.requests[0].headers['proxy-authorization']).toBeUndefined()
  }
})
