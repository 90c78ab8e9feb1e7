import { blake3 as nobleBlake3 } from '@noble/hashes/blake3.js'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { blake3, blake3Parents, blake3Root, blake3Subtrees } from '../../../src/verify/kernels/blake3.js'
import { referenceBlake3Node, referenceBlake3Parent } from '../../reference/blake3.js'
import { piecesOf } from '../../reference/words.js'
import { randomData } from '../../support/data.js'
import { around, dataNear, hex, joined, rowAbove, upTo, WINDOW } from './inputs.js'

function expectSubtrees(data: Uint8Array, firstChunk: number, blockSize: number) {
  const values = piecesOf(data, blockSize).map((block, index) =>
    referenceBlake3Node(block, firstChunk + (index * blockSize) / 1024),
  )
  const label = `${data.length} bytes from chunk ${firstChunk}, blocks of ${blockSize}`
  expect(hex(blake3Subtrees(data, firstChunk, blockSize)), label).toBe(joined(values))
}

test('the root and its reference equal @noble/hashes around every block, lane and window', () => {
  const chunks = upTo(16).map((count) => 1024 * (count + 1))
  for (const size of [...upTo(130), ...around(960, ...chunks, WINDOW, 2 * WINDOW, 3 * WINDOW, 4 * WINDOW)]) {
    const data = randomData(size, size)
    const expected = hex(nobleBlake3(data))
    expect(hex(blake3(data)), `${size} bytes`).toBe(expected)
    expect(hex(referenceBlake3Node(data, 0, true)), `${size} bytes`).toBe(expected)
  }
})

test('subtrees equal the reference at any place, height and alignment', () => {
  fc.assert(
    fc.property(dataNear(1024, 200), fc.nat(2 ** 30), fc.nat(8), (data, block, height) =>
      expectSubtrees(data, block * 2 ** height, 1024 * 2 ** height),
    ),
    { numRuns: 50 },
  )
})

test('the chunk counter carries into its upper word in every lane', () => {
  for (const before of upTo(8)) expectSubtrees(randomData(9 * 1024 + 1), 2 ** 32 - before, 1024)
})

test('parents equal the reference, and an odd last node is promoted', () => {
  for (const count of [...upTo(18), ...around(WINDOW / 32)]) {
    const row = randomData(32 * count, count)
    expect(hex(blake3Parents(row)), `${count} nodes`).toBe(rowAbove(row, 32, referenceBlake3Parent))
  }
})

test('impossible shapes are refused', () => {
  expect(() => blake3Subtrees(randomData(1), 0, 3072)).toThrow(/block size/)
  expect(() => blake3Parents(randomData(33))).toThrow(/33 bytes/)
  expect(() => blake3Root(randomData(32), randomData(31))).toThrow(/not 32 and 31/)
})
