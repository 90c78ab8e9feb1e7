import { once } from 'node:events'
import { statSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { connect, createServer as createTcpServer, type AddressInfo } from 'node:net'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { FtpClient } from '../../src/net/ftp/client.js'
import { passivePortIn, reasonIn, sizeIn, validatorsIn } from '../../src/net/ftp/replies.js'
import { sinkOf } from '../../src/net/source.js'
import { carriesCredentials } from '../../src/link/credentials.js'
import { selfSigned } from '../support/certificate.js'
import { randomData, sha256 } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { ftpServer } from '../support/ftp.js'
import { CLI, launch, until } from '../support/process.js'
import { begin, expectFile, fetched, KiB, MiB, newClient, published, refused } from '../support/world.js'

const DATA = randomData(3 * MiB + 17)
const serve = (behaviour = {}) => ftpServer({ files: { 'f.bin': DATA }, ...behaviour })
const { signal } = new AbortController()

function ftpClient(options = {}) {
  const client = new FtpClient(options)
  onTestFinished(() => client.close())
  return client
}

test('a file comes over several connections, with its tree from beside it', async () => {
  const file = await published(6 * MiB)
  const server = await ftpServer({ files: { [file.name]: file.data, [file.treeName]: file.tree } })
  const result = await fetched(file.data, [`${file.link}&ws=${server.url}`])
  expect(result).toMatchObject({ verified: 'segments', sources: [{ transport: 'ftp' }] })
  expect(server.counts.peak).toBeGreaterThan(1)
})

test.each([[[]], [['EPSV']], [['REST']], [['SIZE']], [['MDTM']], [['EPSV', 'REST', 'SIZE', 'MDTM']]])(
  'a server that does not know %j serves, with a hash or without',
  async (unknown) => {
    const url = (await serve({ unknown })).urlOf('f.bin')
    await fetched(DATA, [url])
    await fetched(DATA, [url], { checksums: [sha256(DATA)] })
    expect((await refused([url.replace('f.bin', 'other')])).error.exitCode).toBe(3)
  },
)

test('small and empty files share one login, and names are sent as their bytes', async () => {
  const files = { 'a b/é.txt': randomData(KiB), empty: Buffer.alloc(0) }
  const [server, client] = [await ftpServer({ files }), newClient()]
  for (const [name, data] of Object.entries(files)) await fetched(data, [server.urlOf(name)], { client })
  expect(server.counts.sessions).toBe(1)
})

test('a server that allows one session gets one', async () => {
  const server = await serve({ maxSessions: 1 })
  await fetched(DATA, [server.urlOf('f.bin')], { maxTries: 1 })
})

test('-c fetches only the rest, and leaves a file that is not the start', async () => {
  const [url, dir] = [(await serve()).urlOf('f.bin'), tempFolder()]
  writeFileSync(join(dir, 'f.bin'), DATA.subarray(0, 2 * MiB))
  expect((await fetched(DATA, [url], { dir, continue: true })).suppliedBytes).toBe(DATA.length - 2 * MiB)
  writeFileSync(join(dir, 'f.bin'), randomData(MiB, 7))
  expect((await refused([url], { dir, continue: true })).error.exitCode).toBe(13)
})

test.each(['426 cut', '226 sent'])(
  'transfers that are cut, and end with %s, are continued',
  async (cutReply) => {
    await fetched(DATA, [(await serve({ cutAfter: 200 * KiB, cutReply })).urlOf('f.bin')])
  },
)

test('without a size, a closed data connection is not the end of the file', async () => {
  const url = (await serve({ cutAfter: MiB, unknown: ['SIZE'] })).urlOf('f.bin')
  const { error, files } = await refused([url], { maxTries: 2 })
  expect([error.message, files.includes('f.bin')]).toEqual([expect.stringContaining('426'), false])
})

test('a file that is replaced between MDTM and RETR is not mixed with the old one', async () => {
  // The two differ only where no seam or sample falls.
  const next = Buffer.from(DATA)
  for (let at = 10 * KiB + 1; at < next.length; at += 64 * KiB) next[at] ^= 1
  let transfers = 0
  const server = await serve({
    onCommand(verb) {
      if (verb === 'RETR' && ++transfers === 2)
        Object.assign(server.options, { files: { 'f.bin': next }, date: '20240306000000' })
    },
  })
  expect((await fetched(next, [server.urlOf('f.bin')])).notes.join()).toContain('changed on its server')
})

test('a login comes from the URL or the options, goes only to typed URLs, and is never shown', async () => {
  const server = await serve({ login: 'ann:p@ss' })
  const [url, login] = [server.urlOf('f.bin'), { ftpUser: 'ann', ftpPassword: 'p@ss' }]
  expect(JSON.stringify(await fetched(DATA, [url.replace('//', '//ann:p%40ss@')]))).not.toMatch(/p(@|%40)ss/)
  await fetched(DATA, [url], login)
  const { error } = await refused([url], { ...login, ftpPassword: 'hush' })
  expect([error.exitCode, error.message.includes('hush')]).toEqual([24, false])
  server.commands.length = 0
  await refused([`magnet:?xt=urn:sha256:${sha256(DATA)}&ws=${url}`], login)
  expect(server.commands.filter((line) => line.startsWith('USER'))).toEqual(['USER anonymous'])
  expect(carriesCredentials({ mirrors: [{ url }] }, [], 'ann')).toBe(true)
})

test('.netrc gives the login, unless it is turned off', async () => {
  const url = (await serve({ login: 'ann:plum' })).urlOf('f.bin')
  const netrcFile = join(tempFolder(), 'netrc')
  writeFileSync(netrcFile, 'machine 127.0.0.1 login ann password plum\n')
  const client = newClient({ netrcFile })
  await fetched(DATA, [url], { client })
  expect((await refused([url], { client, access: { netrc: false } })).error.exitCode).toBe(24)
})

test('a certificate is not checked if the user says so, with a warning', async () => {
  const url = (await serve({ tls: { mode: 'implicit', ...selfSigned() } })).urlOf('f.bin', 'ftps')
  const cwd = tempFolder()
  const run = await launch(process.execPath, [CLI, 'get', url, '--check-certificate=false'], { cwd }).exited
  expect([run.code, run.stderr]).toEqual([0, expect.stringContaining('certificates are not checked')])
})

test('a line break in a path or a login sends nothing', async () => {
  const server = await serve()
  const url = server.urlOf('f.bin')
  for (const [input, options] of [
    [`${url}%0D%0ANOOP`, { output: 'f' }],
    [url.replace('//', '//a%0ANOOP:b@'), {}],
    [url, { ftpUser: 'a', ftpPassword: 'b\r\nNOOP' }],
  ])
    expect((await refused([input], options)).error.message).toContain('control character')
  expect(server.counts.sessions).toBe(0)
})

test('a public source cannot lead to a private address, by name or by a PASV reply', async () => {
  const server = await serve({ unknown: ['EPSV'], passiveAddress: '127.0.0.2' })
  const lookup = (_host, _options, done) => done(null, [{ address: '127.0.0.1', family: 4 }])
  for (const url of [server.urlOf('f.bin'), `ftp://files.test:${server.port}/f.bin`]) {
    const source = ftpClient({ lookup }).mirror({ url, publicOnly: true })
    await expect(source.describe(signal)).rejects.toThrow('private address')
  }
  expect(server.counts.sessions).toBe(0)
  let count = 0
  await ftpClient({ isPrivate: (host) => host === '127.0.0.2' })
    .mirror({ url: server.urlOf('f.bin'), publicOnly: true })
    .fetch({ range: { start: 0, end: KiB }, signal, sink: sinkOf((chunk) => (count += chunk.length)) })
  expect([count, server.counts.decoyed]).toEqual([KiB, 0])
})

test('a proxy carries every connection, and one that refuses is not bypassed', async () => {
  const server = await serve()
  const tunnels = []
  const proxy = createServer().on('connect', ({ url, headers }, socket) => {
    socket.on('error', () => {})
    if (headers['proxy-authorization'] !== `Basic ${btoa('ann:p#1')}`)
      return socket.end('HTTP/1.1 407 No\r\n\r\n')
    tunnels.push(url)
    const onward = connect(Number(url.split(':')[1]), '127.0.0.1').on('error', () => socket.destroy())
    socket.write('HTTP/1.1 200 OK\r\n\r\n')
    socket
      .on('close', () => onward.destroy())
      .pipe(onward)
      .pipe(socket)
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void proxy.close())
  const via = `http://127.0.0.1:${(proxy.address() as AddressInfo).port}`
  const cwd = tempFolder()
  const get = (flags, env = {}) =>
    launch(process.execPath, [CLI, 'get', server.urlOf('f.bin'), ...flags], { cwd, env }).exited
  for (const run of [get(['--proxy', via]), get([], { ftp_proxy: via }), get([], { all_proxy: via })])
    expect((await run).code).not.toBe(0)
  expect(server.counts.sessions).toBe(0)
  expect((await get([`--ftp-proxy=${via}`, '--ftp-proxy-user=ann', '--ftp-proxy-passwd=p#1'])).code).toBe(0)
  expectFile(join(cwd, 'f.bin'), DATA)
  expect(tunnels.length).toBe(
    server.counts.sessions + server.commands.filter((line) => line === 'EPSV').length,
  )
})

test('a SOCKS proxy carries every connection, and is given the name to look up', async () => {
  const server = await serve()
  const names = []
  const proxy = createTcpServer(async (socket) => {
    socket.on('error', () => {})
    await once(socket, 'data')
    socket.write(Buffer.of(5, 0))
    const [request] = await once(socket, 'data')
    names.push(request.subarray(5, -2).toString())
    const onward = connect(request.readUInt16BE(request.length - 2), '127.0.0.1')
    onward.on('error', () => socket.destroy())
    socket.on('close', () => onward.destroy()).write(Buffer.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0))
    socket.pipe(onward).pipe(socket)
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void proxy.close())
  const client = newClient({ proxy: `socks5h://127.0.0.1:${(proxy.address() as AddressInfo).port}` })
  await fetched(DATA, [`ftp://localhost:${server.port}/f.bin`], { client })
  expect(new Set(names)).toEqual(new Set(['localhost']))
  expect(names.length).toBeGreaterThan(server.counts.sessions)
  expect(() => ftpClient({ proxy: 'gopher://127.0.0.1' })).toThrow(
    'the proxy for FTP has the unsupported scheme',
  )
})

test('an interrupted download goes on from its part file', async () => {
  const stop = new AbortController()
  const url = (await serve()).urlOf('f.bin')
  const { download, dir } = await begin([url], { signal: stop.signal, downloadLimit: 2 * MiB })
  await until(() => download.status().completedBytes > 0)
  stop.abort()
  await expect(download.done).rejects.toThrow('interrupted')
  expect((await fetched(DATA, [url], { dir })).suppliedBytes).toBeLessThan(DATA.length)
})

test.each([
  ['implicit', 'ftps'],
  ['explicit', 'ftpes'],
  ['explicit', 'ftps'],
  ['explicit', 'ftp'],
])('%s TLS by %s:// needs a trusted certificate before it gives a password', async (mode, scheme) => {
  const tls = { mode, ...selfSigned('localhost') }
  const server = await serve({ tls })
  const url = server.urlOf('f.bin', scheme).replace('127.0.0.1', 'localhost')
  expect((await refused([url])).error.message).toContain('certificate')
  expect(server.commands.join()).not.toContain('PASS')
  const caFile = join(tempFolder(), 'ca.pem')
  writeFileSync(caFile, tls.cert)
  await fetched(DATA, [url], { client: newClient({ caFile }) })
  expect(server.commands).toContain('PROT P')
})

test('a URL that asks for TLS never goes on without it', async () => {
  const server = await serve()
  for (const scheme of ['ftps', 'ftpes'])
    expect((await refused([server.urlOf('f.bin', scheme)])).error.message).toContain('does not offer TLS')
  expect(server.commands.join()).not.toContain('USER')
})

test('a Metalink and a checksum list are read over FTP', async () => {
  const server = await serve()
  const url = server.urlOf('f.bin')
  Object.assign(server.options.files, {
    SUMS: Buffer.from(`${sha256(DATA)}  f.bin\n`),
    'f.meta4': Buffer.from(
      `<metalink xmlns="urn:ietf:params:xml:ns:metalink"><file name="g.bin"><url>${url}</url></file></metalink>`,
    ),
  })
  expect((await fetched(DATA, [url], { checksums: [server.urlOf('SUMS')] })).verified).toBe('whole')
  expect((await fetched(DATA, [server.urlOf('f.meta4')])).path).toMatch(/g\.bin$/)
})

test('MDTM gives the time for -R and --conditional-get', async () => {
  const server = await serve()
  const options = { dir: tempFolder(), remoteTime: true, conditionalGet: true, overwrite: true }
  const { path } = await fetched(DATA, [server.urlOf('f.bin')], options)
  expect(statSync(path).mtime.toISOString()).toBe('2024-03-05T06:07:08.000Z')
  expect(await fetched(DATA, [server.urlOf('f.bin')], options)).toMatchObject({
    existed: true,
    receivedBytes: 0,
  })
})

test('a reply that never ends is cut off', async () => {
  const server = createTcpServer((socket) =>
    socket.on('error', () => {}).write('220-more\r\n'.repeat(20_000)),
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  const source = ftpClient().mirror({ url: `ftp://127.0.0.1:${(server.address() as AddressInfo).port}/f` })
  await expect(source.describe(signal)).rejects.toThrow('longer than 64 KiB')
})

test('values in replies are read strictly', () => {
  expect(['213 12', '213 -1', '213 1e3', `213 ${'9'.repeat(16)}`, ''].map(sizeIn)).toEqual([12, ...Array(4)])
  const ports = ['229 ok (|||6446|)', '227 =10,0,0,1,4,1', '229 (|||70000|)', '227 no']
  expect(ports.map(passivePortIn)).toEqual([6446, 1025, undefined, undefined])
  const now = Date.UTC(2024, 2, 5, 6, 7, 30)
  expect(validatorsIn('213 20240305060708', now).isDateFresh).toBe(true)
  expect(validatorsIn('213 20240305050708.25', now)).toMatchObject({
    isDateFresh: false,
    etag: '20240305050708.25',
  })
  expect(validatorsIn('213 20241399000000', now)).toEqual({})
})

test("an error has the server's reason, printable, short and without the password", async () => {
  const url = (await serve({ replies: { PASS: '500 OOPS: cannot change directory' } })).urlOf('f.bin')
  expect((await refused([url], { maxTries: 1 })).error.message).toContain('"OOPS: cannot change directory"')
  expect(reasonIn('530-not P.ss(\r\n530 \x1b[2J', 'p.ss(')).toBe('"not *** \\u001b[2J"')
  expect(reasonIn(`530 ${'x'.repeat(117)}hush${'x'.repeat(500)}`, 'hush')).toMatch(/^"x{117}\*{3}…"$/)
})

test('a refused user is not blamed on the certificate of a server that merely offers TLS', async () => {
  const tls = { mode: 'explicit', ...selfSigned() }
  const { error } = await refused([
    (await serve({ tls, replies: { USER: '530 anonymous only' } })).urlOf('f.bin'),
  ])
  expect([error.exitCode, error.message]).toEqual([24, expect.stringContaining('anonymous only')])
})

test(';type=i is no part of the name', async () => {
  expect((await fetched(DATA, [(await serve()).urlOf('f.bin;type=i')])).path).toMatch(/f\.bin$/)
})
