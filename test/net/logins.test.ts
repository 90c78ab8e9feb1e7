// Cookies, .netrc, Basic and Digest: what gets in, and where it must not go.
import { hash } from 'node:crypto'
import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { challengeIn } from '../../src/net/http/challenge.js'
import { parseCookieFile } from '../../src/net/http/cookie-file.js'
import { Jar, MAX_COOKIES } from '../../src/net/http/cookie-jar.js'
import { netrcLogin } from '../../src/net/netrc.js'
import { listenToLog } from '../../src/util/debug-log.js'
import { randomData } from '../support/data.js'
import { rootget, startDaemon, tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { fileOf, secureServer, sending } from '../support/secure.js'
import { begin, fetched, MiB, mirrorOf, newClient, published, refused } from '../support/world.js'

const DATA = randomData(5000)
const ANN = `Basic ${btoa('ann:plum')}`
const site = async (host: string, handler) => {
  const mirror = await mirrorOf({ host, files: { f: DATA }, handler })
  return Object.assign(mirror, { f: mirror.urlOf('f') })
}
const forAnn = (x) =>
  x.headers.authorization === ANN ? x.serve() : x.reply(401, { 'www-authenticate': 'Basic realm="x"' })
const sent = (mirror, name: string) => mirror.requests.map(({ headers }) => headers[name])
const netrcOf = (host: string) => fileOf(`machine ${host} login ann password plum\n`)

test('a trip to a login host keeps cookies and credentials at home, and only four headers go along', async () => {
  const login = await site('127.0.0.3', (x) =>
    x.reply(302, { location: `${home.f}?code=1`, 'set-cookie': 'l=1' }),
  )
  const home = await site('127.0.0.2', (x) =>
    x.url.includes('code')
      ? x.serve()
      : x.reply(302, { location: login.f, 'set-cookie': ['s=1', 'p=1; Path=/other'] }),
  )
  const follow = { 'user-agent': 'B/9', referer: 'http://page.test/', accept: 'a/b', 'accept-language': 'de' }
  const secret = { authorization: ANN, cookie: 'c=1', 'x-key': 'k' }
  await fetched(DATA, [home.f], { headers: Object.entries({ ...follow, ...secret }) })
  expect(home.requests[1].headers).toMatchObject({ ...follow, ...secret, cookie: 'c=1; s=1' })
  expect(login.requests[0].headers).toMatchObject(follow)
  expect(Object.keys(secret).flatMap((name) => sent(login, name))).toEqual([undefined, undefined, undefined])
})

test('a password follows its host to https, and neither to another host nor back to http', async () => {
  const plain = await site('127.0.0.1', (x) => x.serve())
  const secure = await secureServer((request, response) =>
    request.url === '/down'
      ? response.writeHead(302, { location: plain.f }).end()
      : sending(DATA)(request, response),
  )
  const at = `https://127.0.0.1:${secure.port}`
  const options = { headers: [['Authorization', ANN]], access: { checkCertificate: false } }
  for (const host of ['127.0.0.1', '127.0.0.2'])
    await fetched(DATA, [(await site(host, (x) => x.reply(301, { location: `${at}/f` }))).f], options)
  await fetched(DATA, [`${at}/down`], options)
  expect([sent(secure, 'authorization'), sent(plain, 'authorization')]).toEqual([
    [ANN, undefined, ANN],
    [undefined],
  ])
})

test('downloads that run together each get back the cookie that they were given', async () => {
  const waiting = []
  const server = await site('127.0.0.1', (x) => {
    const [, step, id] = x.path.split('/')
    if (step === 'f') return x.headers.cookie === `ticket=${id}` ? x.serve({ data: DATA }) : x.reply(403)
    waiting.push(() => x.reply(302, { location: `/f/${id}`, 'set-cookie': `ticket=${id}; Path=/` }))
    if (waiting.length >= 3) for (const answer of waiting.splice(0)) answer()
  })
  const client = newClient()
  await Promise.all(
    [1, 2, 3].map((id) => fetched(DATA, [`${server.url}start/${id}`], { client, maxTries: 1 })),
  )
  expect(server.requests).toHaveLength(6)
})

test("a jar keeps a browser's rules, and a bound", () => {
  const jar = new Jar()
  const namesAt = (url: string) => jar.cookiesFor(new URL(url)).map(({ name }) => name)
  const lines =
    'host=1|wide=1; Domain=shop.co.uk|suffix=1; Domain=co.uk|foreign=1; Domain=b.com|tls=1; Secure'
  jar.take(
    new URL('https://www.shop.co.uk/'),
    `${lines}|old=1|old=; Max-Age=0|big=${'x'.repeat(4096)}`.replaceAll('|', '\n'),
    false,
  )
  jar.take(new URL('http://127.0.0.1/'), 'ip=1; Domain=127.0.0.1\nplain=1; Secure', false)
  expect(
    [
      'https://www.shop.co.uk',
      'http://www.shop.co.uk',
      'https://cdn.shop.co.uk',
      'https://b.co.uk',
      'https://b.com',
      'https://127.0.0.1',
    ].map(namesAt),
  ).toEqual([['host', 'wide', 'tls'], ['host', 'wide'], ['wide'], [], [], ['ip']])
  expect(namesAt('https://www.shop.co.uk%5C@b.com/')).toEqual([])
  for (let count = 0; count < MAX_COOKIES; count++)
    jar.take(new URL('http://many.com/'), `c${count}=1`, false)
  expect([jar.saved().length, namesAt('https://www.shop.co.uk')]).toEqual([MAX_COOKIES, []])
})

test('cookies beyond the bounds of a reply or a request are left out, as is the tail of a long challenge', async () => {
  const sentBack = async (count: number, length: number) => {
    const cookies = Array.from({ length: count }, (_, index) => `c${index}=${'x'.repeat(length)}`)
    const server = await site('127.0.0.1', (x) =>
      x.headers.cookie ? x.serve() : x.reply(302, { location: '/f', 'set-cookie': cookies }),
    )
    await fetched(DATA, [server.f])
    return server.requests[1].headers.cookie.split('; ').length
  }
  expect([await sentBack(51, 1), await sentBack(3, 4000)]).toEqual([50, 2])
  expect(challengeIn(`Other x=${'y'.repeat(8192)}, Digest realm="a"`).scheme).toBe('basic')
})

test('--load-cookies sends what fits, and --save-cookies keeps it with what was set', async () => {
  const server = await site('127.0.0.1', (x) => x.serve({ headers: { 'set-cookie': 'new=2; HttpOnly' } }))
  const kept = ['127.0.0.1\tFALSE\t/\tFALSE\t0\tsid\tabc', '.else.test\tTRUE\t/\tTRUE\t4000000000\tother\t']
  const path = fileOf([...kept, '127.0.0.1\tFALSE\t/\tFALSE\t5\texpired\tx'].join('\r\n'))
  const run = await rootget(['get', '--load-cookies', path, '--save-cookies', path, '--log', '-', server.f], {
    cwd: tempFolder(),
  })
  expect([run.code, run.stdout.includes('abc'), sent(server, 'cookie')]).toEqual([0, false, ['sid=abc']])
  expect(readFileSync(path, 'utf8').split('\n').slice(1, -1)).toEqual([
    ...kept,
    '#HttpOnly_127.0.0.1\tFALSE\t/\tFALSE\t0\tnew\t2',
  ])
  expect(statSync(path).mode & 0o777).toBe(0o600)
})

test('cookie files are read as they are saved, and one that is something else is refused', async () => {
  const line = '.a.test\tTRUE\t/\tFALSE\t0\tsid\tx y'
  for (const bytes of [
    `\ufeff${line}\r\n`,
    line.replaceAll('\t', '   '),
    Buffer.from(`\ufeff${line}`, 'utf16le'),
  ])
    expect(parseCookieFile(Buffer.from(bytes), 'it')).toMatchObject([
      { domain: 'a.test', withSubdomains: true, name: 'sid', value: 'x y' },
    ])
  const missing = join(tempFolder(), 'no', 'file')
  for (const [options, words] of [
    [{ loadCookiesFrom: fileOf('[{"name":"a"}]') }, 'is JSON'],
    [{ loadCookiesFrom: fileOf('SQLite format 3\0') }, "browser's database"],
    [{ loadCookiesFrom: fileOf(`${line}\nsid=hush`) }, /line 2, is no cookie(?!.*hush)/],
    [{ loadCookiesFrom: fileOf(Buffer.alloc(16 * MiB + 1, '#')) }, 'larger than 16 MiB'],
    [{ loadCookiesFrom: missing }, 'no such file'],
    [{ saveCookiesTo: missing }, 'cannot save cookies'],
  ])
    await expect(newClient(options).httpClient()).rejects.toThrow(words)
})

test('.netrc is read with its quotes, comments, macros and default', async () => {
  const netrcPath = fileOf(
    `# machine a.test login no\r\nmacdef init\r\nmachine a.test login no\r\n\r\nMACHINE A.test\r\n login ann\r\n password "p \\"q\\"" # why
    machine a.test login bob password #1\\x account x\ndefault login guest password machine`,
  )
  const find = (host: string, options = {}) => netrcLogin(host, { netrcPath, ...options })
  expect(await find('a.test')).toEqual({ user: 'ann', password: 'p "q"' })
  expect(await find('a.test', { user: 'bob' })).toEqual({ user: 'bob', password: '#1\\x' })
  expect(await find('b.test')).toEqual({ user: 'guest', password: 'machine' })
  expect([await find('b.test', { namedOnly: true }), await find('a.test', { netrc: false })]).toEqual([
    undefined,
    undefined,
  ])
  await expect(find('a', { netrcPath: fileOf('machine a\nlogin') })).rejects.toThrow(
    'line 2: "login" has no value',
  )
  await expect(find('a', { netrcPath: `${netrcPath}.gone` })).rejects.toThrow('no such file')
})

test('.netrc answers whichever host asks, at once the next time, and not with --no-netrc', async () => {
  const store = await site('127.0.0.3', forAnn)
  const front = await site('127.0.0.2', (x) => x.reply(302, { location: store.f }))
  const client = newClient({ netrcFile: netrcOf('127.0.0.3') })
  await fetched(DATA, [front.f], { client })
  await fetched(DATA, [front.f], { client })
  expect([sent(front, 'authorization'), sent(store, 'authorization')]).toEqual([
    [undefined, undefined],
    [undefined, ANN, ANN],
  ])
  expect((await refused([front.f], { client, access: { netrc: false } })).error.exitCode).toBe(24)
})

test('the default login goes only to the typed host, and a wrong one is not tried without end', async () => {
  const store = await site('127.0.0.3', forAnn)
  const front = await site('127.0.0.2', (x) => x.reply(302, { location: store.f }))
  const client = newClient({ netrcFile: fileOf('default login ann password wrong') })
  await refused([front.f], { client, followMetalink: false })
  expect((await refused([store.f], { client, followMetalink: false })).error.exitCode).toBe(24)
  expect(sent(store, 'authorization')).toEqual([undefined, undefined, `Basic ${btoa('ann:wrong')}`])
})

test.each([
  ['md5', 'qop="auth,auth-int"'],
  ['md5', 'algorithm=MD5'],
  ['sha256', 'qop=auth, algorithm=SHA-256-sess'],
])('Digest with %s and %s gets in, across ranges and stale nonces', async (algorithm, offer) => {
  const h = (...parts: string[]) => hash(algorithm, parts.join(':'))
  const file = await published(2 * MiB)
  let served = 0
  const mirror = await file.mirror({
    handler(x) {
      const pairs = [...(x.headers.authorization ?? '').matchAll(/(\w+)="?([^",]*)/g)]
      const { nonce, nc, cnonce, qop, response, opaque } = Object.fromEntries(
        pairs.map((pair) => pair.slice(1)),
      )
      const key = offer.includes('-sess') ? h(h('ann:a, b:plum'), nonce, cnonce) : h('ann:a, b:plum')
      const isRight =
        opaque === 'o' && response === h(key, nonce, ...(qop ? [nc, cnonce, qop] : []), h('GET', x.url))
      const current = `n${Math.min(served, 1)}`
      if (isRight && nonce === current) return (served++, x.serve())
      const digest = `Digest realm="a, b", nonce="${current}", opaque="o", stale=${isRight}, ${offer}`
      return x.reply(401, { 'www-authenticate': ['Negotiate', 'Basic realm="x"', digest] })
    },
  })
  const lines = []
  onTestFinished(listenToLog('debug', (_level, _topic, text) => lines.push(text)))
  await fetched(file.data, [file.link, `${mirror.file.replace('//', '//ann:plum@')}?a=1`], { maxTries: 1 })
  expect(served).toBeGreaterThan(1)
  expect(lines.join()).not.toMatch(/plum|response=/)
})

test('a Digest that cannot be made is not answered with the password itself', () => {
  expect(challengeIn('Digest realm="a", algorithm=SHA-3')).toBeUndefined()
})

test('a download stops being offered once it needs a stored login, unless it is to be seeded', async () => {
  const file = await published(2 * MiB)
  for (const seed of [false, true]) {
    const mirror = await file.mirror({ stall: true, handler: forAnn })
    const client = newClient({ netrcFile: netrcOf('127.0.0.1'), http: '127.0.0.1:0' })
    const { download } = await begin([mirror.link], { client, seed })
    await until(() => download.status().receivedBytes > 0)
    expect([...client.servedFiles.urns()]).toEqual(seed ? [file.urn] : [])
  }
})

test("the daemon seeds nothing that needed its .netrc or cookies, or another download's session", async () => {
  const cookies = fileOf('127.0.0.3\tFALSE\t/\tFALSE\t0\tsid\tabc\n')
  const daemon = await startDaemon({
    flags: ['--netrc-path', netrcOf('127.0.0.2'), '--load-cookies', cookies],
  })
  const setting = { headers: { 'set-cookie': 'session=1' } }
  const add = async (name: string, behaviour, options = {}) => {
    const file = await published(Buffer.from(name), { name })
    const gid = await daemon.call('aria2.addUri', [(await file.mirror(behaviour)).file], options)
    await daemon.reaches(gid, 'complete')
  }
  await add('netrc', { host: '127.0.0.2', handler: forAnn })
  await add('asked', { host: '127.0.0.2', handler: forAnn }, { seed: 'true' })
  await add('cookie', { host: '127.0.0.3' })
  await add('login', { host: '127.0.0.4', ...setting }, { 'http-user': 'ann', 'http-passwd': 'plum' })
  await add('session', { host: '127.0.0.4' })
  await add('open', setting)
  await add('tracked', setting)
  const names = async () =>
    (await daemon.call('rootget.listHoldings')).holdings.map(({ name }) => name).sort()
  await expect.poll(names).toEqual(['asked', 'open', 'tracked'])
})
