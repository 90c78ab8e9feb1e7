import { expect, test } from 'vitest'
import { RangeLimit } from '../../src/net/http/range-limit.js'
import { randomData, sha256 } from '../support/data.js'
import { fetched, KiB, MiB, mirrorOf, newClient, published, refused } from '../support/world.js'

const DATA = randomData(3 * MiB + 17)
const dayOf = (node: number) => new Date(Date.UTC(2024, 2, 5 + node)).toUTCString()

const FARMS = {
  'each request meets another node': (_, count) => ({ etag: `"${count % 3}"`, 'last-modified': dayOf(0) }),
  'each connection sticks to a node': ({ connection }) => ({ etag: `"${connection % 2}"` }),
  'the nodes differ in their dates too': ({ connection }) => ({
    etag: `"${connection % 3}"`,
    'last-modified': dayOf(connection % 3),
  }),
  'the date is always now': (_, count) => {
    const now = new Date(Date.UTC(2024, 2, 5, 0, 0, count)).toUTCString()
    return { date: now, 'last-modified': now }
  },
}

test.each(Object.keys(FARMS).flatMap((name) => [1, 4].map((connections) => [name, connections])))(
  'no restart and no failed pipe when %s, on %i connections',
  async (name, connectionsPerMirror) => {
    // Each download's first reply is cut, so that it has to join several.
    const farm = () => {
      let count = 0
      const handler = (x) =>
        x.serve({ data: DATA, cutAfter: count === 0 ? MiB : undefined, headers: FARMS[name](x, count++) })
      return mirrorOf({ handler })
    }
    const result = await fetched(DATA, [(await farm()).urlOf('f.bin')], { connectionsPerMirror })
    expect([result.notes, result.suppliedBytes]).toEqual([[], DATA.length])
    const client = newClient()
    const [target] = await client.resolve((await farm()).urlOf('f.bin'))
    const { readable } = client.stream(target, { connectionsPerMirror })
    expect(sha256(Buffer.concat(await readable.toArray()))).toBe(sha256(DATA))
  },
)

const picky = (status: number, longest: number) => (x) =>
  x.range && x.range.end - x.range.start <= longest ? x.serve() : x.reply(status)

test.each([400, 403, 404, 416, 429, 500, 503])('open and long ranges are refused with %i', async (status) => {
  const handler = picky(status, 100 * KiB)
  const small = await published(300 * KiB)
  await Promise.all([
    fetched(small.data, [(await small.mirror({ handler })).file]),
    fetched(DATA, [(await mirrorOf({ files: { f: DATA }, handler })).urlOf('f')]),
    fetched(DATA, [(await mirrorOf({ files: { f: DATA }, handler })).urlOf('f')], {
      checksums: [sha256(DATA)],
    }),
  ])
})

test('a tree is asked for in the sizes that its server accepts', async () => {
  const file = await published(24 * MiB)
  const [data, trees] = [
    await file.mirror({ tree: null }),
    await file.mirror({ handler: picky(403, 20 * KiB) }),
  ]
  await fetched(file.data, [file.link, data.file], { trees: [trees.urlOf(file.treeName)], requireTree: true })
})

test('every range is refused with 403, and the whole file is served', async () => {
  const file = await published(MiB + 1)
  await fetched(file.data, [
    (await file.mirror({ handler: (x) => (x.range ? x.reply(403) : x.serve()) })).link,
  ])
})

test('a server that refuses everything is not asked for ever smaller parts', async () => {
  const mirror = await mirrorOf({ handler: (x) => x.reply(403) })
  expect((await refused([mirror.urlOf('f')])).error.message).toContain('403')
  expect(mirror.requests.length).toBeLessThanOrEqual(4)
})

test('a limit that came from one chance failure is outgrown', () => {
  const limit = new RangeLimit()
  limit.tooLong(256 * KiB)
  expect(limit.longest).toBe(128 * KiB)
  for (let count = 0; count < 64; count++) limit.accepted(limit.longest)
  expect(limit.longest).toBeGreaterThanOrEqual(16 * MiB)
})

test.each([1, 2, 5])('%i tries are as many requests to a server that is always busy', async (maxTries) => {
  const mirror = await mirrorOf({ handler: (x) => x.reply(503) })
  const { error } = await refused([mirror.urlOf('f')], { maxTries, retryWaitMs: 1 })
  expect([error.exitCode, mirror.requests.length]).toEqual([29, maxTries])
})
