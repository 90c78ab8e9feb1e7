import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { damaged } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { begin, fetched, MiB, newClient, published } from '../support/world.js'

const get = async (url, headers = {}, method = 'GET') => {
  const reply = await fetch(url, { headers, method })
  return {
    status: reply.status,
    headers: Object.fromEntries(reply.headers),
    body: Buffer.from(await reply.arrayBuffer()),
  }
}

async function gatewayOf(options = {}) {
  const file = await published(300_000, { scheme: 'tiger', ...options })
  const client = newClient({ http: '127.0.0.1:0' })
  const seeding = await client.seed(file.path, { scheme: 'tiger', ...options })
  return {
    ...file,
    seeding,
    base: client.gatewayUrl,
    url: `${client.gatewayUrl}${file.urn}/${encodeURIComponent(file.name)}`,
  }
}

test('it serves a file and its tree by every route, with ranges', async () => {
  const { base, url, urn, data, tree } = await gatewayOf()
  const gnutella = Buffer.from(tree.toString('latin1').replace('depth="4"', 'depth="3"'), 'latin1')
  const routes = [
    [url, data],
    [`${base}uri-res/N2R?${encodeURIComponent(urn)}`, data],
    [`${url}.tiger.tree`, tree],
    [`${base}uri-res/N2X?${urn}`, gnutella],
  ]
  for (const [address, bytes] of routes) {
    expect((await get(address)).body.equals(bytes)).toBe(true)
    for (const [range, start, end] of [
      ['5-9', 5, 10],
      ['-7', bytes.length - 7, bytes.length],
      ['500-999999', 500, bytes.length],
    ]) {
      const reply = await get(address, { range: `bytes=${range}` })
      expect([reply.status, reply.headers['content-range']]).toEqual([
        206,
        `bytes ${start}-${end - 1}/${bytes.length}`,
      ])
      expect(reply.body.equals(bytes.subarray(start, end))).toBe(true)
    }
  }
  const { headers } = await get(url, {}, 'HEAD')
  expect(headers).toMatchObject({
    'content-length': '300000',
    'x-thex-uri': `/uri-res/N2X?${urn};${urn.slice(-39)}`,
  })
  const statuses = [
    await get(url, { range: 'bytes=300000-' }),
    await get(url, { 'if-none-match': headers.etag }),
    await get(url, { 'if-match': '"other"' }),
    await get(url, { range: 'bytes=0-1', 'if-range': '"other"' }),
    await get(url, {}, 'DELETE'),
    await get(`${base}urn:tree:tiger:${'A'.repeat(39)}/x`),
    await get(`${base}%zz/../etc/passwd`),
  ]
  expect(statuses.map(({ status }) => status)).toEqual([416, 304, 412, 200, 405, 404, 404])
})

test("a stranger's name stays text, and a leaf size survives the path", async () => {
  const { url, data, seeding, link } = await gatewayOf({ name: `a"b';\r\nX: é.html`, leafSize: 4096 })
  const { headers } = await get(url)
  expect([headers.x, headers['content-security-policy']]).toEqual([undefined, 'sandbox'])
  await fetched(data, [link, new URL(seeding.link()).searchParams.get('ws')], { requireTree: true })
})

test('a changed file gets an error status, never its bytes', async () => {
  const { url, path, data } = await gatewayOf()
  writeFileSync(path, damaged(data, 3))
  expect((await get(url)).status).toBe(503)
  expect((await get(url, { range: 'bytes=200000-' })).status).toBe(206)
})

test('a partial file says what it has, and another rootget follows it to the end', async () => {
  const file = await published(4 * MiB)
  let open
  const gate = new Promise((resolve) => (open = resolve))
  const origin = await file.mirror({
    handler: (x) => (x.isTree || x.range.end <= 2 ? x.serve() : gate.then(() => x.serve())),
  })
  const dir = tempFolder()
  writeFileSync(join(dir, 'f.bin.part'), file.data.subarray(0, 256 * 1024))
  const { download, client } = await begin([file.link, origin.file], {
    client: newClient({ http: '127.0.0.1:0' }),
    dir,
    seed: true,
    stallTimeoutMs: 600_000,
  })
  await until(() => download.status().completedBytes === 256 * 1024 && client.gatewayUrl)
  const url = `${client.gatewayUrl}${file.urn}/f.bin`
  expect(await get(url, { range: 'bytes=100-' })).toMatchObject({
    status: 206,
    headers: { 'x-available-ranges': 'bytes 0-262143', 'content-range': `bytes 100-262143/${4 * MiB}` },
  })
  expect([(await get(url, { range: 'bytes=262144-' })).status, (await get(url)).status]).toEqual([416, 503])
  const second = await begin([file.link, url], { requireTree: true })
  await until(() => second.download.status().completedBytes === 256 * 1024)
  open()
  expect((await second.download.done).sources).toMatchObject([{ bytes: 4 * MiB, badBytes: 0 }])
})
