// undici's parser and the lenient reader, which take turns on one connection.
import { createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { HttpClient } from '../../src/net/http/client.js'
import { listenToLog } from '../../src/util/debug-log.js'
import { randomData } from '../support/data.js'
import { listening } from '../support/secure.js'
import { fetched, KiB, MiB, mirrorOf, refused } from '../support/world.js'

/** Answers each request with the next of `replies`, piece by piece, and with 404 after the last. A null closes. */
async function scripted(...replies: (string | null)[][]) {
  const requests: string[] = []
  const { port, sockets } = await listening(
    createServer((socket) =>
      socket.on('data', async (request) => {
        const pieces = replies[requests.push(request.toString()) - 1]
        for (const piece of pieces ?? ['HTTP/1.1 404 No\r\nContent-Length: 0\r\n\r\n']) {
          if (piece === null) socket.end()
          else socket.write(piece, 'latin1')
          await sleep(3)
        }
      }),
    ),
  )
  return { url: `http://127.0.0.1:${port}/f`, requests, sockets }
}

function reader() {
  const http = new HttpClient()
  onTestFinished(() => http.close())
  return async (url: string, headers = []) =>
    Buffer.from((await http.document({ url, typed: true }, { maxBytes: MiB, headers })).body).toString()
}

const OK = 'HTTP/1.1 200 OK\r\n'
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`
const PLAIN = `${OK}Content-Length: 5\r\n\r\nhello`
const BENT = {
  'bare line feeds': 'HTTP/1.1 200 OK\nContent-Length: 5\n\nhello',
  'a folded header': `${OK}X: a,\r\n\tb\r\nContent-Length: 5\r\n\r\nhello`,
  'a repeated length': `${OK}Content-Length: 5\r\nContent-Length: 5\r\n\r\nhello`,
  'a line that is no header': `${OK}oops\r\nContent-Length: 5\r\n\r\nhello`,
  'a 100 that was not asked for': `HTTP/1.1 100 Continue\r\n\r\n${PLAIN}`,
  'early hints': `HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n${PLAIN}`,
  'a length beside chunks': `${OK}Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nhello\r\n0\r\n\r\n`,
  'a tab after "chunked"': `${OK}Transfer-Encoding: chunked\t\r\n\r\n5\r\nhello\r\n0\r\n\r\n`,
  'a bare line feed in the first chunk': `${CHUNKED}5\nhello\r\n0\r\n\r\n`,
  'a bare line feed in a later chunk': `${CHUNKED}2\r\nhe\r\n1\r\nl\n2\nlo\n0\n\n`,
  'a bad trailer': `${CHUNKED}5\r\nhello\r\n0\r\nno trailer\r\n\r\n`,
}

test.each(Object.entries(BENT))('%s costs no second request, however it is split', async (_, reply) => {
  await Promise.all(
    [reply.length, 7, 1].map(async (size) => {
      const server = await scripted(reply.match(new RegExp(`[^]{1,${size}}`, 'g')), [PLAIN])
      const read = reader()
      expect([await read(server.url), server.requests.length]).toEqual(['hello', 1])
      expect([await read(server.url), server.sockets.length]).toEqual(['hello', 1])
    }),
  )
})

test('a link that is good for one request works, though undici refuses its reply', async () => {
  const data = randomData(300 * KiB)
  const server = await scripted([
    `HTTP/1.1 200 OK\nContent-Length: ${data.length}\n\n${data.toString('latin1')}`,
  ])
  await fetched(data, [`${server.url}?token=1`])
  expect(server.requests).toHaveLength(1)
})

test('small, large and chunked replies share a connection, and only a bent one is read leniently', async () => {
  const large = 'x'.repeat(200 * KiB)
  const server = await scripted(
    [PLAIN],
    [`${OK}Content-Length: ${large.length}\r\n\r\n${large}`],
    [`${CHUNKED}${large.length.toString(16)}\r\n${large}\r\n0\r\n\r\n`],
    [BENT['bare line feeds']],
  )
  let lenient = 0
  onTestFinished(listenToLog('debug', (_level, _topic, text) => (lenient += Number(/leniently/.test(text)))))
  const read = reader()
  for (const body of ['hello', large, large]) expect(await read(server.url)).toBe(body)
  expect(lenient).toBe(0)
  expect([await read(server.url), lenient, server.sockets.length]).toEqual(['hello', 1, 1])
})

test.each([
  ['cut short', [`${OK}Content-Length: 9\r\n\r\nhello`, null]],
  ['cut short', [`${CHUNKED}5\r\nhello\r\n`, null]],
  ['cut short', [CHUNKED, '9\r\nhel', 'lo', null]],
  ['cut short', [`${CHUNKED}20\r\nhel`, '\r\n0\r\n\r\n', null]],
  ['cut short', [CHUNKED, '20\r\n', null]],
  ['encoding is broken', [`${CHUNKED}2\r\nhe\r\n`, 'zz\r\n']],
  ['two lengths', [`${OK}Content-Length: 5\r\nContent-Length: 4\r\n\r\nhello`]],
  ['not offered', [`${OK}Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n`]],
  ['do not end', [`${CHUNKED}2\r\nhe\r\n1;`, 'x'.repeat(100 * KiB)]],
  ['longer than 256 KiB', ['HTTP/1.1 103 Early Hints\r\n\r\n'.repeat(10_000)]],
])('a reply fails: %s', async (words, pieces) => {
  await expect(reader()((await scripted(pieces)).url)).rejects.toThrow(words)
})

test('bytes after the end of a reply are never taken for the next', async () => {
  const server = await scripted([`${PLAIN}${OK}Content-Length: 4\r\n\r\nevil`], [PLAIN])
  const read = reader()
  expect([await read(server.url), await read(server.url), server.sockets.length]).toEqual([
    'hello',
    'hello',
    2,
  ])
})

test("a user's header goes out as UTF-8, and one about the connection does not", async () => {
  const server = await scripted([PLAIN])
  const headers = Object.entries({ 'X-Name': 'Zoë 雪', 'Keep-Alive': '5', Host: 'site.test' })
  await reader()(server.url, headers)
  expect(server.requests[0]).toMatch(/\r\nHost: site\.test\r\n[^]*X-Name: Zoë 雪\r\n/)
  expect(server.requests[0]).not.toContain('Keep-Alive')
  const mirror = await mirrorOf({})
  await expect(refused([mirror.urlOf('f')], { headers: [['X', 'a\x01']] })).rejects.toThrow(
    'control character',
  )
})
