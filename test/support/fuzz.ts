// Feeds parsers mutations of good input. The outcome must be a value or a RootgetError. `npm run fuzz` tries far more.
import { expect, test } from 'vitest'
import { RootgetError } from '../../src/util/errors.js'
import { MiB } from '../../src/util/units.js'
import { seeded } from '../simulation/world.js'

const RUNS = Number(process.env.FUZZ_RUNS ?? 1000)
const SEED = Number(process.env.SEED ?? 1)
const SPLINTERS = [
  '\xff\xff\xff\xff',
  '\0\0\0\0',
  '\x7f\xff\xff\xff',
  '9007199254740993',
  '-1',
  '%',
  '%ff',
  '&',
  '<',
  '"',
  '\n',
  '../',
  '__proto__',
  '[[',
  'null',
  '&#x110000;',
]

function mutated(good: Buffer, random: () => number) {
  const below = (limit) => Math.floor(random() * limit)
  let bytes = good
  for (let edits = 1 + below(4); edits > 0; edits--) {
    // Most structure is near the start.
    const at = below(random() < 0.5 ? Math.min(64, bytes.length) : bytes.length)
    const [cut, added] = [
      [1, Buffer.from([below(256)])],
      [below(20), Buffer.alloc(0)],
      [Infinity, Buffer.alloc(0)],
      [0, bytes.subarray(below(bytes.length)).subarray(0, below(200))],
      [below(2) * 4, Buffer.from(SPLINTERS[below(SPLINTERS.length)], 'latin1')],
    ][below(5)]
    bytes = Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(Math.min(bytes.length, at + cut))])
  }
  return bytes
}

/** One test for each parser. Its function resolves with a good input, and with what parses an input. */
export function fuzz(parsers) {
  test.each(Object.entries(parsers))('%s', { timeout: 60_000 + 5 * RUNS }, async (_, prepare) => {
    const [good, parse] = await prepare()
    const random = seeded(SEED)
    await parse(Buffer.from(good))
    for (let run = 0; run < RUNS; run++) {
      const input = mutated(Buffer.from(good), random)
      try {
        await parse(input)
      } catch (error) {
        if (!(error instanceof RootgetError))
          expect.unreachable(`seed ${SEED}, input ${input.toString('base64')}: ${error.stack}`)
      }
      if (run % 100 === 0) expect(process.memoryUsage().arrayBuffers).toBeLessThan(512 * MiB)
    }
    if (process.env.FUZZ_RUNS) console.log(`tried ${RUNS} inputs`)
  })
}
