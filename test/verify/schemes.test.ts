// One suite for every scheme.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import {
  FormatError,
  hashFile,
  hashStream,
  parseUrn,
  SCHEME_NAMES,
  VerificationError,
} from '../../src/index.js'
import { buildTree } from '../../src/verify/hashing/files.js'
import { schemeOf } from '../../src/verify/roots.js'
import { openTree, rootOnlyTree } from '../../src/verify/trees/tree-files.js'
import { REFERENCE_ROOTS } from '../reference/roots.js'
import { piecesOf } from '../reference/words.js'
import { damaged, randomData } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { bytesOfView, loadAll, never, treeFile } from '../support/trees.js'
import { fetched, KiB, MiB, newClient, published, refused } from '../support/world.js'

const hex = (bytes) => Buffer.from(bytes).toString('hex')
const around = (...sizes) => sizes.flatMap((size) => [size - 1, size, size + 1])

// The references for Tiger and Skein work on BigInts, so they get small files. Published vectors cover large ones.
const BOUNDARIES = {
  fuchsia: around(8192, 16_384, MiB, 2 * MiB, 2 * MiB + 8192),
  tiger: around(1024, 2048, 3072, 64 * KiB, 128 * KiB),
  'thex-sha1': around(1024, 3072, 64 * KiB, 192 * KiB, MiB, 2 * MiB + 1024),
  'thex-sha256': around(1024, 5120, 64 * KiB, MiB),
  swarm: around(4096, 8192, 512 * KiB, 516 * KiB, 1028 * KiB),
  'swarm-strict': around(4096, 8192, 512 * KiB, 516 * KiB, MiB),
  'swarm-bee': around(4096, 512 * KiB, 516 * KiB),
  dmedia: around(64, 4096),
  blake3: around(1024, 2048, 16 * KiB, 32 * KiB, 48 * KiB, MiB, 2 * MiB),
  'bittorrent-v2': around(16 * KiB, 32 * KiB, 48 * KiB, 80 * KiB, MiB),
}

// A BitTorrent v2 root is of no use without its size.
const linksTo = ({ link, urn }) => (urn.includes('bittorrent-v2') ? [link] : [link, urn])

const sizeFor = (scheme) => (scheme === 'dmedia' ? 17 * MiB : 2 * MiB + 200_001)

// A chain is no tree, and has these tests in chain.test.ts.
describe.each(SCHEME_NAMES.filter((name) => name !== 'sha256'))('the tree of %s', (scheme) => {
  const size = sizeFor(scheme)

  test('a file, a stream and a tree all give the reference root, around every boundary', async () => {
    const path = join(tempFolder(), 'f')
    for (const length of [...(scheme === 'dmedia' ? [] : [0]), 1, ...BOUNDARIES[scheme]]) {
      const data = randomData(length)
      const expected = hex(REFERENCE_ROOTS[scheme](data))
      writeFileSync(path, data)
      const tree = await buildTree(path, { scheme })
      const roots = [
        (await hashFile(path, { scheme })).root,
        (await hashStream(piecesOf(data, 70_001), { scheme })).root,
        tree.root,
      ]
      expect(
        roots.map(({ digest }) => hex(digest)),
        `${length} bytes`,
      ).toEqual([expected, expected, expected])
      expect(parseUrn(tree.root.urn)).toEqual(tree.root)
      for (const verifier of [
        await loadAll(tree.root, length, bytesOfView(tree.view())),
        rootOnlyTree(tree.root, length),
      ]) {
        expect((await verifier.verify(0, data)).bad, `${length} bytes`).toEqual([])
      }
    }
  })

  test('any ranges, loaded in any order, verify their blocks and add up to the published tree', async () => {
    const file = await published(size, { scheme })
    const root = parseUrn(file.urn)
    await fc.assert(
      fc.asyncProperty(
        fc.array(fc.tuple(fc.nat(size - 1), fc.nat(300_000)), { maxLength: 3 }),
        async (ranges) => {
          const offer = await openTree(root, size, treeFile(file.tree), never)
          const tree = offer.createTree()
          for (const [first, more] of ranges) {
            const [start, end] = [
              tree.blockAt(first).start,
              tree.blockAt(Math.min(size - 1, first + more)).end,
            ]
            await tree.load(offer, { start, end }, never)
            const { good, bad } = await tree.verify(
              start,
              damaged(file.data.subarray(start, end), first - start),
            )
            expect(bad).toEqual([tree.blockAt(first)])
            expect(good.reduce((sum, { bytes }) => sum + bytes.length, bad[0].end - bad[0].start)).toBe(
              end - start,
            )
          }
          await tree.load(offer, { start: 0, end: size }, never)
          expect(bytesOfView(tree.view()).equals(file.tree)).toBe(true)
        },
      ),
      { numRuns: scheme === 'dmedia' ? 4 : 15 },
    )
  })

  test('a changed, dropped, added or moved node is rejected', async () => {
    const { tree, urn } = await published(size, { scheme })
    const width = schemeOf({ scheme }).digestBytes
    const count = Math.min(Math.floor((tree.length - 8) / width), scheme.startsWith('t') ? 70 : Infinity)
    const isRefusal = (error) => error instanceof VerificationError || error instanceof FormatError
    for (const back of new Set([2, Math.ceil(count / 2) + 1, Math.max(2, count)])) {
      const at = tree.length - back * width
      const [before, node, next, after] = [
        [0, at],
        [at, at + width],
        [at + width, at + 2 * width],
        [at + 2 * width],
      ].map((ends) => tree.subarray(...ends))
      const mutations = {
        changed: damaged(tree, at),
        'last changed': damaged(tree, tree.length - 1),
        dropped: Buffer.concat([before, next, after]),
        added: Buffer.concat([before, node, node, next, after]),
        moved: Buffer.concat([before, next, node, after]),
      }
      for (const [name, bytes] of Object.entries(mutations)) {
        await expect(loadAll(parseUrn(urn), size, bytes), `${name} at ${at}`).rejects.toSatisfy(isRefusal)
      }
    }
  })

  test('a changed, dropped, added or moved byte or block is rejected', async () => {
    const { tree: bytes, urn, data } = await published(size, { scheme })
    const tree = await loadAll(parseUrn(urn), size, bytes)
    const { end } = tree.blockAt(0)
    const mutations = {
      changed: damaged(data.subarray(0, end), end - 1),
      dropped: Buffer.concat([data.subarray(0, 5), data.subarray(6, end + 1)]),
      added: Buffer.concat([Buffer.alloc(1), data], end),
      moved: data.subarray(end, 2 * end),
    }
    for (const [name, block] of Object.entries(mutations)) {
      expect(await tree.verify(0, block), name).toEqual({ good: [], bad: [{ start: 0, end }] })
    }
    await expect(tree.verify(0, data.subarray(0, end - 1))).rejects.toThrow('not whole blocks')
  })
})

describe.each(SCHEME_NAMES)('%s', (scheme) => {
  const size = sizeFor(scheme)

  test('it comes from a mirror beside a liar, with or without its size', async () => {
    const file = await published(size, { scheme })
    const [liar, honest] = [await file.mirror({ lie: true }), await file.mirror({ delayMs: 40 })]
    for (const link of linksTo(file)) {
      const result = await fetched(file.data, [link, liar.file, honest.file])
      expect(result.verified).toBe('segments')
      expect(result.from(liar)).toMatchObject({ state: 'lied', bytes: 0 })
      expect(result.from(honest)).toMatchObject({ bytes: size, badBytes: 0 })
    }
  })

  test('a liar alone gives exit code 32 and leaves nothing, whichever tree it has', async () => {
    const file = await published(size, { scheme })
    const other = await published(randomData(size, 'other'), { scheme })
    for (const tree of [file.tree, other.tree, null]) {
      const { error, files } = await refused([
        file.link,
        (await file.mirror({ data: other.data, tree })).file,
      ])
      expect([error.exitCode, files]).toEqual([32, []])
    }
  })

  test('it comes from a peer, and from a gateway', async () => {
    const file = await published(size, { scheme })
    const seeder = newClient({ http: '127.0.0.1:0' })
    await seeder.seed(file.path, { scheme })
    for (const source of [seeder.addresses()[0], `${seeder.gatewayUrl}${file.urn}/f.bin`]) {
      expect((await fetched(file.data, [file.link, source], { requireTree: true })).verified).toBe('segments')
    }
  })

  test('empty, one-byte and one-block files come down', async () => {
    const { leafSize } = schemeOf({ scheme })
    const lengths = scheme === 'dmedia' ? [1, leafSize] : [0, 1, ...around(leafSize, 64 * KiB, 512 * KiB)]
    for (const length of lengths) {
      const file = await published(length, { scheme })
      const mirror = await file.mirror()
      for (const link of linksTo(file))
        expect((await fetched(file.data, [link, mirror.file])).verified, `${length} bytes`).toBe('segments')
    }
  })
})

test.each(['tiger', 'thex-sha256'] as const)('%s takes any leaf size and depth', async (scheme) => {
  const path = join(tempFolder(), 'f')
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(1, 23, 1000, 4096, 70_000),
      fc.nat(12),
      fc.integer({ min: 1, max: 9 }),
      async (leafSize, leaves, depth) => {
        const data = randomData(Math.min(150_000, leaves * leafSize + 1))
        writeFileSync(path, data)
        const built = await buildTree(path, { scheme, leafSize, depth })
        expect(hex(built.root.digest)).toBe(hex(REFERENCE_ROOTS[scheme](data, leafSize)))
        expect(built.root.urn).toContain(`/${leafSize}:`)
        expect(
          (await (await loadAll(built.root, data.length, bytesOfView(built.view()))).verify(0, data)).bad,
        ).toEqual([])
      },
    ),
    { numRuns: 25 },
  )
})
