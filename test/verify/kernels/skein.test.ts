import fc from 'fast-check'
import { expect, test } from 'vitest'
import { skein512, type SkeinOptions } from '../../../src/verify/kernels/skein.js'
import { referenceSkein512 } from '../../reference/skein.js'
import { randomData } from '../../support/data.js'
import { around, dataNear, hex, upTo, WINDOW } from './inputs.js'

function expectDigest(data: Uint8Array, options: SkeinOptions) {
  expect(hex(skein512(data, options)), `${data.length} bytes`).toBe(hex(referenceSkein512(data, options)))
}

test('a message equals the reference at every padding, and across windows', () => {
  for (const size of [...upTo(200), ...around(WINDOW, 2 * WINDOW)]) {
    expectDigest(randomData(size, size), { bits: 512 })
  }
})

test('any key, personalization and digest size equal the reference', () => {
  const text = fc.option(dataNear(64, 2), { nil: undefined })
  const bits = fc.integer({ min: 1, max: 200 }).map((bytes) => 8 * bytes)
  fc.assert(
    fc.property(dataNear(64, 20), fc.record({ bits, key: text, personalization: text }), expectDigest),
  )
})

test('a digest that is not a whole number of bytes is refused', () => {
  for (const bits of [0, -8, 12, NaN, Infinity]) {
    expect(() => skein512(randomData(1), { bits })).toThrow(/multiple of 8 bits/)
  }
})
