import fc from 'fast-check'
import { expect, test } from 'vitest'
import { tiger, tigerParents, tigerSubtrees } from '../../../src/verify/kernels/tiger.js'
import { referenceTiger, referenceTigerParent, referenceTigerTree } from '../../reference/tiger.js'
import { piecesOf } from '../../reference/words.js'
import { randomData } from '../../support/data.js'
import { around, dataNear, hex, joined, rowAbove, upTo, WINDOW } from './inputs.js'

function expectSubtrees(data: Uint8Array, leafSize: number, blockSize: number) {
  const roots = piecesOf(data, blockSize).map((block) => referenceTigerTree(block, leafSize))
  const label = `${data.length} bytes, leaves of ${leafSize}, blocks of ${blockSize}`
  expect(hex(tigerSubtrees(data, leafSize, blockSize)), label).toBe(joined(roots))
}

test('a message equals the reference at every padding, and across windows', () => {
  for (const size of [...upTo(200), ...around(WINDOW, 2 * WINDOW)]) {
    const data = randomData(size, size)
    expect(hex(tiger(data)), `${size} bytes`).toBe(hex(referenceTiger(data)))
  }
})

test('leaves of every small size equal the reference, whichever lane they fall in', () => {
  for (const leafSize of upTo(135).slice(1)) {
    expectSubtrees(randomData(leafSize * (1 + (leafSize % 9)) + 1, leafSize), leafSize, leafSize)
  }
})

test('subtrees equal the reference around every leaf, block and window', () => {
  for (const size of [0, 1, ...around(1024, 2048, 3072, 4096, 5120, WINDOW, 2 * WINDOW)]) {
    for (const blockSize of [1024, WINDOW, 4 * WINDOW]) expectSubtrees(randomData(size), 1024, blockSize)
  }
})

test('leaves too large to share a window equal the reference', () => {
  for (const leafSize of around(WINDOW / 2, WINDOW)) {
    expectSubtrees(randomData(2 * leafSize + 5), leafSize, 2 * leafSize)
    expectSubtrees(new Uint8Array(0), leafSize, leafSize)
  }
})

test('subtrees equal the reference for any leaf size, height and alignment', () => {
  const leafSizes = fc.oneof(fc.constantFrom(1024, 4096), fc.integer({ min: 100, max: 9000 }))
  fc.assert(
    fc.property(dataNear(1024, 140), leafSizes, fc.nat(10), (data, leafSize, height) =>
      expectSubtrees(data, leafSize, leafSize * 2 ** height),
    ),
    { numRuns: 40 },
  )
})

test('parents equal the reference, and an odd last node is promoted', () => {
  for (const count of [...upTo(18), ...around(Math.floor(WINDOW / 24))]) {
    const row = randomData(24 * count, count)
    expect(hex(tigerParents(row)), `${count} nodes`).toBe(rowAbove(row, 24, referenceTigerParent))
  }
})

test('a result outlives later calls, and the input is left alone', () => {
  const data = randomData(5000)
  const root = tigerSubtrees(data, 1024, 8192)
  tiger(randomData(WINDOW, 1))
  expect(hex(root)).toBe(hex(referenceTigerTree(randomData(5000))))
  expect(data).toEqual(randomData(5000))
})

test('impossible shapes are refused', () => {
  for (const leafSize of [0, -1, 1.5, NaN, Infinity]) {
    expect(() => tigerSubtrees(randomData(1), leafSize, 1024)).toThrow(/leaf size/)
  }
  for (const blockSize of [0, 512, 3072, NaN, Infinity]) {
    expect(() => tigerSubtrees(randomData(1), 1024, blockSize)).toThrow(/block size/)
  }
  expect(() => tigerParents(randomData(25))).toThrow(/25 bytes/)
})
