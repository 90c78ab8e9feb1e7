// Seeded crowds of mirrors that lie about a SHA-256 chain in every way, against the real engine.
import { writeFileSync } from 'node:fs'
import fc from 'fast-check'
import { expect, onTestFinished, test, vi } from 'vitest'
import { PartFile } from '../../src/store/output/part-file.js'
import { chained, gated, SEGMENT } from '../support/chains.js'
import { damaged, randomData } from '../support/data.js'
import { until } from '../support/process.js'
import { begin, expectFile, fetched, MiB, newClient, refused } from '../support/world.js'

const SEGMENTS = 40
const SIZE = SEGMENTS * SEGMENT - 5

const LIES = {
  'none, and no chain': () => ({ tree: null }),
  'false data under the true chain': () => ({ lie: true }),
  'one false byte': (file, at) => ({ data: damaged(file.data, at * SEGMENT + 1) }),
  'one false state': (file, at) => ({ tree: file.falseAt(at) }),
  'a false head on the true tail': (file, at) => file.falseHead(at),
  'another file with its own chain': () =>
    chained(randomData(SIZE, 'other')).then(({ data, tree }) => ({ data, tree })),
  'a longer file with its own chain': () =>
    chained(SIZE + SEGMENT).then(({ data, tree }) => ({ data, tree })),
  'the chain of a shorter file': () => chained(SIZE - SEGMENT).then(({ tree }) => ({ tree })),
  'noise in place of a chain': (file) => ({ tree: randomData(file.tree.length) }),
}

test('beside one honest mirror, liars of any kinds poison nothing, and no honest mirror is blamed', async () => {
  const file = await chained(SIZE)
  const falseWrites = []
  const { stage } = PartFile.prototype
  const spy = vi.spyOn(PartFile.prototype, 'stage').mockImplementation(function (offset, bytes) {
    if (!file.data.subarray(offset, offset + bytes.length).equals(bytes)) falseWrites.push(offset)
    return stage.call(this, offset, bytes)
  })
  onTestFinished(() => spy.mockRestore())
  const liar = fc.record({
    kind: fc.constantFrom(...Object.keys(LIES)),
    at: fc.integer({ min: 1, max: SEGMENTS - 1 }),
    delayMs: fc.constantFrom(0, 0, 30),
  })
  await fc.assert(
    fc.asyncProperty(fc.array(liar, { minLength: 1, maxLength: 4 }), async (liars) => {
      const mirrors = []
      for (const { kind, at, delayMs } of liars)
        mirrors.push(await file.mirror({ ...(await LIES[kind](file, at)), delayMs }))
      const honest = await file.mirror({ delayMs: 20 })
      const { download } = await begin(
        [...mirrors, honest].map((each) => each.file),
        file.bySum({ requireTree: true }),
      )
      const { path, verified, sources } = await download.done
      expectFile(path, file.data)
      expect([verified, falseWrites]).toEqual(['segments', []])
      const blameless = sources.filter((_, index) => (liars[index]?.kind ?? 'none').startsWith('none'))
      expect(blameless.filter(({ state, badBytes }) => state === 'lied' || badBytes > 0)).toEqual([])
    }),
    { numRuns: Number(process.env.LIAR_RUNS ?? 100) },
  )
})

test('two mirrors that are each damaged in one place make the file together', async () => {
  const file = await chained(SIZE)
  const mirrors = [5, 30].map((at) => file.mirror({ data: damaged(file.data, at * SEGMENT) }))
  const urls = (await Promise.all(mirrors)).map((mirror) => mirror.file)
  expect((await fetched(file.data, urls, file.bySum({ requireTree: true }))).verified).toBe('segments')
})

test('a false chain wastes its window, and no more', async () => {
  const file = await chained(96 * MiB)
  const other = await chained(randomData(96 * MiB, 'other'))
  const liar = await file.mirror({ data: other.data, tree: other.tree })
  const { error, files, status } = await refused(liar.link, { requireTree: true })
  expect([error.exitCode, files]).toEqual([32, []])
  expect(status.receivedBytes).toBeLessThanOrEqual(40 * MiB)
})

test('a mirror with no ranges is read once, from its start, whatever chain it has', async () => {
  const file = await chained(40 * MiB)
  const mirror = await file.mirror({ ignoreRanges: true })
  const result = await fetched(file.data, mirror.file, file.bySum())
  expect([result.verified, result.receivedBytes]).toEqual(['whole', 40 * MiB])
  const { error } = await refused(mirror.file, file.bySum({ requireTree: true }))
  expect(error.message).toContain('no source can send ranges')
})

test('a chain that comes late is taken up, and what was fetched without it is kept', async () => {
  const file = await chained(8 * MiB)
  let open
  const gate = new Promise((resolve) => (open = resolve))
  const mirror = await file.mirror({
    rate: 4e6,
    handler: (x) => (x.isTree ? gate.then(() => x.serve()) : x.serve()),
  })
  const onProgress = ({ completedBytes }) => completedBytes > 2 * MiB && open()
  const result = await fetched(file.data, mirror.file, file.bySum({ onProgress }))
  expect(result.verified).toBe('segments')
  expect(result.receivedBytes).toBeLessThan(9 * MiB)
})

/** A node that has linked what lies before the segment `JOINT - 1`, and waits for that one. */
const JOINT = 90
async function stuckPeer(file, behaviour = {}) {
  const isHeld = ({ start, end }) => start < JOINT * SEGMENT && end >= JOINT * SEGMENT
  const { mirror, release } = await gated(file, isHeld, behaviour)
  const client = newClient({ http: '127.0.0.1:0' })
  await client.listen()
  const { download } = await begin(mirror.link, { client, seed: true })
  await until(() => client.servedFiles.get(file.urn)?.unproven?.ranges.bytes >= MiB)
  return { client, release, anchored: () => download.status().completedBytes }
}

test('a peer passes on linked segments before it can anchor them, and the gateway does not', async () => {
  const file = await chained(100 * SEGMENT)
  const { client, release, anchored } = await stuckPeer(file)
  const { download } = await begin([], file.bySum({ peers: client.addresses() }))
  await until(() => download.status().receivedBytes >= anchored() + MiB)
  expect(download.status().completedBytes).toBeLessThanOrEqual(10 * SEGMENT)
  const status = async (name, headers?) =>
    (await fetch(`${client.gatewayUrl}${file.urn}/${name}`, { headers })).status
  const range = `bytes=${client.servedFiles.get(file.urn).unproven.ranges.ranges[0].start}-`
  expect([await status('f.bin', { range }), await status(file.treeName)]).toEqual([416, 503])
  release()
  expect((await download.done).verified).toBe('segments')
})

test('a peer that has passed on a false chain, and what links to it, is not blamed', async () => {
  const file = await chained(100 * SEGMENT)
  const { client, anchored } = await stuckPeer(file, await file.falseHead(JOINT))
  let open
  const gate = new Promise((resolve) => (open = resolve))
  const honest = await file.mirror({ handler: (x) => gate.then(() => x.serve()) })
  const { download } = await begin([honest.file, client.addresses()[0]], file.bySum({ requireTree: true }))
  await until(() => download.status().receivedBytes >= anchored() + MiB)
  open()
  const { verified, sources } = await download.done
  expect([verified, sources.map(({ state }) => state)]).toEqual(['segments', ['idle', 'idle']])
})

test('a lone mirror, whose first reply was for all of the file, is asked for ranges from the end', async () => {
  const file = await chained(33 * MiB)
  const mirror = await file.mirror()
  const result = await fetched(file.data, mirror.file, file.bySum({ requireTree: true }))
  writeFileSync(result.path, damaged(file.data, 5, 20 * MiB))
  const repaired = await fetched(file.data, mirror.file, file.bySum({ dir: result.dir, repair: true }))
  expect([repaired.verified, repaired.suppliedBytes]).toEqual(['segments', 2 * SEGMENT])
})

test('a chain that is out of date does not have peers waited for, and is named as the fault', async () => {
  const file = await chained(SIZE)
  const mirror = await file.mirror({ tree: (await chained(randomData(SIZE, 'older'))).tree })
  const meeting = newClient()
  await meeting.listen()
  const client = newClient({ bootstrap: meeting.addresses() })
  const result = await fetched(file.data, mirror.file, file.bySum({ client, peerTimeoutMs: 3_600_000 }))
  expect(result.from(mirror)).toMatchObject({
    badBytes: 0,
    reason: expect.stringContaining('"publish" makes it anew'),
  })
})
