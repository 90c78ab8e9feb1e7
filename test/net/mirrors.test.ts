// Servers that bend HTTP.
import { once } from 'node:events'
import { createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import { expect, onTestFinished, test } from 'vitest'
import { HttpClient } from '../../src/net/http/client.js'
import { damaged, randomData } from '../support/data.js'
import { freePort } from '../support/nginx.js'
import { until } from '../support/process.js'
import {
  begin,
  expectNoPoison,
  fetched,
  KiB,
  MiB,
  mirrorOf,
  newClient,
  published,
  refused,
} from '../support/world.js'

const SIZE = 3 * MiB + 123
const isData = ({ isTree, range }) => !isTree && range?.end !== 2

/** Leaves about half of the file in a part file. */
async function halfDone(file) {
  const half = await file.mirror({ data: Buffer.concat([file.data.subarray(0, file.size / 2)], file.size) })
  return (await refused([file.link, half.file])).dir
}

test('a server without ranges is read once, from the start, on a resume too', async () => {
  const file = await published(SIZE)
  const a = await file.mirror({ ignoreRanges: true })
  const result = await fetched(file.data, [file.link, a.file], { dir: await halfDone(file) })
  expect(result.from(a).bytes).toBeLessThan(SIZE * 0.51)
  expect(a.requests.filter(({ isTree }) => !isTree).length).toBeLessThanOrEqual(2)
  const [slow, b] = [await file.mirror({ ignoreRanges: true, delayMs: 50 }), await file.mirror()]
  expect(
    (await fetched(file.data, [file.link, slow.file, b.file], { dir: await halfDone(file) })).from(slow)
      .bytes,
  ).toBe(0)
})

test('a surprise 200 is dropped at its head, and ranges are used again', async () => {
  const file = await published(8 * MiB)
  const zeros = Buffer.alloc(256 * KiB)
  const endless = { length: 1024 * MiB, subarray: (start, end) => zeros.subarray(0, end - start) }
  let count = 0
  const a = await file.mirror({
    handler: (x) => x.serve(isData(x) && ++count % 3 === 0 ? { data: endless, ignoreRanges: true } : {}),
  })
  expect((await fetched(file.data, [a.link])).from(a).state).toBe('idle')
  // Each such reply fills the kernel's buffers before it is dropped, and how many there are depends on timing.
  expect(count).toBeGreaterThanOrEqual(3)
  expect(Math.max(...a.requests.map(({ bytes }) => bytes))).toBeLessThan(64 * MiB)
})

const bent = {
  'each reply is capped': (x) =>
    x.serve({
      range: x.range && { start: x.range.start, end: Math.min(x.range.end, x.range.start + 100_000) },
    }),
  'the raw bytes are labelled gzip': (x) => x.serve({ headers: { 'content-encoding': 'gzip' } }),
  'HEAD is refused': (x) => (x.method === 'GET' ? x.serve() : x.reply(405)),
  'a 206 is chunked': (x) => x.serve({ headers: { 'content-length': undefined } }),
  'each connection is closed after one reply': (x) => x.serve({ headers: { connection: 'close' } }),
  'each reply is cut after 20 kB': (x) => x.serve({ cutAfter: 20_000 }),
  'a reply starts earlier than asked': (x) =>
    x.serve({ range: { start: x.range.start - (x.range.start % 100_000), end: x.range.end } }),
  'a reply runs to the end of the file': (x) => x.serve({ range: { start: x.range.start, end: Infinity } }),
  'a range comes with status 200': (x) => x.serve({ status: 200 }),
  'a 206 has no Content-Range': (x) => x.serve(x.isTree ? {} : { headers: { 'content-range': undefined } }),
  'the total is a star': (x) =>
    x.serve(
      x.range && isData(x)
        ? { headers: { 'content-range': `bytes ${x.range.start}-${x.range.end - 1}/*` } }
        : {},
    ),
  'the file is labelled as a web page': (x) => x.serve({ headers: { 'content-type': 'text/html' } }),
  'long ranges are refused': (x) => (x.range.end - x.range.start > 100_000 ? x.reply(416) : x.serve()),
  'every range is refused': (x) => (x.range ? x.reply(400) : x.serve()),
  'every other request fails': (x) => (x.connection % 2 ? x.serve() : x.reply(500, { connection: 'close' })),
  'every other connection is reset': (x) =>
    x.connection % 2 ? x.serve() : x.request.socket.resetAndDestroy(),
}

test.each(Object.entries(bent))('%s', async (_, handler) => {
  const file = await published(SIZE)
  const a = await file.mirror({ handler })
  for (const inputs of [[a.link], [file.link, a.file]]) {
    const result = await fetched(file.data, inputs, { requireTree: true })
    expect(result.from(a)).toMatchObject({ state: 'idle', bytes: SIZE, badBytes: 0 })
  }
  expect(
    a.requests.every(({ method, headers }) => method === 'GET' && headers['accept-encoding'] === 'identity'),
  ).toBe(true)
})

test('a server that would compress is not allowed to', async () => {
  const file = await published(Buffer.alloc(SIZE, 'abc'))
  const gzips = (x) => x.serve(/gzip/.test(x.headers['accept-encoding']) ? { data: gzipSync(file.data) } : {})
  await fetched(file.data, [(await file.mirror({ handler: gzips })).file])
})

test('a chunked 200 that is cut once ends at the exact length, with a hash or without', async () => {
  const file = await published(SIZE)
  for (const trust of [[file.link], []]) {
    let cuts = trust.length > 0 ? 1 : 2
    const how = { ignoreRanges: true, headers: { 'content-length': undefined } }
    const a = await file.mirror({
      handler: (x) =>
        x.serve({ ...how, cutAfter: !x.isTree && cuts-- > 0 ? Math.floor(SIZE * 0.4) : undefined }),
    })
    await fetched(file.data, [...trust, a.file])
  }
})

test('an empty file comes down with no hash too', async () => {
  const file = await published(0)
  const { download } = await begin([(await file.mirror()).file])
  expect(await download.done).toMatchObject({ size: 0, verified: 'none', urn: file.urn })
  expect(JSON.stringify(download.status())).not.toContain('null')
})

test('an expired redirect is resolved again, at no cost in tries', async () => {
  const file = await published(8 * MiB)
  const uses = []
  const store = await file.mirror({
    handler: (x) => (x.isTree || ++uses[x.url.split('=')[1]] <= 3 ? x.serve() : x.reply(403)),
  })
  const a = await mirrorOf({
    handler: (x) => x.reply(302, { location: `${store.url}${x.path.slice(1)}?token=${uses.push(0) - 1}` }),
  })
  await fetched(file.data, [`${file.link}&ws=${a.url}`], { maxTries: 1 })
  expect(uses.length).toBeGreaterThan(2)
})

test('credentials stay with their origin, and out of the status', async () => {
  const file = await published(SIZE)
  const [store, b] = [await file.mirror(), await file.mirror()]
  const a = await mirrorOf({
    handler: (x) =>
      x.headers.cookie === 'c=hush' ? x.reply(302, { location: store.url + x.path.slice(1) }) : x.reply(401),
  })
  const url = `${a.urlOf(file.name).replace('//', '//user:hush@')}?key=hush`
  const result = await fetched(file.data, [`${file.link}&ws=${b.file}`, url], {
    headers: [['Cookie', 'c=hush']],
  })
  expect(a.requests[0].headers.authorization).toBe(`Basic ${btoa('user:hush')}`)
  expect(store.requests.length).toBeGreaterThan(0)
  expect(
    [...store.requests, ...b.requests].filter(({ headers }) => headers.cookie ?? headers.authorization),
  ).toEqual([])
  expect(JSON.stringify(result)).not.toContain('hush')
})

test.each([
  [429, () => '1'],
  [503, () => new Date(Date.now() + 2000).toUTCString()],
  [520, () => '1'],
])('the whole host rests after %i with Retry-After', async (status, wait) => {
  const file = await published(SIZE)
  let refusedAt
  const a = await file.mirror({
    handler: (x) =>
      refusedAt || !isData(x)
        ? x.serve()
        : ((refusedAt = Date.now()), x.reply(status, { 'retry-after': wait() })),
  })
  await fetched(file.data, [file.link, a.file], { connectionsPerMirror: 1 })
  expect(a.requests.filter(({ time }) => time > refusedAt && time < refusedAt + 900)).toEqual([])
})

test('a wait of a day is reported, and another mirror carries on', async () => {
  const file = await published(SIZE)
  const a = await mirrorOf({ handler: (x) => x.reply(429, { 'retry-after': '86400' }) })
  const { error } = await refused([file.link, a.urlOf(file.name)])
  expect([error.exitCode, error.message]).toEqual([29, expect.stringMatching(/wait of 86\d\d\d s/)])
  await fetched(file.data, [file.link, a.urlOf(file.name), (await file.mirror()).file])
})

test.each([400, 403, 404, 429, 500, 503, 'garbage', 'reset'])(
  'a mirror that answers everything with %s ends the download, with or without a root',
  async (answer) => {
    const file = await published(1000)
    const handler = (x) =>
      typeof answer === 'number'
        ? x.reply(answer)
        : x.response.socket.end(answer === 'garbage' ? 'what?\r\n\r\n' : '')
    const url = (await mirrorOf({ handler })).urlOf(file.name)
    const outcomes = await Promise.all(
      [[file.link, url], [file.urn, url], [url]].map((inputs) => refused(inputs, { maxTries: 2 })),
    )
    for (const { error } of outcomes) expect(error.message).toContain(url)
  },
)

test('downloads share one budget of connections, which shrinks on refusal', async () => {
  const file = await published(SIZE)
  let refusals = 0
  const a = await file.mirror({
    delayMs: 5,
    handler: (x) => (x.open > 2 ? (refusals++, x.reply(503, { connection: 'close' })) : x.serve()),
  })
  const client = newClient()
  await Promise.all([1, 2, 3].map(() => fetched(file.data, [file.link, a.file], { client })))
  expect(refusals).toBeLessThan(30)
})

test('a dripping mirror loses the tail to a fast one', async () => {
  const file = await published(SIZE)
  const a = await file.mirror({ handler: (x) => x.serve(isData(x) ? { rate: KiB } : {}) })
  const result = await fetched(file.data, [file.link, a.file, (await file.mirror({ delayMs: 20 })).file], {
    stallTimeoutMs: 600_000,
  })
  expect(a.requests.some(isData)).toBe(true)
  expect(result.from(a).state).toBe('idle')
  expect(result.receivedBytes).toBeLessThan(SIZE + MiB)
})

test('a silent stall is noticed, and is not called a lie', async () => {
  const file = await published(SIZE)
  let stalls = 4
  const a = await file.mirror({ handler: (x) => x.serve({ stall: isData(x) && stalls-- > 0 }) })
  expect((await fetched(file.data, [file.link, a.file], { stallTimeoutMs: 300 })).from(a)).toMatchObject({
    state: 'idle',
    badBytes: 0,
  })
  const dead = await file.mirror({ handler: (x) => (isData(x) ? undefined : x.serve()) })
  expect(
    (await refused([file.link, dead.file], { stallTimeoutMs: 300, maxTries: 2 })).error.message,
  ).toContain('no data for 0.3 s')
})

test('a reader that pauses is not blamed on the mirror, even one that closes meanwhile', async () => {
  const file = await published(24 * MiB)
  const client = newClient()
  const [target] = await client.resolve([
    file.link,
    (await file.mirror({ headers: { connection: 'close' } })).file,
  ])
  const stream = client.stream(target, { stallTimeoutMs: 1000, maxTries: 1 })
  await until(() => stream.status().completedBytes >= 15 * MiB)
  await sleep(1500)
  expect(stream.status().receivedBytes).toBeLessThan(22 * MiB)
  expect(Buffer.concat(await stream.readable.toArray()).equals(file.data)).toBe(true)
  expect((await stream.done).sources[0].reason).toBeUndefined()
})

test('dead mirrors hold nothing up, and each has its reason', async () => {
  const file = await published(SIZE)
  const [missing, silent, b] = [
    await mirrorOf({}),
    await mirrorOf({ handler() {} }),
    await file.mirror({ delayMs: 20 }),
  ]
  const urls = [
    `http://127.0.0.1:${await freePort()}/f.bin`,
    missing.urlOf('f.bin'),
    silent.urlOf('f.bin'),
    b.file,
  ]
  const { sources } = await fetched(file.data, [file.link, ...urls], { stallTimeoutMs: 600_000 })
  expect(sources.map(({ reason }) => reason)).toEqual([
    'connection refused',
    'HTTP 404: not found',
    'it had not answered',
    undefined,
  ])
  expect((await refused([file.link, urls[1]])).error.exitCode).toBe(3)
  expect((await refused([file.link, urls[0]], { maxTries: 1 })).error.exitCode).toBe(6)
})

test('IPv6 falls back to IPv4', async () => {
  const a = await mirrorOf({ files: { f: randomData(10) } })
  const lookup = (_host, _options, done) =>
    done(null, [
      { address: '::1', family: 6 },
      { address: '127.0.0.1', family: 4 },
    ])
  const http = new HttpClient({ lookup })
  onTestFinished(() => http.close())
  expect(
    await http.mirror({ url: `http://dual.test:${a.port}/f` }).describe(new AbortController().signal),
  ).toMatchObject({ size: 10 })
})

test('an IPv6 literal works, and is shown as typed', async (context) => {
  const file = await published(SIZE)
  const a = await file.mirror({ host: '::1' }).catch(() => context.skip('this machine has no IPv6 loopback'))
  expect((await fetched(file.data, [file.link, a.file])).sources[0].source).toBe(
    `http://[::1]:${a.port}/f.bin`,
  )
})

test('a mirror with another size is set aside, with both sizes shown', async () => {
  const file = await published(SIZE)
  const longer = Buffer.concat([randomData(4096), file.data])
  let count = 0
  for (const a of [
    await file.mirror({ data: longer }),
    await file.mirror({ handler: (x) => x.serve(isData(x) && count++ > 0 ? { data: longer } : {}) }),
  ]) {
    const result = await fetched(file.data, [file.link, a.file, (await file.mirror({ delayMs: 50 })).file])
    expect(result.from(a)).toMatchObject({
      state: 'set-aside',
      reason: `its file has ${SIZE + 4096} bytes, not ${SIZE}`,
    })
  }
})

test('a stale mirror is named, and alone it leaves all but the bad block', async () => {
  const file = await published(SIZE)
  const a = await file.mirror({ data: damaged(file.data, 100) })
  const { error, dir, files, status } = await refused([file.link, a.file])
  expect([error.exitCode, files, status.completedBytes]).toEqual([
    32,
    ['f.bin.part', 'f.bin.part.state'],
    SIZE - 8192,
  ])
  expect(error.message).toContain(`${a.file}: it sent bad bytes`)
  expect(a.bytes).toBeLessThan(SIZE + MiB)
  expectNoPoison(`${dir}/f.bin.part`, file.data)
  expect((await fetched(file.data, [file.link, (await file.mirror()).file], { dir })).suppliedBytes).toBe(
    8192,
  )
})

test('a web page on a second connection is refused and reported, and one connection finishes', async () => {
  const file = await published(SIZE)
  for (const trust of [[file.link], []]) {
    const page = (x) =>
      x.reply(200, { 'content-type': 'text/html', connection: 'close' }, '<html>Slow down</html>')
    const a = await file.mirror({
      delayMs: 10,
      rate: 4 * MiB,
      handler: (x) => (x.open > 1 && isData(x) ? page(x) : x.serve()),
    })
    expect((await fetched(file.data, [...trust, a.file])).from(a).reason).toContain('a web page came back')
  }
})

test('two mirrors, each damaged in other places, together give the file', async () => {
  const file = await published(SIZE)
  const mirrors = [
    await file.mirror({ data: damaged(file.data, 5, MiB, 2 * MiB) }),
    await file.mirror({ data: damaged(file.data, 300 * KiB, SIZE - 1) }),
  ]
  await fetched(file.data, [file.link, ...mirrors.map((mirror) => mirror.file)])
})

test('bytes that were damaged once on the way are asked for again', async () => {
  const file = await published(SIZE)
  let count = 0
  await fetched(file.data, [
    file.link,
    (await file.mirror({ handler: (x) => x.serve({ lie: isData(x) && count++ === 1 }) })).file,
  ])
})

test('a redirect loop, a refusal and a server that is not HTTP each have their exit code', async () => {
  const loop = await mirrorOf({ handler: (x) => x.reply(302, { location: '/again' }) })
  const locked = await mirrorOf({ handler: (x) => x.reply(401) })
  const other = createServer((socket) => socket.on('error', () => {}).end('SSH-2.0\r\n')).listen(
    0,
    '127.0.0.1',
  )
  await once(other, 'listening')
  onTestFinished(() => void other.close())
  const urls = [loop.urlOf('f'), locked.urlOf('f'), `http://127.0.0.1:${other.address().port}/f`]
  const codes = await Promise.all(
    urls.map(async (url) => (await refused([url], { maxTries: 1 })).error.exitCode),
  )
  expect(codes).toEqual([23, 24, 22])
})

test('folded headers and bare line feeds are read, and endless headers are not', async () => {
  const raw = (text) => mirrorOf({ handler: (x) => x.request.socket.end(text) })
  await fetched(Buffer.from('hi'), [
    (await raw('HTTP/1.0 200 OK\nX-Alt: a,\r\n\tb\nContent-Length: 2\n\nhi')).urlOf('f'),
  ])
  const endless = await raw(`HTTP/1.1 200 OK\r\nX: ${'x'.repeat(256 * KiB)}\r\n\r\n`)
  expect((await refused([endless.urlOf('f')], { maxTries: 1 })).error.message).toContain(
    'longer than 256 KiB',
  )
})

test('a public server cannot redirect to a private address', async () => {
  const inner = await mirrorOf({ host: '127.0.0.2', files: { f: randomData(10) } })
  const outer = await mirrorOf({ handler: (x) => x.reply(302, { location: inner.urlOf('f') }) })
  const http = new HttpClient({ isPrivate: (host) => host !== '127.0.0.1' })
  onTestFinished(() => http.close())
  await expect(http.mirror({ url: outer.urlOf('f') }).describe(new AbortController().signal)).rejects.toThrow(
    'private address',
  )
  expect(inner.connections).toBe(0)
})
