// Values from outside: ../shared/samples/vectors.json, and the C tools.
import { execFileSync } from 'node:child_process'
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { base32nopad } from '@scure/base'
import { expect, test } from 'vitest'
import { hashLeaf, hashStream } from '../../src/index.js'
import { blake3 } from '../../src/verify/kernels/blake3.js'
import { keccak256 } from '../../src/verify/kernels/keccak.js'
import { skein512 } from '../../src/verify/kernels/skein.js'
import { tiger } from '../../src/verify/kernels/tiger.js'
import { schemeOf } from '../../src/verify/roots.js'
import { nodesOf, Shape } from '../../src/verify/trees/shape.js'
import { storeNodes } from '../../src/verify/trees/level-tree.js'
import { randomData } from '../support/data.js'
import { rootget, SAMPLES, tempFolder } from '../support/fixtures.js'
import { loadAll } from '../support/trees.js'
import { MiB, published } from '../support/world.js'

function bytesOf(input) {
  if (input.concat) return Buffer.concat(input.concat.map(bytesOf))
  if (input.hex !== undefined) return Buffer.from(input.hex, 'hex')
  if (input.utf8 !== undefined) return Buffer.from(input.utf8)
  if (input.repeat) return Buffer.alloc(input.size, input.repeat, 'hex')
  if (input.mod) return Buffer.alloc(input.size, Buffer.from(Array.from({ length: input.mod }, (_, n) => n)))
  return Buffer.from(
    Uint32Array.from({ length: Math.ceil(input.size / 4) }, (_, n) => input.counter32le + n).buffer,
    0,
    input.size,
  )
}

const hex = (bytes) => Buffer.from(bytes).toString('hex')
const rootIn = (scheme) => async (data) => (await hashStream([data], { scheme })).root.urn.split(':').at(-1)

const COMPUTE = {
  fuchsia: rootIn('fuchsia'),
  tth: rootIn('tiger'),
  'swarm-geth2016': rootIn('swarm'),
  'swarm-bzzr0': rootIn('swarm'),
  'swarm-bee': rootIn('swarm-bee'),
  dmedia: rootIn('dmedia'),
  blake3: rootIn('blake3'),
  tiger: (data) => hex(tiger(data)),
  keccak256: (data) => hex(keccak256(data)),
  'dmedia-leaf': (data, { index }) => base32nopad.encode(hashLeaf(index, data)),
  skein512: (data, { bits, key_hex = '', pers = '' }) =>
    hex(skein512(data, { bits, key: Buffer.from(key_hex, 'hex'), personalization: Buffer.from(pers) })),
  async 'fuchsia-tree-size'(data, _, { padded }) {
    const { layout } = await schemeOf({ scheme: 'fuchsia' }).recognize({ total: padded }, data.length)
    return { padded: layout.length, compact: (await published(data)).tree.length }
  },
  /** The full outboard is laid out by the code that reads one, and is then read. */
  async 'bao-outboard'(data) {
    const shape = new Shape(schemeOf({ scheme: 'blake3' }), data.length)
    const layout = shape.scheme.layout(shape, 0)
    const outboard = Buffer.concat([shape.scheme.header(shape)], 8 + layout.length)
    const store = { write: (at, bytes) => outboard.set(bytes, 8 + at) }
    for (let level = 0; level < shape.top; level++)
      storeNodes(store, layout, 32, level, 0, nodesOf(shape, data, 0, level))
    const tree = await loadAll((await hashStream([data], { scheme: 'blake3' })).root, data.length, outboard)
    expect((await tree.verify(0, data)).bad).toEqual([])
    return { length: outboard.length, blake3: hex(blake3(outboard)) }
  },
}

/** Solidity's hash and bzzhash part ways where the last branch is a lone full subtree. */
function bzzr0Differs(size) {
  let chunks = size / 4096
  while (chunks > 1 && chunks % 128 === 0) chunks /= 128
  return chunks > 1 && chunks % 128 === 1
}

const vectors = JSON.parse(readFileSync(join(SAMPLES, 'vectors.json'), 'utf8'))

test.each(vectors.filter(({ scheme }) => !scheme.startsWith('juicebox')))(
  '$scheme vector %#',
  async ({ scheme, input, params, expected }) => {
    const data = bytesOf(input)
    const actual = await COMPUTE[scheme](data, params, expected)
    if (scheme === 'swarm-bzzr0' && bzzr0Differs(data.length)) expect(actual).not.toEqual(expected)
    else expect(actual).toEqual(expected)
  },
)

test('the Merkle-radix vectors that the unit tests pass are all there are', () => {
  const ours = JSON.parse(readFileSync(new URL('../holdings/juicebox-vectors.json', import.meta.url), 'utf8'))
  expect(ours).toEqual(vectors.filter(({ scheme }) => scheme.startsWith('juicebox')))
})

test('1 GiB hashes as rhash --tth and b3sum say', async () => {
  const path = join(tempFolder(), 'f')
  writeFileSync(path, '')
  for (let part = 0; part < 16; part++) appendFileSync(path, randomData(64 * MiB, part))
  for (const [scheme, ...tool] of [
    ['tiger', 'rhash', '--tth'],
    ['blake3', 'b3sum'],
  ]) {
    const theirs = execFileSync(tool[0], [...tool.slice(1), path], { encoding: 'utf8' })
    expect((await rootget(['hash', '--scheme', scheme, path])).stdout.split(':').at(-1).toLowerCase()).toBe(
      theirs.toLowerCase(),
    )
  }
}, 180_000)
