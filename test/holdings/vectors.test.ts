import { expect, test } from 'vitest'
import { encodePrefix } from '../../src/store/holdings/storage.js'
import vectors from './juicebox-vectors.json' with { type: 'json' }
import { nodesOf, treeOf } from './support.js'

/** SipHash-1-3 with a zero key, which the paper's figures are drawn with. */
const siphash13 = {
  bytes: 8,
  hex(data) {
    const v = new BigUint64Array([
      0x736f6d6570736575n,
      0x646f72616e646f6dn,
      0x6c7967656e657261n,
      0x7465646279746573n,
    ])
    const rotate = (i, by) => (v[i] = (v[i] << by) | (v[i] >> (64n - by)))
    const step = (a, b, by) => {
      v[a] += v[b]
      rotate(b, by)
      v[b] ^= v[a]
    }
    const round = () => {
      step(0, 1, 13n)
      rotate(0, 32n)
      step(2, 3, 16n)
      step(0, 3, 21n)
      step(2, 1, 17n)
      rotate(2, 32n)
    }
    const padded = Buffer.concat([data, Buffer.alloc(7 - (data.length % 8)), Buffer.of(data.length % 256)])
    for (let at = 0; at < padded.length; at += 8) {
      v[3] ^= padded.readBigUInt64LE(at)
      round()
      v[0] ^= padded.readBigUInt64LE(at)
    }
    v[2] ^= 0xffn
    for (let i = 0; i < 3; i++) round()
    const digest = Buffer.alloc(8)
    digest.writeBigUInt64LE(v[0] ^ v[1] ^ v[2] ^ v[3])
    return digest.toString('hex')
  },
}

const hashOf = (scheme) => (scheme === 'juicebox-blake2s' ? undefined : siphash13)

async function treeFor({ scheme, input: { start, end, records } }) {
  const built = await treeOf([], { range: { start, end }, hash: hashOf(scheme) })
  for (const [key, value] of records) await built.tree.put(key, Buffer.from(value, 'hex'))
  return built
}

test.each(vectors)('$scheme gives $expected', async (vector) => {
  if (vector.scheme === 'juicebox-store-prefix') {
    return expect(encodePrefix(vector.input.bits).toString('hex')).toBe(vector.expected)
  }
  const { tree, storage } = await treeFor(vector)
  const nodes = await nodesOf(storage, tree.root, hashOf(vector.scheme))
  expect(nodes.find((node) => node.prefix === (vector.params?.prefix_bits ?? '')).hash).toBe(vector.expected)
})

test("the paper's split and merge give the roots of its figures", async () => {
  const { tree } = await treeFor(vectors.find((vector) => vector.expected === 'd084985fde7deb4e'))
  const right = await tree.split('0b'.padEnd(64, '0'), 'left')
  expect([tree.root.hash, right.hash]).toEqual(['8030a56a62b62a76', '0d5b12cd9199bc2d'])
  await tree.merge(right)
  expect(tree.root.hash).toBe('d084985fde7deb4e')
})
