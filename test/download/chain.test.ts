// Downloads that trust a plain SHA-256, and nothing else.
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { expect, test } from 'vitest'
import { chained, gated, SEGMENT } from '../support/chains.js'
import { damaged, sha256 } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { begin, expectNoPoison, fetched, KiB, MiB, newClient, refused } from '../support/world.js'

const SIZE = 2 * MiB + 77

test('a checksum finds the chain beside the file, and needs no size', async () => {
  const file = await chained(SIZE)
  const result = await fetched(file.data, (await file.mirror()).file, file.bySum())
  expect(result).toMatchObject({ verified: 'segments', urn: file.urn, notes: [] })
})

test('with no chain the file is checked whole, after one request for it, and keeps its Fuchsia root', async () => {
  const file = await chained(SIZE)
  const mirror = await file.mirror({ tree: null })
  const result = await fetched(file.data, mirror.file, file.bySum())
  expect(result).toMatchObject({ verified: 'whole', urn: expect.stringMatching(/^urn:fuchsia:/), notes: [] })
  expect(mirror.requests.filter(({ isTree }) => isTree)).toHaveLength(1)
  const { error } = await refused(mirror.file, file.bySum({ requireTree: true }))
  expect(error).toMatchObject({
    exitCode: 32,
    message: expect.stringContaining('no source has a usable chain'),
  })
})

test('a mirror that never answers for the chain holds nothing up', async () => {
  const file = await chained(SIZE)
  const mirror = await file.mirror({ handler: (x) => x.isTree || x.serve() })
  expect((await fetched(file.data, mirror.file, file.bySum())).verified).toBe('whole')
})

test('a small file costs one request, unless a tree is required', async () => {
  const file = await chained(300 * KiB)
  const mirror = await file.mirror()
  expect((await fetched(file.data, mirror.file, file.bySum())).verified).toBe('whole')
  expect(mirror.requests).toHaveLength(1)
  expect((await fetched(file.data, mirror.file, file.bySum({ requireTree: true }))).verified).toBe('segments')
})

test('a required chain is sought even for a file that came whole with the first reply', async () => {
  const file = await chained(SEGMENT + 1)
  const result = await fetched(file.data, (await file.mirror()).file, file.bySum({ requireTree: true }))
  expect(result.verified).toBe('segments')
})

test('a chain may be named as a tree is', async () => {
  const file = await chained(SIZE)
  const mirror = await file.mirror({ tree: null })
  expect((await fetched(file.data, mirror.file, file.bySum({ trees: [file.treePath] }))).verified).toBe(
    'segments',
  )
})

test('a false chain beside true data is blamed, and the data is not', async () => {
  const file = await chained(SIZE)
  const [liar, honest] = [await file.mirror({ tree: file.falseAt(20) }), await file.mirror({ tree: null })]
  const alone = await fetched(file.data, [liar.file, honest.file], file.bySum())
  expect(alone.verified).toBe('whole')
  expect([alone.from(liar).state, alone.from(honest).state]).toEqual(['lied', 'idle'])
  const late = await file.mirror({ delayMs: 100 })
  const beside = await fetched(file.data, [liar.file, late.file], file.bySum({ requireTree: true }))
  expect(beside.from(liar)).toMatchObject({
    state: 'lied',
    reason: expect.stringContaining('is not the chain of this file'),
    badBytes: 0,
  })
  expect([beside.verified, beside.from(late).state]).toEqual(['segments', 'idle'])
})

test('a false head on a true tail gets no byte into the output', async () => {
  const file = await chained(SIZE)
  const liar = await file.mirror(await file.falseHead(10))
  const { error, dir, status } = await refused(liar.file, file.bySum({ requireTree: true }))
  expect([error.exitCode, status.completedBytes, status.sources[0].state]).toEqual([
    32,
    SIZE - 10 * SEGMENT,
    'lied',
  ])
  expectNoPoison(join(dir, 'f.bin.part'), file.data)
})

test('a stopped download links what is on disk again, and fetches only the rest and what was damaged', async () => {
  const file = await chained(4 * MiB)
  const { mirror, release } = await gated(file, ({ start }) => start < MiB)
  const stop = new AbortController()
  const { download, dir } = await begin(mirror.link, { signal: stop.signal, connectionsPerMirror: 1 })
  await until(() => download.status().completedBytes >= 256 * KiB)
  stop.abort()
  await expect(download.done).rejects.toMatchObject({ exitCode: 7 })
  release()
  const kept = download.status().completedBytes
  const part = join(dir, 'f.bin.part')
  writeFileSync(part, damaged(readFileSync(part), 4 * MiB - 2 * SEGMENT))
  const result = await fetched(file.data, mirror.file, file.bySum({ dir }))
  expect([result.verified, result.suppliedBytes]).toEqual(['segments', 4 * MiB - kept + SEGMENT])
})

test('verify lists the damaged segments by a chain, and repair fetches only those', async () => {
  const file = await chained(SIZE)
  const mirror = await file.mirror()
  const dir = tempFolder()
  const path = join(dir, 'f.bin')
  writeFileSync(path, damaged(file.data, 3, 17 * SEGMENT))
  const client = newClient()
  const [target] = await client.resolve([], file.bySum())
  expect(await client.verify(path, target)).toMatchObject({ ok: false, located: false })
  copyFileSync(file.treePath, `${path}.sha256.tree`)
  expect((await client.verify(path, target)).damaged).toEqual(
    [0, 17].map((n) => ({ start: n * SEGMENT, end: (n + 1) * SEGMENT })),
  )
  const result = await fetched(file.data, mirror.file, file.bySum({ dir, repair: true }))
  expect(result.suppliedBytes).toBe(2 * SEGMENT)
})

test('a pipe and a range get nothing before the first segment is anchored', async () => {
  const file = await chained(SIZE)
  const client = newClient()
  const streamOf = async (mirror, range?) =>
    client.stream((await client.resolve(mirror.link))[0], { range, requireTree: true })
  const honest = await file.mirror()
  const whole = await streamOf(honest)
  expect([sha256(await buffer(whole.readable)), (await whole.done).verified]).toEqual([
    sha256(file.data),
    'segments',
  ])
  const tail = { start: SIZE - 100, end: SIZE }
  expect(await buffer((await streamOf(honest, tail)).readable)).toEqual(file.data.subarray(-100))
  const bad = await streamOf(await file.mirror({ data: damaged(file.data, 0) }), tail)
  const given = []
  bad.readable.on('data', (chunk) => given.push(chunk))
  await expect(bad.done).rejects.toMatchObject({ exitCode: 32 })
  expect(given).toEqual([])
})

test('a download with no chain records one, and seeds by its checksum and by its Fuchsia root', async () => {
  const file = await chained(SIZE)
  const { download, client } = await begin(
    (await file.mirror({ tree: null })).file,
    file.bySum({ seed: true }),
  )
  const { seeding } = await download.done
  expect(seeding.link()).toContain(file.urn)
  const peers = client.addresses()
  expect(await fetched(file.data, [], file.bySum({ peers }))).toMatchObject({
    verified: 'segments',
    urn: file.urn,
  })
  expect((await fetched(file.data, seeding.urn, { peers })).urn).toMatch(/^urn:fuchsia:/)
})

test('knowing a checksum gets nothing that was not chosen to be seeded by it', async () => {
  const file = await chained(SIZE)
  const { mirror, release } = await gated(file, ({ start }) => start < MiB)
  const client = newClient({ http: '127.0.0.1:0' })
  await client.seed(file.path)
  const { download } = await begin(mirror.link, { client })
  await until(() => download.status().completedBytes > 0)
  const ask = async () => [
    (await refused([], file.bySum({ peers: client.addresses(), peerTimeoutMs: 200 }))).error.exitCode,
    (await fetch(`${client.gatewayUrl}${file.urn}/f.bin`)).status,
  ]
  expect(await ask()).toEqual([3, 404])
  release()
  await download.done
  await fetched(file.data, mirror.file, file.bySum({ client, seed: true, seedIsDefault: true }))
  expect(await ask()).toEqual([3, 404])
})
