// Checking a torrent's pieces, and giving and taking v2's hashes.
import { hash } from 'node:crypto'
import { describe, expect, test } from 'vitest'
import { parseUrn } from '../../src/index.js'
import { readTorrent } from '../../src/link/torrent/file.js'
import { readInfo } from '../../src/link/torrent/info.js'
import { requireSizeFor } from '../../src/verify/roots.js'
import { TorrentVerifier } from '../../src/verify/torrent/verifier.js'
import { REFERENCE_ROOTS } from '../reference/roots.js'
import { piecesOf } from '../reference/words.js'
import { damaged, randomData } from '../support/data.js'
import { madeTorrent } from '../support/made-torrents.js'
import { torrentOf } from '../support/torrent-sets.js'
import { KiB, MiB } from '../support/world.js'

const PIECE = 64 * KiB
const FILES = {
  'set/a': randomData(5 * PIECE + 20_000, 'a'),
  'set/b': randomData(40_000, 'b'),
  'set/c': randomData(2 * PIECE, 'c'),
  'set/e': Buffer.alloc(0),
  'set/z': randomData(7, 'z'),
}
const made = (kind) => madeTorrent(FILES, { kind, pieceLength: PIECE })
const all = ({ size }) => ({ start: 0, end: size })
const reader =
  (bytes, from = 0) =>
  async (into, position) =>
    void into.set(bytes.subarray(from + position).subarray(0, into.length))
const pieceOf =
  (space, length = PIECE) =>
  (index) =>
    space.subarray(index * length, (index + 1) * length)

/** What it delivers of the block at `offset`. Nothing if the block fails. */
async function spooled(verifier, space, offset) {
  const block = verifier.blockAt(offset)
  const parts = []
  const deliver = async ({ bytes }) => void parts.push(Buffer.from(bytes))
  const isGood = await verifier.verifySpooled(block, reader(space, block.start), deliver)
  expect(parts.length > 0).toBe(isGood)
  return isGood ? Buffer.concat(parts) : undefined
}

/** Each layer of a file's tree, with all its padding. */
function fullTree(data) {
  const rows = [piecesOf(data, 16 * KiB).map((leaf) => hash('sha256', leaf, 'buffer'))]
  while (!Number.isInteger(Math.log2(rows[0].length))) rows[0].push(Buffer.alloc(32))
  while (rows.at(-1).length > 1)
    rows.push(piecesOf(Buffer.concat(rows.at(-1)), 64).map((pair) => hash('sha256', pair, 'buffer')))
  return rows
}

describe.each(['v1', 'v2', 'hybrid'])('%s', (kind) => {
  test('a changed byte fails its piece, and no other', async () => {
    const { verifier, space, metainfo } = await made(kind)
    expect((await verifier.verify(0, space)).bad).toEqual([])
    for (const { offset, size } of metainfo.files.filter((file) => file.size > 0)) {
      for (const at of [offset, offset + size - 1]) {
        const { good, bad } = await verifier.verify(0, damaged(space, at))
        expect(bad).toEqual([verifier.blockAt(at)])
        expect(good.reduce((sum, { bytes }) => sum + bytes.length, bad[0].end - bad[0].start)).toBe(
          space.length,
        )
      }
    }
    await expect(verifier.verify(1, space.subarray(1))).rejects.toThrow('not whole blocks')
  })

  test('a spooled piece is delivered only if it is good', async () => {
    const files = { 'set/a': randomData(5 * MiB + 1), 'set/b': randomData(40_000) }
    const { verifier, space, metainfo } = await madeTorrent(files, { kind, pieceLength: 4 * MiB })
    for (const at of [0, 5 * MiB, metainfo.files[1].offset]) {
      const { start, end } = verifier.blockAt(at)
      expect((await spooled(verifier, space, at))?.equals(space.subarray(start, end))).toBe(true)
      expect(await spooled(verifier, damaged(space, at), at)).toBeUndefined()
    }
  })
})

test.each(['v2', 'hybrid'])('what a source sends for the padding of %s comes out as zeros', async (kind) => {
  const { verifier, space } = await made(kind)
  const dirty = damaged(space, 5 * PIECE + 20_000, 6 * PIECE - 1, space.length - 1)
  expect((await spooled(verifier, dirty, 5 * PIECE)).equals(pieceOf(space)(5))).toBe(true)
  const { good } = await verifier.verify(0, dirty)
  expect(space.equals(good[0].bytes)).toBe(true)
})

test('v1 takes pieces of 270,544 bytes', async () => {
  const data = randomData(600_000)
  const verifier = new TorrentVerifier(
    readTorrent(torrentOf({ f: data }, { pieceLength: 270_544 }).bytes).metainfo,
  )
  expect((await verifier.verify(0, damaged(data, 270_544))).bad).toEqual([{ start: 270_544, end: 541_088 }])
  expect(await spooled(verifier, data, 599_999)).toHaveLength(600_000 - 541_088)
})

describe('a hybrid', () => {
  test('without layers it goes by v1, and then knows them', async () => {
    const { metainfo, space, torrent } = await made('hybrid')
    const verifier = new TorrentVerifier(metainfo)
    expect(verifier.missingHashes(all(metainfo))).toEqual([])
    expect((await verifier.verify(0, damaged(space, 0))).bad).toHaveLength(1)
    expect(verifier.agrees(metainfo.files[0])).toBe(false)
    await verifier.verify(0, space.subarray(0, PIECE))
    expect(metainfo.files.every((file) => verifier.agrees(file))).toBe(true)
    expect(JSON.stringify(Object.values(verifier.layers()).map((row) => [...row]))).toBe(
      JSON.stringify(Object.values(torrent.layers).map((row) => [...row])),
    )
  })

  test('whose two halves stand for different data is found out, with or without its layer', async () => {
    const [ours, other] = await Promise.all(
      [1, 2].map((seed) => madeTorrent({ f: randomData(50_000, seed) })),
    )
    const info = Buffer.from(ours.metainfo.info)
    info.set(other.metainfo.files[0].root, info.indexOf(ours.metainfo.files[0].root))
    const metainfo = readInfo(info)
    const without = new TorrentVerifier(metainfo)
    expect((await without.verify(0, ours.space)).bad).toEqual([])
    expect(without.agrees(metainfo.files[0])).toBe(false)
    expect(await without.learnFromFile(metainfo.files[0], reader(other.space))).toBe(true)
    expect(without.agrees(metainfo.files[0])).toBe(false)
    for (const { space } of [ours, other]) {
      const verifier = new TorrentVerifier(metainfo, other.torrent.layers)
      expect([(await verifier.verify(0, space)).good, verifier.isInconsistent]).toEqual([[], true])
    }
  })
})

describe('v2 without layers', () => {
  test('it asks for runs of 512 hashes, and takes only true answers', async () => {
    const seed = await madeTorrent(
      { f: randomData(512 * 16 * KiB + 1) },
      { kind: 'v2', pieceLength: 16 * KiB },
    )
    const verifier = new TorrentVerifier(seed.metainfo)
    await expect(verifier.verify(0, seed.space.subarray(0, 16 * KiB))).rejects.toThrow('not loaded')
    const requests = verifier.missingHashes(all(verifier))
    expect(requests).toMatchObject([
      { layer: 0, index: 0, count: 512, proofLayers: 9 },
      { layer: 0, index: 512, count: 2, proofLayers: 9 },
    ])
    for (const request of requests.toReversed()) {
      const answer = await seed.verifier.answer(request, () => undefined)
      const longer = Buffer.concat([answer, Buffer.alloc(32)])
      for (const wrong of [
        damaged(answer, 0),
        damaged(answer, answer.length - 1),
        answer.subarray(0, -32),
        longer,
      ])
        expect(verifier.takeHashes(request, wrong)).toBe(false)
      expect(verifier.takeHashes({ ...request, index: 512 - request.index }, answer)).toBe(false)
      expect(verifier.missingHashes(all(verifier)).at(-1)).toEqual(request)
      expect(verifier.takeHashes(request, answer)).toBe(true)
    }
    expect(verifier.missingHashes(all(verifier))).toEqual([])
    expect((await verifier.verify(0, seed.space)).bad).toEqual([])
    expect(await verifier.answer({ ...requests[0], count: 1024 }, () => undefined)).toBeUndefined()
  })

  test('a file of one piece needs none, and a true local copy gives the others', async () => {
    const { metainfo, space } = await made('v2')
    const verifier = new TorrentVerifier(metainfo)
    const [a, b, c] = metainfo.files
    expect((await verifier.verify(b.offset, pieceOf(space)(6))).bad).toEqual([])
    expect(await verifier.learnFromFile(a, reader(damaged(space, a.size - 1)))).toBe(false)
    expect(verifier.missingHashes(all(metainfo)).map(({ root }) => root)).toEqual([a.root, c.root])
    expect(await verifier.learnFromFile(a, reader(space))).toBe(true)
    expect(verifier.missingHashes(all(metainfo)).map(({ root }) => root)).toEqual([c.root])
  })
})

test('each request for leaves or pieces gets the nodes and uncles of the full tree, or nothing if it is outside', async () => {
  const { verifier, metainfo, space } = await made('v2')
  for (const { root, path } of metainfo.files.slice(0, 3)) {
    const rows = fullTree(FILES[path])
    expect([root, root]).toEqual([rows.at(-1)[0], REFERENCE_ROOTS['bittorrent-v2'](FILES[path])])
    for (const layer of [0, 2])
      for (const count of [2, 4, 16])
        for (let index = 0; index <= rows[layer].length; index += count)
          for (let proofLayers = 0; layer + proofLayers < rows.length; proofLayers++) {
            const request = { root, layer, index, count, proofLayers }
            const isInside = index + count <= rows[layer].length && layer + proofLayers < rows.length - 1
            const uncles = rows.slice(layer, layer + proofLayers + 1).map((row, up) => row[(index >> up) ^ 1])
            const nodes = [...rows[layer].slice(index, index + count), ...uncles.slice(Math.log2(count))]
            const answer = await verifier.answer(request, pieceOf(space))
            expect(answer?.toString('hex')).toBe(isInside ? Buffer.concat(nodes).toString('hex') : undefined)
          }
  }
})

test('leaves are not given of a piece that is absent or damaged, or of an unknown root', async () => {
  const { verifier, metainfo, space } = await made('v2')
  const request = { root: metainfo.files[0].root, layer: 0, index: 0, count: 4, proofLayers: 0 }
  expect(await verifier.answer(request, () => undefined)).toBeUndefined()
  expect(await verifier.answer(request, pieceOf(damaged(space, 0)))).toBeUndefined()
  expect(await verifier.answer({ ...request, root: Buffer.alloc(32) }, pieceOf(space))).toBeUndefined()
})

test("a root is also that of its two children's 64 bytes, so it needs a size", () => {
  const [root, children] = fullTree(FILES['set/a'])
    .reverse()
    .map((row) => Buffer.concat(row))
  expect(REFERENCE_ROOTS['bittorrent-v2'](children)).toEqual(root)
  expect(() => requireSizeFor(parseUrn(`urn:bittorrent-v2:${root.toString('hex')}`), undefined)).toThrow(
    '&xl=SIZE',
  )
})
