// Downloads with piece hashes, with a plain checksum, and with nothing to check against.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { publish } from '../../src/index.js'
import { damaged, randomData, sha256 } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { begin, fetched, MiB, mirrorOf, published, refused } from '../support/world.js'

const SIZE = 3 * MiB + 5
const sum = ({ data }) => ({ checksums: [`sha-256=${sha256(data).toUpperCase()}`] })
const unsized = { ignoreRanges: true, headers: { 'content-length': undefined } }

/** Starts a download, and interrupts it once a third has come. */
async function interrupted(inputs, options = {}) {
  const stop = new AbortController()
  const { download, dir } = await begin(inputs, { ...options, signal: stop.signal, downloadLimit: 2 * MiB })
  await until(() => download.status().completedBytes >= MiB)
  stop.abort()
  await expect(download.done).rejects.toMatchObject({ exitCode: 7, name: 'InterruptedError' })
  return dir
}

describe('whole', () => {
  test.each([
    ['everywhere', (data) => randomData(data.length, 'lie')],
    ['in one byte', (data) => damaged(data, 9)],
    ['about the size', (data) => data.subarray(1)],
  ])('a mirror that is listed first and lies %s is found out', async (_, lie) => {
    const file = await published(SIZE)
    const [liar, honest] = [await file.mirror({ data: lie(file.data) }), await file.mirror({ delayMs: 60 })]
    const result = await fetched(file.data, [liar.file, honest.file], sum(file))
    expect(result).toMatchObject({ verified: 'whole', urn: file.urn })
    expect([result.from(liar).state, result.from(honest).state]).toEqual(['lied', 'idle'])
  })

  test('one honest mirror among liars is enough', async () => {
    const file = await published(SIZE)
    const liars = await Promise.all([1, 2, 3].map((seed) => file.mirror({ data: randomData(SIZE, seed) })))
    const honest = await file.mirror({ delayMs: 30 })
    const result = await fetched(
      file.data,
      [...liars, honest].map((mirror) => mirror.file),
      sum(file),
    )
    expect(result.sources.map(({ state }) => state)).toEqual(['lied', 'lied', 'lied', 'idle'])
  })

  test('two mirrors, each damaged in other places, together give the file', async () => {
    const file = await published(SIZE)
    const mirrors = [
      await file.mirror({ data: damaged(file.data, 5, 2 * MiB) }),
      await file.mirror({ data: damaged(file.data, 100_000, MiB) }),
    ]
    await fetched(
      file.data,
      mirrors.map((mirror) => mirror.file),
      sum(file),
    )
  })

  test('a liar alone leaves nothing, and both hashes are shown', async () => {
    const file = await published(SIZE)
    const { error, files } = await refused(
      [(await file.mirror({ data: damaged(file.data, 0) })).file],
      sum(file),
    )
    expect([error.exitCode, files]).toEqual([32, []])
    expect(error.message).toContain(
      `its sha-256 is ${sha256(damaged(file.data, 0))}, not ${sha256(file.data)}`,
    )
  })

  test('mirrors that give no length are tried in turn', async () => {
    const file = await published(SIZE)
    const mirrors = [
      await file.mirror({ ...unsized, data: randomData(2 * SIZE) }),
      await file.mirror(unsized),
    ]
    await fetched(
      file.data,
      mirrors.map((mirror) => mirror.file),
      sum(file),
    )
  })

  test('it resumes, and recovers if what an earlier run staged was a lie', async () => {
    const file = await published(SIZE)
    const honest = await file.mirror()
    const dir = await interrupted([honest.file], sum(file))
    expect(
      (await fetched(file.data, [honest.file], { ...sum(file), dir })).suppliedBytes,
    ).toBeLessThanOrEqual(SIZE - MiB)
    const poisoned = await interrupted([(await file.mirror({ lie: true })).file], sum(file))
    expect(
      (await fetched(file.data, [honest.file], { ...sum(file), dir: poisoned })).from(honest).state,
    ).toBe('idle')
  })

  test('a failure keeps what an earlier run verified by the tree', async () => {
    const file = await published(SIZE)
    const honest = await file.mirror()
    const dir = await interrupted([file.link, honest.file])
    expect(
      (await refused([file.link, (await file.mirror({ lie: true, tree: null })).file], { dir })).error
        .exitCode,
    ).toBe(32)
    expect((await fetched(file.data, [file.link, honest.file], { dir })).suppliedBytes).toBeLessThanOrEqual(
      SIZE - MiB,
    )
  })

  test('the file is seeded with its tree once it has matched, and not before', async () => {
    const file = await published(SIZE)
    const { download, client } = await begin(
      [file.link, (await file.mirror({ tree: null, rate: 4 * MiB })).file],
      { seed: true },
    )
    await until(() => download.status().completedBytes > 0)
    expect(client.servedFiles.get(file.urn).held().bytes).toBe(0)
    await fetched(file.data, [(await download.done).seeding.link()], { requireTree: true })
  })
})

describe('none', () => {
  test('it says so, gives the root of what arrived, and is refused under --require-tree', async () => {
    const file = await published(SIZE)
    const urls = [(await file.mirror({ rate: 20 * MiB })).file, (await file.mirror({ rate: 20 * MiB })).file]
    const result = await fetched(file.data, urls)
    expect(result).toMatchObject({ verified: 'none', urn: file.urn })
    expect(result.sources.every(({ bytes }) => bytes > 0)).toBe(true)
    expect((await refused(urls, { requireTree: true })).error.exitCode).toBe(28)
    await fetched(file.data, [(await file.mirror(unsized)).file])
    await fetched(file.data.subarray(5, 99), [(await file.mirror(unsized)).file], {
      range: { start: 5, end: 99 },
    })
  })

  test.each([
    ['its validator', SIZE, true],
    ['its size', SIZE + 99, false],
  ])('a file that changes %s midway is fetched again', async (_, size, tagged) => {
    const [old, fresh] = [randomData(SIZE, 'old'), randomData(size, 'new')]
    let count = 0
    const mirror = await mirrorOf({
      rate: 4 * MiB,
      handler: (x) =>
        x.serve({
          data: ++count > 3 ? fresh : old,
          headers: { etag: tagged ? `"${count > 3}"` : undefined },
        }),
    })
    expect((await fetched(fresh, [mirror.urlOf('f.bin')])).notes).toContain(
      'the file changed on its server: starting again',
    )
  })

  test('a validator that differs in every reply ends in one plain stream', async () => {
    const file = await published(SIZE)
    let count = 0
    await fetched(file.data, [
      (await file.mirror({ handler: (x) => x.serve({ headers: { etag: `"${count++}"` } }) })).file,
    ])
  })

  test('it resumes only if the file is the same', async () => {
    const file = await published(SIZE)
    const mirror = await file.mirror({ headers: { etag: '"1"' } })
    expect(
      (await fetched(file.data, [mirror.file], { dir: await interrupted([mirror.file]) })).suppliedBytes,
    ).toBeLessThanOrEqual(SIZE - MiB)
    const dir = await interrupted([mirror.file])
    Object.assign(mirror.options, { headers: { etag: '"2"' }, files: { 'f.bin': randomData(SIZE, 'new') } })
    await fetched(randomData(SIZE, 'new'), [mirror.file], { dir })
  })

  test('an existing file is kept, continued or replaced as the user says', async () => {
    const file = await published(SIZE)
    const { file: url } = await file.mirror()
    const dir = tempFolder()
    writeFileSync(join(dir, 'f.bin'), file.data.subarray(0, MiB))
    expect((await refused([url], { dir })).error.exitCode).toBe(13)
    expect((await fetched(file.data, [url], { dir, continue: true })).suppliedBytes).toBe(SIZE - MiB)
    expect((await fetched(file.data, [url], { dir, continue: true })).receivedBytes).toBe(0)
    expect((await fetched(file.data, [url], { dir, overwrite: true })).suppliedBytes).toBe(SIZE)
  })
})

describe('Metalinks', () => {
  async function metalinkOf(file, mirrors, change = (text) => text) {
    const { metalinkPath } = await publish(file.path, {
      metalink: true,
      mirrors: mirrors.map(({ url }) => url),
    })
    writeFileSync(metalinkPath, change(readFileSync(metalinkPath, 'utf8').replace(/<rootget:root.*/, '')))
    return metalinkPath
  }

  test('piece hashes verify each segment, with a size or without', async () => {
    const file = await published(SIZE)
    const [liar, honest] = [await file.mirror({ lie: true }), await file.mirror({ delayMs: 30 })]
    for (const change of [undefined, (text) => text.replace(/<size.*/, '')]) {
      const result = await fetched(file.data, [await metalinkOf(file, [liar, honest], change)])
      expect([result.verified, result.from(liar).state]).toEqual(['segments', 'lied'])
    }
  })

  test('the hash of the whole is checked even when every piece passed', async () => {
    const file = await published(SIZE)
    const { error, files } = await refused([
      await metalinkOf(file, [await file.mirror()], (text) =>
        text.replace(sha256(file.data), '0'.repeat(64)),
      ),
    ])
    expect([error.exitCode, files.includes('f.bin')]).toEqual([32, false])
  })

  test("a mirror's connection limit holds", async () => {
    const file = await published(SIZE)
    const mirror = await file.mirror({ delayMs: 5 })
    await fetched(file.data, [
      await metalinkOf(file, [mirror], (text) => text.replace('<url>', '<url maxconnections="1">')),
    ])
    expect(mirror.peakConnections).toBe(1)
  })

  test('one is followed from a URL, and from the headers of a redirect', async () => {
    const file = await published(SIZE)
    const [liar, honest] = [await file.mirror({ lie: true }), await file.mirror()]
    const document = readFileSync(await metalinkOf(file, [honest]))
    const digest = `SHA-256=${Buffer.from(sha256(file.data), 'hex').toString('base64')}`
    const origin = await mirrorOf({
      handler: (x) =>
        x.path === '/f.bin'
          ? x.reply(302, { location: liar.file, digest, link: `<${honest.file}>; rel=duplicate; pri=1` })
          : x.reply(200, { 'content-type': 'application/metalink4+xml' }, document),
    })
    expect((await fetched(file.data, [origin.urlOf('get')])).verified).toBe('segments')
    expect((await fetched(file.data, [origin.urlOf('f.bin')])).verified).toBe('whole')
  })

  test('of a long list of mirrors few are used at once, and the last is reached if need be', async () => {
    const file = await published(SIZE)
    const [good, gone] = [
      await file.mirror({ handler: (x) => x.serve({ data: x.isTree ? file.tree : file.data }) }),
      await mirrorOf({}),
    ]
    const many = (mirror) => Array.from({ length: 300 }, (_, n) => mirror.urlOf(`${n}/f.bin`))
    await fetched(file.data, [file.link, ...many(good)])
    expect(new Set(good.requests.map(({ path }) => path.split('/')[1])).size).toBeLessThanOrEqual(16)
    await fetched(file.data, [file.link, ...many(gone), good.file])
  })
})
