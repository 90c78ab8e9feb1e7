import { hash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { statesAfter } from '../../../src/verify/chain/walk.js'
import { lanesForBoth, walkWithLeaves } from '../../../src/verify/chain/with-leaves.js'
import {
  lanesFor,
  lanesPassSelfTest,
  nativeLanes,
  Sha256Lanes,
} from '../../../src/verify/kernels/sha256-lanes.js'
import { FIRST_STATE, portableCompress } from '../../../src/verify/kernels/sha256.js'
import { bittorrentV2 } from '../../../src/verify/schemes/bittorrent.js'
import { fuchsia } from '../../../src/verify/schemes/fuchsia.js'
import { randomData } from '../../support/data.js'

const data = randomData(20 * 16384 + 1).subarray(1)
const sha256 = (...parts) => hash('sha256', Buffer.concat(parts), 'buffer')
const piecesOf = (bytes, step) =>
  Array.from({ length: Math.ceil(bytes.length / step) }, (_, n) => bytes.subarray(n * step, (n + 1) * step))

test('lanes are not used without koffi, without the function, or with one that gives wrong digests', () => {
  const fail = () => {
    throw new Error('not there')
  }
  const koffiWith = (func) => () => ({ load: () => ({ func }), address: () => 0n })
  expect(nativeLanes(fail)).toBeUndefined()
  expect(nativeLanes(koffiWith(fail))).toBeUndefined()
  expect(nativeLanes(koffiWith(() => () => {}))).toBeUndefined()
  expect(lanesPassSelfTest({ digestLeaves: () => 11 })).toBe(false)
})

test.each([
  ['OPENSSL_ia32cap=0xfffa3203078bfffd:0x40069c219c07ab', true],
  ['OPENSSL_ia32cap=0xfffa3203278bfffd:0x40069c019c07ab env::~0x20000000', false],
  ['OPENSSL_ia32cap=0x7ffaf3ffffebffff:0x0000000020000000:0x0000000000000000', true],
  [null, false],
])('by the settings %s, a second lane is free: %s', (settings, isFree) => {
  const koffi = { load: () => ({ func: () => () => settings }), address: () => 0n }
  expect(new Sha256Lanes(koffi).isSecondLaneFree).toBe(isFree)
})

describe.runIf(process.platform === 'linux' && process.arch === 'x64')('on Linux x64', () => {
  const lanes = lanesFor(Infinity)

  test.each([0, 1, 12, 55])('each whole leaf gets its digest, with a prefix of %i bytes', (prefixBytes) => {
    const writePrefix = (into, at, leaf) => new Uint8Array(into.buffer, at, prefixBytes).fill(leaf + 1)
    for (let count = 0; count <= 17; count++) {
      const output = Buffer.alloc(32 * count)
      const input = data.subarray(0, 256 * count + 100)
      expect(lanes.digestLeaves(input, { leafBytes: 256, prefixBytes, writePrefix }, output)).toBe(count)
      const leaves = piecesOf(input, 256).slice(0, count)
      expect(output).toEqual(
        Buffer.concat(leaves.map((leaf, n) => sha256(Buffer.alloc(prefixBytes, n + 1), leaf))),
      )
    }
  })

  test('a walk with leaves beside it gives what each gives alone', () => {
    const input = data.subarray(0, 3 * 65_536)
    const walk = { starts: randomData(32), segment: 65_536, offset: 2 ** 32 - 65_536, size: 2 ** 33 }
    const alone = [statesAfter(walk, input), fuchsia.hashData(input, walk.offset)]
    expect(walkWithLeaves(lanes, walk, input).map((row) => Buffer.from(row))).toEqual(
      alone.map((row) => Buffer.from(row)),
    )
    expect(lanesForBoth({ ...walk, size: walk.offset + input.length }, input.length)).toBeUndefined()
    expect(lanesForBoth(walk, input.length - 8192)).toBeUndefined()
  })

  test('a second lane is free just where Linux lists the SHA instructions', () => {
    expect(lanes.isSecondLaneFree).toBe(/\bsha_ni\b/.test(readFileSync('/proc/cpuinfo', 'utf8')))
  })

  test('no address past the data reaches OpenSSL', () => {
    const starts = Buffer.concat([FIRST_STATE, FIRST_STATE])
    expect(() => lanes.advance(data.subarray(0, 255), 128, starts, Buffer.alloc(64))).toThrow(RangeError)
    expect(() => lanes.digestLeaves(data, { leafBytes: 200, prefixBytes: 0 }, Buffer.alloc(0))).toThrow(
      RangeError,
    )
  })

  test("Fuchsia's and BitTorrent's leaves are as their specifications say, past 4 GiB too", () => {
    const input = data.subarray(0, 19 * 8192 + 5)
    const offset = 2 ** 32 - 3 * 8192
    const expected = piecesOf(input, 8192).map((block, n) => {
      const identity = Buffer.alloc(12)
      identity.writeBigUInt64LE(BigInt(offset + n * 8192))
      identity.writeUInt32LE(block.length, 8)
      return sha256(identity, block, Buffer.alloc(8192 - block.length))
    })
    expect(Buffer.from(fuchsia.hashData(input, offset))).toEqual(Buffer.concat(expected))
    expect(bittorrentV2.hashData(input)).toEqual(
      Buffer.concat(piecesOf(input, 16384).map((leaf) => sha256(leaf))),
    )
  })

  test.each([0, 5])(
    'a walk gives the same states however many starts are given, with %i bytes over',
    (over) => {
      const input = data.subarray(0, 11 * 1024 + over)
      const states = [FIRST_STATE]
      for (const segment of piecesOf(input, 1024).slice(0, -1))
        states.push(portableCompress(states.at(-1), segment).slice())
      const expected = Buffer.concat([...states.slice(1), sha256(input)])
      for (let given = 1; given <= states.length; given++) {
        const walk = {
          starts: Buffer.concat(states.slice(0, given)),
          segment: 1024,
          offset: 0,
          size: input.length,
        }
        expect(Buffer.from(statesAfter(walk, input))).toEqual(expected)
      }
    },
  )
})
