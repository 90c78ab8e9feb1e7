import { createHash } from 'node:crypto'
import { createRequire } from 'node:module'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { FormatError, hashFile, hashStream, parseUrn } from '../../src/index.js'
import { BufferPool } from '../../src/util/buffer-pool.js'
import { Chain } from '../../src/verify/chain/chain.js'
import { chainHeader, segmentLengthFor, sizeInChain } from '../../src/verify/chain/format.js'
import { ChainChecker } from '../../src/verify/checkers/chain.js'
import { digestFrom, FIRST_STATE, nativeCompress, portableCompress } from '../../src/verify/kernels/sha256.js'
import { makeRoot } from '../../src/verify/roots.js'
import { chained, HEADER, SEGMENT, STATE } from '../support/chains.js'
import { damaged, randomData, sha256 } from '../support/data.js'
import { MiB } from '../support/world.js'

const hex = (bytes) => Buffer.from(bytes).toString('hex')
const native = nativeCompress()
const hasKoffi = (() => {
  try {
    return Boolean(createRequire(import.meta.url)('koffi'))
  } catch {
    return false
  }
})()

test.runIf(hasKoffi && process.platform === 'linux')('koffi reaches the SHA-256 inside Node', () => {
  expect(native).toBeTypeOf('function')
})

test('koffi is passed over if it is missing, finds no SHA-256, or gives a wrong result', () => {
  const failing = () => expect.unreachable('not here')
  expect(nativeCompress(failing)).toBeUndefined()
  expect(nativeCompress(() => ({ load: () => ({ func: failing }) }))).toBeUndefined()
  expect(nativeCompress(() => ({ load: () => ({ func: () => () => 1 }) }))).toBeUndefined()
})

describe.each(Object.entries({ WebAssembly: portableCompress, ...(native && { OpenSSL: native }) }))(
  '%s',
  (_, compress) => {
    test('every remainder is padded as node:crypto pads it', () => {
      for (let size = 0; size <= 200; size++) {
        const data = randomData(size)
        expect(hex(digestFrom(compress, FIRST_STATE, data, size)), `${size} bytes`).toBe(sha256(data))
      }
    })

    test('it goes on from a saved state, at any block', () => {
      const data = randomData(300_000)
      fc.assert(
        fc.property(fc.nat(Math.floor(data.length / 64)), (blocks) => {
          const state = compress(FIRST_STATE, data.subarray(0, blocks * 64))
          expect(hex(digestFrom(compress, state, data.subarray(blocks * 64), data.length))).toBe(sha256(data))
        }),
        { numRuns: 20 },
      )
    })

    test('the padding holds a length of more than 32 bits', () => {
      const padding = Buffer.from(`80${'00'.repeat(55)}0000000a00000000`, 'hex')
      const size = 5 * 2 ** 30
      expect(hex(digestFrom(compress, FIRST_STATE, new Uint8Array(0), size))).toBe(
        hex(compress(FIRST_STATE, padding)),
      )
    })
  },
)

test('the root is the plain SHA-256, and the file is a header and then the states, around every boundary', async () => {
  for (const size of [
    0,
    1,
    55,
    56,
    64,
    SEGMENT - 1,
    SEGMENT,
    SEGMENT + 1,
    SEGMENT + 56,
    2 * MiB,
    2 * MiB + 63,
  ]) {
    const { data, path, urn, tree } = await chained(size)
    const roots = [await hashFile(path, { scheme: 'sha256' }), await hashStream([data], { scheme: 'sha256' })]
    expect([urn, ...roots.map(({ root }) => root.urn)]).toEqual(Array(3).fill(`urn:sha256:${sha256(data)}`))
    const states = [FIRST_STATE]
    for (let end = SEGMENT; end < size; end += SEGMENT)
      states.push(portableCompress(states.at(-1), data.subarray(end - SEGMENT, end)))
    expect(hex(tree), `${size} bytes`).toBe(hex(Buffer.concat([chainHeader(size), ...states.slice(1)])))
  }
})

test('segments grow with the file, so that a chain takes 8 MiB at most', () => {
  const GiB = 1024 * MiB
  expect([0, 16 * GiB, 16 * GiB + 1, 4096 * GiB].map(segmentLengthFor)).toEqual([
    SEGMENT,
    SEGMENT,
    2 * SEGMENT,
    16 * MiB,
  ])
  expect(() => segmentLengthFor(4096 * GiB + 1)).toThrow('4096 GiB at most')
})

test('a chain file cannot bring its own first state, a digest, or segments of its choosing', async () => {
  const { tree, size, data } = await chained(3 * SEGMENT + 5)
  const read = (bytes, trusted?) => () => sizeInChain({ head: bytes, total: bytes.length }, trusted)
  expect(read(tree)()).toBe(size)
  const huge = Buffer.from(tree)
  huge.writeBigUInt64BE(2n ** 50n, 12)
  for (const bytes of [
    Buffer.concat([tree.subarray(0, HEADER), FIRST_STATE, tree.subarray(HEADER)]),
    Buffer.concat([tree, createHash('sha256').update(data).digest()]),
    tree.subarray(0, -STATE),
    damaged(tree, 0),
    damaged(tree, 11),
    damaged(tree, 22),
    huge,
  ])
    expect(read(bytes)).toThrow(FormatError)
  expect(read(tree, size + 1)).toThrow(`not ${size + 1}`)
})

/** A checker that follows `tree`, and what it has said. */
function checking(root, size, tree) {
  const chain = new Chain(root, size)
  chain.follow(tree.subarray(HEADER))
  const checker = new ChainChecker(chain)
  const said = { anchored: [], bad: [], doubted: [] }
  const give = (data, first, end = first + 1, name = 'a') =>
    checker.take(first * SEGMENT, data.subarray(first * SEGMENT, end * SEGMENT), {
      anchored: async ({ offset }) => void said.anchored.push(offset / SEGMENT),
      bad: () => said.bad.push(name),
      doubted: (range) => range && said.doubted.push(name),
    })
  return { chain, checker, said, give }
}

test('segments that link wait, and come out only once all after them have', async () => {
  const { urn, size, tree, data } = await chained(5 * SEGMENT + 1)
  const { checker, said, give } = checking(parseUrn(urn), size, tree)
  for (const segment of [0, 2, 3]) await give(data, segment)
  await give(data, 5)
  expect([said.anchored, checker.linked.bytes]).toEqual([[5], 3 * SEGMENT])
  await give(data, 4)
  await give(data, 1)
  expect([said.anchored, checker.linked.bytes]).toEqual([[5, 4, 3, 2, 1, 0], 0])
})

test('another file links everywhere by its own chain, and none of it is anchored', async () => {
  const { urn, size } = await chained(4 * SEGMENT)
  const other = await chained(randomData(size, 'other'))
  const { checker, said, give } = checking(parseUrn(urn), size, other.tree)
  await give(other.data, 0, 4)
  expect([checker.linked.bytes, said]).toEqual([3 * SEGMENT, { anchored: [], bad: [], doubted: ['a'] }])
})

test('a failed link blames nobody until the true bytes are known', async () => {
  const file = await chained(4 * SEGMENT)
  const { checker, said, give } = checking(parseUrn(file.urn), file.size, file.falseAt(3))
  await give(file.data, 3, 4, 'honest')
  await give(damaged(file.data, file.size - 1), 3, 4, 'liar')
  expect(said).toEqual({ anchored: [], bad: [], doubted: ['honest', 'liar'] })
  expect(await checker.tryState(3 * SEGMENT, randomData(STATE))).toBe(false)
  expect(await checker.tryState(3 * SEGMENT, file.tree.subarray(-STATE))).toBe(true)
  expect([said.anchored, said.bad]).toEqual([[3], ['liar']])
})

test('the last link confirms the size', async () => {
  const { urn, size, tree, data } = await chained(
    Buffer.concat([randomData(2 * SEGMENT + 10), Buffer.alloc(10)]),
  )
  for (const claimed of [size - 1, size + 1]) {
    const { said, give } = checking(parseUrn(urn), claimed, tree)
    await give(Buffer.concat([data], claimed), 0, 3)
    expect(said.anchored).toEqual([])
  }
})

test('a digest that was made from another first state anchors all but the first segment', async () => {
  const data = randomData(3 * SEGMENT)
  const states = [randomData(STATE)]
  for (const index of [0, 1])
    states.push(portableCompress(states[index], data.subarray(index * SEGMENT, (index + 1) * SEGMENT)))
  const root = makeRoot(
    'sha256',
    digestFrom(portableCompress, states[2], data.subarray(2 * SEGMENT), data.length),
  )
  const { chain, said, give } = checking(
    root,
    data.length,
    Buffer.concat([chainHeader(data.length), ...states.slice(1)]),
  )
  await give(data, 0, 3)
  expect([chain.anchor, said.bad]).toEqual([SEGMENT, ['a']])
  const first = data.subarray(0, SEGMENT)
  expect(chain.anchorBy(await chain.pass(0, first, states[0]), first)).toBeUndefined()
})

test('a change of chain leaves the buffers of anchored segments alone until they are written', async () => {
  const file = await chained(8 * SEGMENT)
  const { checker, give } = checking(parseUrn(file.urn), file.size, file.falseAt(5))
  let write
  const written = new Promise((resolve) => (write = resolve))
  let seen
  const slow = {
    anchored: ({ bytes }) => written.then(() => (seen = Buffer.from(bytes))),
    bad() {},
    doubted() {},
  }
  const pool = new BufferPool(MiB)
  const buffer = await pool.acquire(SEGMENT)
  buffer.set(file.data.subarray(6 * SEGMENT, 7 * SEGMENT))
  await checker.take(6 * SEGMENT, buffer, slow)
  pool.release(buffer)
  await give(file.data, 5)
  const anchoring = give(file.data, 7)
  await checker.changed.until(() => checker.dispute !== undefined)
  expect(
    await checker.tryState(5 * SEGMENT, file.tree.subarray(HEADER + 4 * STATE, HEADER + 5 * STATE)),
  ).toBe(true)
  const next = await pool.acquire(SEGMENT)
  next.fill(0)
  write()
  await anchoring
  expect(sha256(seen)).toBe(sha256(file.data.subarray(6 * SEGMENT, 7 * SEGMENT)))
})

test('a write that has failed is not forgotten', async () => {
  const file = await chained(2 * SEGMENT)
  const { checker } = checking(parseUrn(file.urn), file.size, file.tree)
  const full = { anchored: () => Promise.reject(new Error('no space')), bad() {}, doubted() {} }
  await expect(checker.take(0, file.data, full)).rejects.toThrow('no space')
  await expect(checker.written()).rejects.toThrow('no space')
})
