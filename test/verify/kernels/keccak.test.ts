import { keccak_256 } from '@noble/hashes/sha3.js'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { keccak256, swarmChunk, swarmChunks } from '../../../src/verify/kernels/keccak.js'
import { referenceSwarmChunk } from '../../reference/swarm-chunk.js'
import { piecesOf } from '../../reference/words.js'
import { randomData } from '../../support/data.js'
import { around, dataNear, hex, joined, upTo, WINDOW } from './inputs.js'

test('Keccak-256 equals @noble/hashes at every padding, and across windows', () => {
  for (const size of [...upTo(3 * 136 + 1), ...around(WINDOW, 2 * WINDOW, 136 * 482)]) {
    const data = randomData(size, size)
    expect(hex(keccak256(data)), `${size} bytes`).toBe(hex(keccak_256(data)))
  }
})

describe.each(['plain', 'bmt'] as const)('%s chunks', (kind) => {
  function expectLeaves(data: Uint8Array) {
    const hashes = piecesOf(data, 4096).map((leaf) => referenceSwarmChunk(leaf.length, leaf, kind))
    expect(hex(swarmChunks(data, kind)), `${data.length} bytes`).toBe(joined(hashes))
  }

  test('leaves equal the reference around every block, lane and window', () => {
    for (const size of [0, 1, ...around(32, 64, 128, 264, 4072, 4096, 8192, 12288, WINDOW, 2 * WINDOW)]) {
      expectLeaves(randomData(size, size))
    }
  })

  test('leaves equal the reference at any alignment', () => {
    fc.assert(fc.property(dataNear(4096, 35), expectLeaves), { numRuns: 20 })
  })

  test('one chunk equals the reference for any span, whatever was hashed before', () => {
    fc.assert(
      fc.property(fc.maxSafeNat(), dataNear(32, 125), (span, payload) => {
        swarmChunks(randomData(8192), kind)
        expect(hex(swarmChunk(span, payload, kind))).toBe(hex(referenceSwarmChunk(span, payload, kind)))
      }),
    )
  })

  test('a full payload is taken, and a longer one refused', () => {
    const full = randomData(4096)
    expect(hex(swarmChunk(2 ** 40, full, kind))).toBe(hex(referenceSwarmChunk(2 ** 40, full, kind)))
    expect(() => swarmChunk(4097, randomData(4097), kind)).toThrow(/at most 4096 bytes, not 4097/)
  })
})
