// The other layouts that are read, and the edges of single schemes.
import { describe, expect, test } from 'vitest'
import { hashLeaf, hashRoot, hashStream, parseUrn } from '../../src/index.js'
import { NodeStore } from '../../src/verify/trees/node-store.js'
import { referenceBlake3Node } from '../reference/blake3.js'
import { referenceSwarmChunk } from '../reference/swarm-chunk.js'
import { bytesOf, leftBytes } from '../reference/words.js'
import { damaged, randomData } from '../support/data.js'
import { bytesOfView, loadAll } from '../support/trees.js'
import { fetched, KiB, MiB, published, refused } from '../support/world.js'

test("Fuchsia's padded layout gives the compact tree", async () => {
  const { tree, urn, size } = await published(2_105_344)
  const padded = Buffer.concat([Buffer.concat([tree.subarray(0, -64)], 16_384), tree.subarray(-64)], 24_576)
  expect(tree.length).toBe(8288)
  expect(bytesOfView((await loadAll(parseUrn(urn), size, padded)).view())).toEqual(tree)
})

test('a Bao outboard is written in 16 KiB groups, and a full one is read too', async () => {
  const { tree, urn, size, data } = await published(75 * KiB + 1, { scheme: 'blake3' })
  const pairs = (bytes, chunk, group) => {
    if (bytes.length <= group) return []
    const cut = leftBytes(bytes.length, 1024)
    const sides = [
      [bytes.subarray(0, cut), chunk],
      [bytes.subarray(cut), chunk + cut / 1024],
    ]
    return [
      ...sides.map((side) => referenceBlake3Node(...side)),
      ...sides.flatMap((side) => pairs(...side, group)),
    ]
  }
  const outboard = (group) => Buffer.concat([bytesOf(size), ...pairs(data, 0, group)])
  expect(tree).toEqual(outboard(16 * KiB))
  expect(bytesOfView((await loadAll(parseUrn(urn), size, outboard(1024))).view())).toEqual(tree)
})

describe('urn:swarm: in its loose reading', () => {
  /** `shape` is a leaf's length, or a list of shapes. */
  function loose(data, shape) {
    let at = 0
    const chunk = (node) => {
      if (typeof node === 'number') {
        const hash = referenceSwarmChunk(node, data.subarray(at, (at += node)), 'plain')
        return { span: node, hash, bytes: Buffer.concat([bytesOf(node), Buffer.from([0]), hash]) }
      }
      const children = node.map(chunk)
      const span = children.reduce((sum, child) => sum + child.span, 0)
      const hash = referenceSwarmChunk(span, Buffer.concat(children.map((child) => child.hash)), 'plain')
      return {
        span,
        hash,
        bytes: Buffer.concat([
          bytesOf(span),
          Buffer.from([node.length]),
          ...children.map((child) => child.bytes),
        ]),
      }
    }
    const { span, hash, bytes } = chunk(shape)
    return {
      urn: `urn:swarm:${hash.toString('hex')}`,
      span,
      tree: Buffer.concat([Buffer.from('SWTREE\x01\0'), bytesOf(span), bytes]),
    }
  }

  test.each([
    ['small', [100, [4096, [[3000]], 7], 50]],
    ['large', [Array(40).fill(3001), 17, [[4096, 4096], 99]]],
  ])('a %s chunk tree of any shape drives a download', async (_, shape) => {
    const file = await published(
      shape.flat(9).reduce((a, b) => a + b),
      { scheme: 'swarm' },
    )
    const { urn, tree } = loose(file.data, shape)
    const link = file.link.replace(file.urn, urn)
    expect((await fetched(file.data, [link, (await file.mirror({ tree })).file])).verified).toBe('segments')
    expect(
      (await refused([link, (await file.mirror({ tree, data: damaged(file.data, 5000) })).file])).error
        .exitCode,
    ).toBe(32)
  })

  test('so does a strict tree', async () => {
    const file = await published(512 * KiB + 1, { scheme: 'swarm-strict' })
    const mirror = await file.mirror()
    await fetched(file.data, [file.link.replace('swarm-strict', 'swarm'), mirror.file], {
      trees: [file.treePath],
      requireTree: true,
    })
  })

  test('one that is ill-formed, too deep or too large is refused', async () => {
    const data = randomData(9000)
    const load = (shape, change = (tree) => tree) => {
      const { urn, span, tree } = loose(data, shape)
      return loadAll(parseUrn(urn), span, change(tree))
    }
    const nested = (depth) => (depth === 1 ? 100 : [nested(depth - 1)])
    await load(nested(64))
    await expect(load(nested(65))).rejects.toThrow('more than 64 chunks deep')
    await expect(load([10, 10])).rejects.toThrow('not well-formed')
    await expect(load([100, 200], (tree) => damaged(tree, tree.length - 1))).rejects.toThrow('does not match')
    await expect(load([100, 200], (tree) => Buffer.concat([tree], 16 * MiB + 1))).rejects.toThrow(
      '16 MiB at most',
    )
  })
})

describe('Dmedia', () => {
  const leaf = Buffer.from('A')

  test('an empty file has no hash', async () => {
    await expect(hashStream([], { scheme: 'dmedia' })).rejects.toThrow('an empty file has no Dmedia hash')
  })

  test('gives the check value of its specification', () => {
    expect(Buffer.from(hashLeaf(0, leaf)).toString('hex')).toBe(
      'be7a8f2933a49c8b54440b95422e601e69769dc0c3bff6a947b0916d9f06c39ecbf52d',
    )
  })

  test.each([
    ['a negative index', () => hashLeaf(-1, leaf)],
    ['an index of 2^30', () => hashLeaf(2 ** 30, leaf)],
    ['a broken index', () => hashLeaf(0.5, leaf)],
    ['an empty leaf', () => hashLeaf(0, Buffer.alloc(0))],
    ['a long leaf', () => hashLeaf(0, Buffer.alloc(8 * MiB + 1))],
    ['a size of 0', () => hashRoot(0, Buffer.alloc(35))],
    ['a size past 2^53', () => hashRoot(2 ** 53 + 2, Buffer.alloc(35))],
    ['no hashes', () => hashRoot(1, Buffer.alloc(0))],
    ['a partial hash', () => hashRoot(1, Buffer.alloc(36))],
    ['too few hashes', () => hashRoot(8 * MiB + 1, Buffer.alloc(35))],
    ['too many hashes', () => hashRoot(8 * MiB, Buffer.alloc(70))],
  ])('refuses %s', (_, call) => expect(call).toThrow(RangeError))
})

test('a tree that outgrows its memory is read back whole', () => {
  const bytes = randomData(7 * MiB)
  const store = new NodeStore(bytes.length + 100)
  for (let at = bytes.length; at > 0; at -= 70_000)
    store.write(Math.max(0, at - 70_000), bytes.subarray(Math.max(0, at - 70_000), at))
  const back = Buffer.alloc(bytes.length + 100, 1)
  store.read(0, back)
  store.close()
  expect(back.equals(Buffer.concat([bytes], back.length))).toBe(true)
})
