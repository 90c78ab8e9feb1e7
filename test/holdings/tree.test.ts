import fc from 'fast-check'
import { describe, expect, test, vi } from 'vitest'
import { Core, StaleProofError } from '../../src/store/holdings/core.js'
import { collectGarbage, leafCipher, MerkleRadixTree, NodeStorage } from '../../src/store/holdings/index.js'
import { ALL_KEYS } from '../../src/store/holdings/keys.js'
import { BLAKE2S, MAX_LEAF_BYTES } from '../../src/store/holdings/nodes.js'
import { differences, storedTree } from '../../src/store/holdings/walk.js'
import { UsageError, VerificationError } from '../../src/util/errors.js'
import { randomData } from '../support/data.js'
import { until } from '../support/process.js'
import {
  anyEntries,
  anyKey,
  anyRecord,
  asContents,
  cipher,
  contentsOf,
  nodesOf,
  numbered,
  plain,
  storedCount,
  treeOf,
} from './support.js'

const RUNS = { numRuns: 40 }
const anyWrites = fc.array(fc.tuple(anyKey, fc.option(anyRecord, { nil: undefined })), {
  maxLength: 60,
  size: 'max',
})

function apply(model, key, record) {
  if (record) model.set(key, record)
  else model.delete(key)
}

test('any order of insertion gives one root, and leaves no other node behind', async () => {
  const shuffled = anyEntries.chain((entries) => fc.shuffledSubarray(entries, { minLength: entries.length }))
  await fc.assert(
    fc.asyncProperty(shuffled, async (entries) => {
      const { tree, storage, database } = await treeOf([])
      for (const [key, record] of entries) await tree.put(key, record)
      const sorted = await treeOf(entries.toSorted(([a], [b]) => (a < b ? -1 : 1)))
      expect(tree.root).toEqual(sorted.tree.root)
      await storage.flush()
      expect(await storedCount(database)).toBe((await nodesOf(storage, tree.root)).length)
    }),
    RUNS,
  )
})

describe('records', () => {
  const [[key, record], [otherKey]] = numbered(2)

  test('are stored encrypted, and open only with their key', async () => {
    const { tree, storage, database } = await treeOf([[key, record]], { cipher })
    expect(await tree.get(key)).toEqual(new Uint8Array(record))
    expect((await database.values().all()).join()).not.toContain('record')
    const stranger = new MerkleRadixTree(storage, tree.root, { cipher: leafCipher(randomData(32)) })
    await expect(stranger.get(key)).rejects.toThrow(VerificationError)
  })

  test('keep their leaf when deleted', async () => {
    const { tree } = await treeOf([[key, record]], { cipher })
    await tree.delete(key)
    expect(await tree.get(key)).toBeUndefined()
    expect((await tree.prove(key)).value).toHaveLength(40)
  })

  test('change nothing when written again, or deleted while absent', async () => {
    const publish = vi.fn()
    const { tree } = await treeOf([[key, record]], { cipher, publish })
    publish.mockClear()
    await tree.put(key, record)
    await tree.delete(otherKey)
    expect(publish).not.toHaveBeenCalled()
  })

  test('are refused just past the limit, under a bad key or outside the range', async () => {
    const { tree } = await treeOf([], { range: { start: key, end: key } })
    await tree.put(key, Buffer.alloc(MAX_LEAF_BYTES))
    await expect(tree.put(key, Buffer.alloc(MAX_LEAF_BYTES + 1))).rejects.toThrow(/over the limit/)
    await expect(tree.get('ABC')).rejects.toThrow(/not a tree key/)
    await expect(tree.put(otherKey, record)).rejects.toThrow(/outside/)
  })
})

describe('split and merge', () => {
  test('a split gives the trees of its two sides, and a merge restores the root', async () => {
    const splitKey = anyKey.filter((key) => key !== ALL_KEYS.start)
    await fc.assert(
      fc.asyncProperty(anyEntries, splitKey, fc.constantFrom('left', 'right'), async (entries, at, keep) => {
        const { tree, storage, database } = await treeOf(entries)
        const whole = tree.root
        const other = await tree.split(at, keep)
        const [left, right] = keep === 'left' ? [tree.root, other] : [other, tree.root]
        expect(right.start).toBe(at)
        const below = entries.filter(([key]) => key < at)
        const above = entries.filter(([key]) => key >= at)
        expect(left).toEqual((await treeOf(below, { range: left })).tree.root)
        expect(right).toEqual((await treeOf(above, { range: right })).tree.root)
        await tree.merge(other)
        expect(tree.root).toEqual(whole)
        // The split's deletes fall due only now, and must spare the nodes that the merge brought back.
        await storage.flush()
        const cold = new NodeStorage(database)
        expect((await nodesOf(cold, whole)).length).toBe(await storedCount(database))
      }),
      { numRuns: 100 },
    )
  })

  test('each writes no more nodes than its proofs hold', async () => {
    const entries = numbered(2000)
    const { tree, storage } = await treeOf(entries)
    const depth = (await tree.prove(entries[7][0])).nodes.length
    const write = vi.spyOn(storage, 'write')
    await tree.merge(await tree.split(entries[7][0], 'left'))
    expect(write.mock.calls.map(([nodes]) => nodes.length <= depth + 1)).toEqual([true, true])
  })

  test('an empty left side, and ranges that do not touch, are refused', async () => {
    const { tree } = await treeOf(numbered(9))
    await expect(tree.split(ALL_KEYS.start, 'left')).rejects.toThrow(UsageError)
    const far = await tree.split('c'.repeat(64), 'left')
    await tree.split('4'.repeat(64), 'left')
    await expect(tree.merge(far)).rejects.toThrow(/not adjacent/)
  })
})

describe('the overlay', () => {
  test('writes on proofs from one old root match a plain map', async () => {
    await fc.assert(
      fc.asyncProperty(anyEntries, anyWrites, async (entries, writes) => {
        const { tree } = await treeOf(entries, { cipher })
        const core = new Core(tree.root, { cipher, hash: BLAKE2S, overlaySize: writes.length })
        const model = new Map(entries)
        for (const [key, record] of writes) {
          const proof = await tree.prove(key)
          expect(core.read(proof)).toEqual(model.get(key))
          core.write([{ proof, record }])
          apply(model, key, record)
          expect(core.read(proof)).toEqual(record)
        }
      }),
      RUNS,
    )
  })

  test('a proof older than the overlay is stale', async () => {
    const { tree } = await treeOf([])
    const core = new Core(tree.root, { cipher: plain, hash: BLAKE2S, overlaySize: 2 })
    const proofs = await Promise.all(numbered(3).map(([key]) => tree.prove(key)))
    for (const proof of proofs) core.write([{ proof, record: Buffer.of(1) }])
    expect(() => core.read(proofs[0])).toThrow(StaleProofError)
  })

  test('concurrent writers match a plain map, however slow the storage and small the overlay', async () => {
    await fc.assert(
      fc.asyncProperty(anyWrites, fc.scheduler(), fc.constantFrom(1, 3, 128), async (writes, order, size) => {
        const storageOptions = { cacheBytes: 2048, deleteDelayMs: 0 }
        const { tree, storage, database } = await treeOf([], { overlaySize: size }, storageOptions)
        database.batch = order.scheduleFunction(database.batch.bind(database))
        storage.prove = order.scheduleFunction(storage.prove.bind(storage))
        // Writes to one key have an order; all others race.
        const last = new Map()
        const model = new Map()
        for (const [key, record] of writes) {
          const write = () => tree.putMany([[key, record]])
          last.set(key, (last.get(key) ?? Promise.resolve()).then(write))
          apply(model, key, record)
        }
        await order.waitFor(Promise.all(last.values()).then(() => storage.flush()))
        expect(await contentsOf(tree)).toEqual(asContents(model))
        expect(await storedCount(database)).toBe((await nodesOf(storage, tree.root)).length)
      }),
      RUNS,
    )
  })
})

describe('storage', () => {
  /** Lets `budget` single puts, deletes and publications through, and fails all later ones. */
  async function failingAfter(budget, entries) {
    const state = { budget: Infinity, published: undefined }
    const spend = () => {
      if (state.budget-- <= 0) throw new Error('the machine is down')
    }
    const publish = (root) => {
      spend()
      state.published = root
    }
    const built = await treeOf(entries, { cipher, publish })
    const batch = built.database.batch.bind(built.database)
    built.database.batch = async (operations, options) => {
      for (const operation of operations.toReversed()) {
        spend()
        await batch([operation], options)
      }
    }
    state.budget = budget
    return { ...built, state }
  }

  test('a crash between any two operations leaves a readable tree, and garbage that can be collected', async () => {
    await fc.assert(
      fc.asyncProperty(anyEntries, anyWrites, async (entries, writes) => {
        for (let budget = 0, crashed = true; crashed; budget++) {
          const { tree, storage, database, state } = await failingAfter(budget, entries.slice(0, 8))
          const model = new Map(entries.slice(0, 8))
          crashed = false
          try {
            for (const [key, record] of writes.slice(0, 4)) {
              await tree.putMany([[key, record]])
              apply(model, key, record)
              await storage.flush()
            }
          } catch {
            crashed = true
          }
          state.budget = Infinity
          const restarted = new NodeStorage(database)
          await collectGarbage(restarted, [state.published])
          const reopened = new MerkleRadixTree(restarted, state.published, { cipher })
          expect(await contentsOf(reopened)).toEqual(asContents(model))
          expect(await storedCount(database)).toBe((await nodesOf(restarted, state.published)).length)
        }
      }),
      { numRuns: 8 },
    )
  })

  test('a tree carries on from its last root after a failed write', async () => {
    const entries = numbered(12)
    const { tree, state } = await failingAfter(2, entries.slice(0, 4))
    const lost = await Promise.allSettled(entries.slice(4, 8).map(([key, record]) => tree.put(key, record)))
    expect(lost.map(({ status }) => status)).toEqual(Array(4).fill('rejected'))
    state.budget = Infinity
    await tree.putMany(entries.slice(8))
    expect(await contentsOf(tree)).toEqual(asContents([...entries.slice(0, 4), ...entries.slice(8)]))
  })

  test('the collector keeps every tree it is told of, and removes stray keys', async () => {
    const { tree, storage, database } = await treeOf(numbered(1500))
    const other = await tree.split('8'.repeat(64), 'left')
    await storage.flush()
    await database.put('stray', 'bytes')
    expect(await collectGarbage(storage, [tree.root, other])).toBe(1)
    const otherNodes = (await nodesOf(storage, other)).length
    expect(await collectGarbage(storage, [tree.root])).toBe(otherNodes)
  })

  test('replaced nodes stay for the delay, then go', async () => {
    const [first, second] = numbered(2)
    const slow = await treeOf([first], {}, { deleteDelayMs: 3_600_000 })
    const old = slow.tree.root
    await slow.tree.put(...second)
    expect((await slow.storage.prove(old, first[0])).value).toEqual(first[1])
    const quick = await treeOf([first, second], {}, { deleteDelayMs: 10 })
    const live = (await nodesOf(quick.storage, quick.tree.root)).length
    await until(async () => (await storedCount(quick.database)) === live)
  })

  test('a cold proof takes rounds of concurrent prefix reads, and a warm one no read', async () => {
    const entries = numbered(200)
    const { tree, database } = await treeOf(entries)
    const cold = new MerkleRadixTree(new NodeStorage(database), tree.root, { cipher: plain })
    const [iterator, getMany] = [vi.spyOn(database, 'iterator'), vi.spyOn(database, 'getMany')]
    const proof = cold.prove(entries[0][0])
    expect(iterator).toHaveBeenCalledTimes(12)
    expect((await proof).nodes.length).toBeGreaterThan(5)
    await cold.prove(entries[0][0])
    expect([iterator.mock.calls.length, getMany.mock.calls.length]).toEqual([12, 1])
  })

  test('a changed or lost node is an error, never a wrong record', async () => {
    const entries = numbered(6)
    const { tree, storage, database } = await treeOf(entries)
    await storage.flush()
    const binary = { keyEncoding: 'buffer', valueEncoding: 'buffer' }
    for (const [key, value] of await database.iterator(binary).all()) {
      const flipped = value.map((byte, i) => (i === value.length - 1 ? byte ^ 1 : byte))
      for (const harm of [() => database.put(key, flipped, binary), () => database.del(key, binary)]) {
        await harm()
        const cold = new MerkleRadixTree(new NodeStorage(database), tree.root, { cipher: plain })
        await expect(Promise.all(entries.map(([key]) => cold.get(key)))).rejects.toThrow(VerificationError)
      }
      await database.put(key, value, binary)
    }
  })
})

test('a walk over two trees reads exactly the nodes that only one has', async () => {
  await fc.assert(
    fc.asyncProperty(anyEntries, anyEntries, fc.nat(30), async (entries, more, dropped) => {
      const a = await treeOf(entries)
      const b = await treeOf([...entries.slice(dropped), ...more.slice(0, 3)])
      const found = { removed: [], added: [] }
      const walk = differences(storedTree(a.storage, a.tree.root), storedTree(b.storage, b.tree.root))
      for await (const step of walk) {
        for (const side of ['removed', 'added']) found[side].push(...step[side].map((node) => node.hash))
      }
      const hashes = async ({ storage, tree }) => (await nodesOf(storage, tree.root)).map((node) => node.hash)
      const [inA, inB] = [await hashes(a), await hashes(b)]
      expect(found.removed.sort()).toEqual(inA.filter((hash) => !inB.includes(hash)).sort())
      expect(found.added.sort()).toEqual(inB.filter((hash) => !inA.includes(hash)).sort())
    }),
    { numRuns: 100 },
  )
})
