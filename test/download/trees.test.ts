// Where trees come from, and how little of them and of the data a range costs.
import { readFileSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { publish } from '../../src/index.js'
import { TreeLoader } from '../../src/download/trust/tree-loader.js'
import { Notifier } from '../../src/util/async.js'
import { localTreeFile, openTree } from '../../src/verify/trees/tree-files.js'
import { damaged, randomData } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { sparseFile } from '../support/sparse.js'
import {
  expectNoPoison,
  fetched,
  KiB,
  MiB,
  mirrorOf,
  newClient,
  published,
  refused,
} from '../support/world.js'

test('the tree is found through --tree, x.tree, and a sidecar before the query', async () => {
  const file = await published(MiB)
  const [bare, full] = [await file.mirror({ tree: null }), await file.mirror()]
  const treeUrl = full.urlOf(file.treeName)
  const options = { requireTree: true }
  await fetched(file.data, [file.link, bare.file], { ...options, trees: [file.treePath] })
  await fetched(file.data, [file.link, bare.file], { ...options, trees: [treeUrl] })
  await fetched(file.data, [`${file.link}&x.tree=${treeUrl}`, bare.file], options)
  await fetched(file.data, [file.link, `${full.file}?a=b`], options)
  expect(full.requests.map(({ url }) => url)).toContain('/f.bin.fuchsia.tree?a=b')
  const { error, files } = await refused([file.link, bare.file], options)
  expect([error.exitCode, files]).toEqual([32, []])
})

test('a source that lies about the tree is blamed, and two half-true trees make one', async () => {
  const file = await published(20 * MiB)
  const [first, second] = [
    await file.mirror({ tree: damaged(file.tree, 5) }),
    await file.mirror({ tree: damaged(file.tree, 70 * KiB) }),
  ]
  expect((await fetched(file.data, [file.link, first.file, second.file])).verified).toBe('segments')
  const result = await fetched(file.data, [file.link, first.file, (await file.mirror({ delayMs: 100 })).file])
  expect(result.from(first)).toMatchObject({ state: 'lied', reason: 'its tree does not match the root' })
})

test('a Fuchsia tree is checked against its root with one request, for its end', async () => {
  const file = await published(5 * MiB)
  const reads = []
  const read = (range) => {
    reads.push(range)
    return Promise.resolve({ bytes: file.tree.subarray(range.start, range.end), total: file.tree.length })
  }
  const [{ root }] = await newClient().resolve([file.link])
  await openTree(root, file.size, { read }, new AbortController().signal)
  expect(reads).toEqual([{ start: file.tree.length - 8 * KiB, end: file.tree.length }])
})

test('while one source gives parts of the tree quickly, no untried one is asked', async () => {
  const file = await published(5 * MiB)
  const [{ root }] = await newClient().resolve([file.link])
  const { signal } = new AbortController()
  const asked = []
  const leadOf = async (label, loadMs) => {
    const offer = await openTree(root, file.size, localTreeFile(file.treePath), signal)
    return { offer, label, loadMs, lied: false }
  }
  const leads = [await leadOf('untried'), await leadOf('slow', 900), await leadOf('quick', 30)]
  const tree = leads[0].offer.createTree()
  const load = tree.load.bind(tree)
  tree.load = (offer, ...rest) => {
    asked.push(leads.find((lead) => lead.offer === offer).label)
    return load(offer, ...rest)
  }
  const whole = { start: 0, end: file.size }
  await new TreeLoader(tree, whole, { leads: new Set(leads) }, { changed: new Notifier() }).loadAll()
  expect(asked[0]).toBe('quick')
})

test('a tree that never comes is waited for no longer than the silence that the user allows', async () => {
  const file = await published(MiB)
  const mirror = await file.mirror({ handler: (x) => x.isTree || x.serve() })
  const options = { stallTimeoutMs: 500, peerTimeoutMs: 600_000 }
  expect((await fetched(file.data, [mirror.link], options)).verified).toBe('whole')
})

test('a source that ignores Range on trees sends its tree once', async () => {
  const file = await published(20 * MiB, { scheme: 'blake3' })
  const a = await file.mirror({
    handler: (x) => x.serve(x.isTree ? { ignoreRanges: true, headers: { 'content-length': undefined } } : {}),
  })
  await fetched(file.data, [file.link, a.file], { requireTree: true })
  expect(a.requests.filter(({ isTree }) => isTree)).toHaveLength(1)
})

test('a block too large to buffer is spooled, and a bad one never reaches the part file', async () => {
  const file = await published(33 * MiB, { scheme: 'tiger', depth: 2 })
  const { dir, status, files } = await refused([
    file.link,
    (await file.mirror({ data: damaged(file.data, 20 * MiB) })).file,
  ])
  expect([status.completedBytes, files]).toEqual([MiB, ['f.bin.part', 'f.bin.part.state']])
  expectNoPoison(join(dir, 'f.bin.part'), file.data)
  expect((await fetched(file.data, [file.link, (await file.mirror()).file], { dir })).suppliedBytes).toBe(
    32 * MiB,
  )
})

test.each(['tiger', 'fuchsia'] as const)(
  '100 kB from the middle of 512 MiB cost little tree and data in %s',
  async (scheme) => {
    const path = join(tempFolder(), 'f.bin')
    writeFileSync(path, '')
    truncateSync(path, 512 * MiB)
    const { link, treePath } = await publish(path, { scheme })
    const zeros = { length: 512 * MiB, subarray: (start, end) => Buffer.alloc(end - start) }
    const mirror = await mirrorOf({
      files: { 'f.bin': zeros, [`f.bin.${scheme}.tree`]: readFileSync(treePath) },
    })
    const start = 256 * MiB - 50_000
    await fetched(Buffer.alloc(100_000), [link, mirror.urlOf('f.bin')], {
      range: { start, end: start + 100_000 },
    })
    expect(
      mirror.requests.reduce((sum, { isTree, bytes }) => sum + (isTree ? bytes : 0), 0),
    ).toBeLessThanOrEqual(64 * KiB)
    expect(mirror.bytes).toBeLessThanOrEqual(100_000 + 64 * KiB)
  },
)

test.each([
  ['beyond 2 and 4 GiB', 5 * 2 ** 30, [2 ** 31, 2 ** 32]],
  ['in a sparse file of 1 TiB', 2 ** 40, [2 ** 39 + 2 ** 33]],
])('offsets are exact %s', async (_, size, places) => {
  const marks = places.map((place) => ({ at: place - 1000, bytes: randomData(2000, place) }))
  const { link, data, tree } = sparseFile(size, marks)
  const mirror = await mirrorOf({ files: { f: data, 'f.thex-sha256.tree': tree } })
  for (const { at, bytes } of marks)
    await fetched(bytes, [link, mirror.urlOf('f')], { range: { start: at, end: at + 2000 } })
  expect(mirror.requests.reduce((sum, { bytes }) => sum + bytes, 0)).toBeLessThan(places.length * 200 * KiB)
})

test('a stream gives any range in order, and never a bad byte', async () => {
  const file = await published(5 * MiB)
  const client = newClient()
  const read = async (mirrors, options = {}) => {
    const [target] = await client.resolve([file.link, ...mirrors.map((mirror) => mirror.file)])
    const chunks = []
    const stream = client.stream(target, options)
    stream.readable.on('data', (chunk) => chunks.push(chunk))
    return { outcome: await stream.done.catch((error) => error), bytes: Buffer.concat(chunks) }
  }
  const mixed = [
    await file.mirror({ lie: true }),
    await file.mirror({ rate: 20 * MiB }),
    await file.mirror({ delayMs: 20 }),
  ]
  for (const [start, end] of [
    [0, Infinity],
    [1, 2],
    [8191, 3 * MiB + 1],
    [5 * MiB - 1, 9 * MiB],
  ]) {
    expect((await read(mixed, { range: { start, end } })).bytes.equals(file.data.subarray(start, end))).toBe(
      true,
    )
  }
  expect((await read(mixed, { range: { start: 5 * MiB, end: Infinity } })).outcome.message).toContain(
    'has only 5242880 bytes',
  )
  const cut = await read([await file.mirror({ data: damaged(file.data, MiB) })])
  expect([cut.outcome.exitCode, cut.bytes.equals(file.data.subarray(0, MiB))]).toEqual([32, true])
  // With no tree, nothing is piped until the whole has matched.
  const staged = await read([await file.mirror({ tree: null, data: damaged(file.data, 4 * MiB) })])
  expect([staged.outcome.exitCode, staged.bytes.length]).toEqual([32, 0])
  const whole = await read([await file.mirror({ tree: null })], { range: { start: 7, end: 2 * MiB } })
  expect([whole.outcome.verified, whole.bytes.equals(file.data.subarray(7, 2 * MiB))]).toEqual([
    'whole',
    true,
  ])
})
