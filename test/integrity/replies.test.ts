// A reply that contradicts itself, or the other replies, is not data.
import { hash } from 'node:crypto'
import { readdirSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { randomData, sha256 } from '../support/data.js'
import { halfway, interrupted } from '../support/halfway.js'
import { begin, expectFile, fetched, MiB, mirrorOf, published, refused } from '../support/world.js'

const SIZE = 3 * MiB
const rangeOf = ({ range }) => `bytes ${range.start}-${Math.min(range.end, SIZE) - 1}/${SIZE}`
const raw = (head, body) =>
  mirrorOf({
    handler: (x) =>
      x.request.socket.end(
        Buffer.concat([Buffer.from(`HTTP/1.1 200 OK\r\n${head}\r\n\r\n`), Buffer.from(body)]),
      ),
  })

describe.each([
  [
    'the whole file under the label of the range',
    (x, data) => x.reply(206, { 'content-range': rangeOf(x) }, data),
  ],
  ['the same, chunked', (x, data) => x.response.writeHead(206, { 'content-range': rangeOf(x) }).end(data)],
  [
    'a length that is short of its range',
    (x, data) => x.reply(206, { 'content-range': rangeOf(x) }, data.subarray(9, 10)),
  ],
  [
    'a range of a gzip of the file',
    (x, data) =>
      x.serve({
        data: gzipSync(data, { level: 0 }).subarray(0, SIZE),
        headers: { 'content-encoding': 'gzip' },
      }),
  ],
])('a server that answers a range with %s', (_, answer) => {
  test('gives the file in one reply, in place of the rest of a part', async () => {
    const file = await published(SIZE)
    const { dir, mirror } = await interrupted(file, [])
    mirror.options.handler = (x) => (x.range ? answer(x, file.data) : x.serve())
    await fetched(file.data, [mirror.file], { dir })
  })

  test('gives no wrong file if that reply is always cut', async () => {
    const file = await published(SIZE)
    const mirror = await file.mirror({
      handler: (x) => (x.range ? answer(x, file.data) : x.serve({ cutAfter: MiB })),
    })
    const { download, dir } = await begin([mirror.file], { maxTries: 2 })
    await download.done.then(
      ({ path }) => expectFile(path, file.data),
      () => expect(readdirSync(dir)).not.toContain('f.bin'),
    )
  })
})

test('a file that is compressed only when it is asked for whole is saved as it is in ranges', async () => {
  const file = await published(Buffer.alloc(SIZE, 'abc'))
  const zipped = { data: gzipSync(file.data), headers: { 'content-encoding': 'gzip' } }
  await fetched(file.data, [(await file.mirror({ handler: (x) => x.serve(x.range ? {} : zipped) })).file])
})

test.each([
  'Content-Length: 9x',
  'Content-Length: -1',
  'Content-Length: 99999999999999999999',
  'Transfer-Encoding: chunked, odd',
])('after "%s", a closed connection ends the file only if a hash agrees', async (head) => {
  const url = (await raw(head, 'hello')).urlOf('f')
  const { error, files } = await refused([url], { maxTries: 1 })
  expect([error.message, files]).toEqual([expect.stringContaining('its end cannot be told'), []])
  await fetched(Buffer.from('hello'), [url], { checksums: [sha256('hello')] })
})

test('a chunked body that is not as long as its Content-Length is refused', async () => {
  const mirror = await raw('Content-Length: 9\r\nTransfer-Encoding: chunked', '5\r\nhello\r\n0\r\n\r\n')
  expect((await refused([mirror.urlOf('f')], { maxTries: 1 })).files).not.toContain('f')
})

test.each([1000, 200_000])(
  'a body that runs past its Content-Length of %i is refused, but for a stray line break',
  async (length) => {
    const data = randomData(length + 50)
    const head = `Content-Length: ${length}\r\nConnection: close`
    expect((await refused([(await raw(head, data)).urlOf('f')], { maxTries: 1 })).files).not.toContain('f')
    const stray = Buffer.concat([data.subarray(0, length), Buffer.from('\r\n')])
    await fetched(data.subarray(0, length), [(await raw(head, stray)).urlOf('f')])
  },
)

test('a file that has grown is not cut to its old size by a reply that gives no length', async () => {
  const longer = randomData(6000)
  let count = 0
  const first = { data: longer.subarray(0, 5000), cutAfter: 100 }
  const later = { data: longer, headers: { 'content-length': undefined } }
  const mirror = await mirrorOf({
    ignoreRanges: true,
    handler: (x) => x.serve(count++ === 0 ? first : later),
  })
  await fetched(longer, [mirror.urlOf('f')])
})

test('a body with no length is measured by a range where the server has them', async () => {
  const file = await published(SIZE)
  const head = Buffer.from('HTTP/1.0 200 OK\r\nAccept-Ranges: bytes\r\n\r\n')
  const cut = (x) => x.request.socket.end(Buffer.concat([head, file.data.subarray(0, MiB)]))
  await fetched(file.data, [(await file.mirror({ handler: (x) => (x.range ? x.serve() : cut(x)) })).file])
})

describe.each([
  [
    'a login page',
    (x) => x.reply(200, { 'content-type': 'text/html' }, '<!doctype html><title>Sign in</title>'),
  ],
  ['a chunked one', (x) => x.response.writeHead(200, { 'content-type': 'text/html' }).end('<html>Sign in')],
  ['a line of JSON', (x) => x.reply(200, { 'content-type': 'application/json' }, '{"error":"expired"}')],
])('%s in place of the file', (_, page) => {
  const url = (mirror) => `${mirror.url}download?id=7`
  const behaviour = { headers: { 'content-disposition': 'attachment; filename=f.bin' } }

  test.each([
    ['a name that was given', () => ({ output: 'f.bin' })],
    ["the server's name", () => ({})],
    ['a checksum', (file) => ({ output: 'f.bin', checksums: [sha256(file.data)] })],
  ])('fails a resume under %s with that cause, and the part is kept', async (_, optionsFor) => {
    const file = await published(SIZE)
    const { dir, mirror } = await interrupted(file, [], { ...optionsFor(file), url, behaviour })
    const { handler } = mirror.options
    mirror.options.handler = page
    const { error, files } = await refused([url(mirror)], { ...optionsFor(file), dir })
    expect([error.message, files]).toEqual([
      expect.stringMatching(/login has run out.*f\.bin\.part/),
      ['f.bin.part', 'f.bin.part.state'],
    ])
    mirror.options.handler = handler
    expect(
      (await fetched(file.data, [url(mirror)], { ...optionsFor(file), dir })).suppliedBytes,
    ).toBeLessThanOrEqual(SIZE - MiB)
  })

  test('fails a download that is under way, and the part is kept', async () => {
    const { dir, mirror, finish } = await halfway(await published(SIZE), [], { url, behaviour, maxTries: 1 })
    mirror.options.handler = page
    mirror.options.cutAfter = 1000
    await expect(finish()).rejects.toThrow('in place of the file')
    expect(readdirSync(dir)).toEqual(['f.bin.part', 'f.bin.part.state'])
  })
})

test("a redirect's Repr-Digest is of its own body, and the file's is taken from the same origin only", async () => {
  const data = randomData(5000)
  const digest = (body) => `sha-256=:${hash('sha256', body, 'base64')}:`
  const elsewhere = await mirrorOf({ files: { f: data }, headers: { 'repr-digest': digest(data) } })
  const origin = await mirrorOf({
    handler: (x) =>
      x.path === '/f'
        ? x.serve({ data, headers: { 'repr-digest': digest(data) } })
        : x.reply(
            302,
            { location: x.path === '/near' ? '/f' : elsewhere.urlOf('f'), 'repr-digest': digest('Moved') },
            'Moved',
          ),
  })
  expect((await fetched(data, [origin.urlOf('near')])).verified).toBe('whole')
  expect((await fetched(data, [origin.urlOf('far')])).verified).toBe('none')
})

test('every checksum that the user gives must match', async () => {
  const file = await published(5000)
  const checksums = [sha256(file.data), `md5=${hash('md5', 'other')}`]
  expect((await refused([(await file.mirror()).file], { checksums })).error.message).toContain('its md5 is')
})
