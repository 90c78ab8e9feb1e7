// HTTP/2, and the ways in which a stream can end.
import { constants } from 'node:http2'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { HttpClient } from '../../src/net/http/client.js'
import { sinkOf } from '../../src/net/source.js'
import { randomData } from '../support/data.js'
import { secureServer, sending } from '../support/secure.js'
import { fetched, KiB, MiB, newClient, refused } from '../support/world.js'

const DATA = randomData(3 * MiB + 5)
const only2 = (handler) => secureServer(handler, { http2: true })
const trusting = ({ caFile }) => ({ client: newClient({ caFile }) })

function httpFor({ caFile }) {
  const http = new HttpClient({ caFile })
  onTestFinished(() => http.close())
  return http
}

test('a server that speaks only HTTP/2 serves a file in one request, and names it in UTF-8', async () => {
  const server = await only2((request, response) => {
    response.setHeader(
      'content-disposition',
      Buffer.from('attachment; filename="Zoë.bin"').toString('latin1'),
    )
    sending(DATA)(request, response)
  })
  const { path } = await fetched(DATA, [server.url], { ...trusting(server), connectionsPerMirror: 1 })
  expect([path.endsWith('Zoë.bin'), server.requests.length]).toEqual([true, 1])
})

test.each([
  [undefined, '1.1'],
  [true, '2.0'],
])('with http2 %s, a server that speaks both is asked in %s', async (http2, version) => {
  const server = await secureServer(sending(DATA), { http2: true, allowHTTP1: true })
  await fetched(DATA, [server.url], { ...trusting(server), access: { http2 } })
  expect(new Set(server.requests.map(({ httpVersion }) => httpVersion))).toEqual(new Set([version]))
})

test('a 505 to HTTP/1.1 leads to HTTP/2, and an offer of HTTP/2 may be declined', async () => {
  const picky = await secureServer(
    (request, response) =>
      request.httpVersion === '2.0' ? sending(DATA)(request, response) : response.writeHead(505).end(),
    { http2: true, allowHTTP1: true },
  )
  await fetched(DATA, [picky.url], { ...trusting(picky), maxTries: 1 })
  const old = await secureServer(sending(DATA))
  await fetched(DATA, [old.url], { ...trusting(old), access: { http2: true } })
})

test('ranges come over one connection, with the Host header of the user', async () => {
  const server = await only2(sending(DATA))
  const source = httpFor(server).mirror(
    { url: server.url, typed: true },
    { headers: [['Host', 'site.test']] },
  )
  for (const start of [MiB, 0, 5]) {
    const chunks = []
    const sink = sinkOf((chunk) => chunks.push(Buffer.from(chunk)))
    await source.fetch({
      range: { start, end: start + 300 * KiB },
      sink,
      signal: new AbortController().signal,
    })
    expect(Buffer.concat(chunks).equals(DATA.subarray(start, start + 300 * KiB))).toBe(true)
  }
  expect(server.requests.map(({ authority }) => authority)).toEqual(Array(3).fill('site.test'))
  // The first offered HTTP/1.1 alone.
  expect(server.sockets).toHaveLength(2)
})

test('a GOAWAY lets the last reply finish, and the next request has a new connection', async () => {
  const server = await only2(async ({ stream }, response) => {
    stream.session.goaway(0, stream.id)
    await sleep(20)
    response.end('hello')
  })
  const http = httpFor(server)
  for (const count of [1, 2]) {
    const { body } = await http.document({ url: server.url }, { maxBytes: KiB })
    expect([body.toString(), server.requests.length]).toEqual(['hello', count])
  }
})

test('trailers lose nothing of a body that is read late', async () => {
  const data = DATA.subarray(0, 40 * KiB)
  const server = await only2((_request, response) => {
    response.addTrailers({ 'x-sum': '1' })
    response.end(data)
  })
  const look = await httpFor(server).look({ url: server.url }, { patienceMs: 30_000 })
  await sleep(100)
  expect(data.equals((await look.read({ maxBytes: MiB })).body)).toBe(true)
})

test.each([
  ['a cancelled stream', ({ stream }) => stream.close(constants.NGHTTP2_CANCEL)],
  ['a failed stream', ({ stream }) => stream.destroy(new Error('oops'))],
  ['a lost connection', (_request, server) => server.sockets.forEach((socket) => socket.destroy())],
  ['a failed session', ({ stream }) => stream.session.goaway(constants.NGHTTP2_INTERNAL_ERROR)],
])('%s is not the end of a file of unknown length', async (_, cut) => {
  const server = await only2((request, response) => {
    response.write(DATA.subarray(0, 20 * KiB), () => setTimeout(cut, 20, request, server))
  })
  const { error, files } = await refused([server.url], { ...trusting(server), maxTries: 1 })
  expect([error.exitCode, files.includes('f.bin')]).toEqual([6, false])
})

test('silence before the head is timed, and closing the client ends a wait', async () => {
  const server = await only2(() => {})
  const { error } = await refused([server.url], {
    ...trusting(server),
    followMetalink: false,
    stallTimeoutMs: 300,
    maxTries: 1,
  })
  expect(error.message).toContain('no data for 0.3 s')
  const http = httpFor(server)
  const asked = server.requests.length
  const waiting = http.document({ url: server.url }, { maxBytes: KiB })
  await expect.poll(() => server.requests.length).toBeGreaterThan(asked)
  http.close()
  await expect(waiting).rejects.toThrow('interrupted')
})
