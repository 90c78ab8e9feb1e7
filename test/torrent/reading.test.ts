// Bencode, torrent files and their magnets.
import { hash } from 'node:crypto'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { safeRelativePath } from '../../src/link/names.js'
import { webSeedUrl } from '../../src/link/torrent/addresses.js'
import { readTorrent, startsTorrent } from '../../src/link/torrent/file.js'
import { readInfo } from '../../src/link/torrent/info.js'
import { formatTorrentMagnet, readTorrentMagnet } from '../../src/link/torrent/magnet.js'
import { withoutCaseClashes } from '../../src/link/torrent/paths.js'
import { decode, decodePrefix, encode, Encoded, integerOf } from '../../src/torrent/bencode.js'
import { damaged, randomData } from '../support/data.js'
import { madeTorrent } from '../support/made-torrents.js'
import { KiB, MiB } from '../support/world.js'

const bytesOf = (text) => Buffer.from(text, 'latin1')
const v1 = (more = {}) => ({
  name: 'n',
  'piece length': 16 * KiB,
  pieces: Buffer.alloc(20),
  length: 5,
  ...more,
})
const listing = (files, more = {}) => v1({ length: undefined, files, ...more })
const folder = (paths, more = {}) =>
  listing(
    paths.map((path) => ({ length: 1, path })),
    more,
  )
const leaf = (length, fill = 1) => ({ '': { length, 'pieces root': Buffer.alloc(32, fill) } })
const v2 = (tree, more = {}) => ({
  name: 'n',
  'meta version': 2,
  'piece length': 16 * KiB,
  'file tree': tree,
  ...more,
})
const pathsOf = (info) => readInfo(encode(info)).files.map(({ path }) => path)
const refusal = (exitCode, words) =>
  expect.objectContaining({ exitCode, message: expect.stringContaining(words) })

describe('bencode', () => {
  test('keys are written in the order of their bytes, and come back as they were', () => {
    const bytes = encode({ b: 'é', '\xff': [-1, 0], '': {}, 10: 1, 9: 2, gone: undefined })
    expect(bytes).toEqual(bytesOf('d0:de2:10i1e1:9i2e1:b2:\xc3\xa91:\xffli-1ei0eee'))
    expect(encode(decode(bytes))).toEqual(bytes)
  })

  test('a value ends where it ends, and a dictionary keeps its own bytes and its first key', () => {
    const { value, end } = decodePrefix(bytesOf('d1:xd1:bi1e1:ai2e1:bi3eeeDATA'))
    expect([end, value.get('x').raw, value.get('x').get('b')]).toEqual([
      25,
      bytesOf('d1:bi1e1:ai2e1:bi3ee'),
      1,
    ])
  })

  test.each(['', '10:abc', 'i1.5e', 'ie', 'i-e', '-1:a', 'li1e', 'di1ei2ee', 'd1:ae', `i${'1'.repeat(21)}e`])(
    '%j is refused',
    (text) => expect(() => decode(bytesOf(text))).toThrow(/bencode is (cut short|malformed)/),
  )

  test('an integer that a number cannot hold is no integer', () => {
    expect(decode(bytesOf('li9007199254740991ei9007199254740993ee')).map(integerOf)).toEqual([
      2 ** 53 - 1,
      undefined,
    ])
  })
})

describe('a torrent file', () => {
  test('unsorted keys are hashed and kept as they lie', () => {
    const info = bytesOf(`d4:name1:n6:lengthi5e6:pieces20:${'x'.repeat(20)}12:piece lengthi9ee`)
    const torrent = readTorrent(Buffer.concat([encode({ info: new Encoded(info) }), bytesOf('\n')]))
    expect([torrent.v1, torrent.metainfo.info]).toEqual([hash('sha1', info), info])
  })

  test('a hybrid has both hashes, its roots and layers, and no pads, and survives a copy', async () => {
    const files = { 'set/a': randomData(40_000), 'set/b': randomData(5), 'set/e': Buffer.alloc(0) }
    const { torrent, metainfo } = await madeTorrent(files)
    expect(torrent).toMatchObject({ v1: hash('sha1', metainfo.info), v2: hash('sha256', metainfo.info) })
    expect(metainfo.files).toMatchObject([
      { entry: 0, path: 'set/a', offset: 0 },
      { entry: 2, path: 'set/b', offset: 48 * KiB, root: hash('sha256', files['set/b'], 'buffer') },
      { entry: 4, path: 'set/e', size: 0 },
    ])
    expect(Object.keys(torrent.layers)).toEqual([metainfo.files[0].root.toString('hex')])
    expect(formatTorrentMagnet(structuredClone(torrent))).toBe(formatTorrentMagnet(torrent))
  })

  test('a layer that is missing or wrong is left to be fetched', async () => {
    const { bytes, metainfo } = await madeTorrent({ f: randomData(40_000) }, { kind: 'v2' })
    expect(readTorrent(encode({ info: new Encoded(metainfo.info) }))).toMatchObject({ notes: [] })
    const { layers, notes } = readTorrent(damaged(bytes, bytes.length - 5))
    expect([layers, notes]).toEqual([{}, [expect.stringContaining('do not match the root')]])
  })

  test('trackers keep their tiers, and unusable addresses are skipped with a note', () => {
    const outer = {
      announce: 'http://old/',
      'announce-list': [[' udp://a:1 ', 'http://b/x?key=1'], [], ['udp://a:1', 'http://c/']],
      'url-list': ['http://h/a b/%20/', '/32/items/', ''],
      nodes: [
        ['::1', 5],
        ['h', 0],
      ],
    }
    expect(readTorrent(encode({ info: v1(), ...outer }), { publicOnly: true })).toMatchObject({
      trackers: [['udp://a:1', 'http://b/x?key=1'], ['http://c/']],
      webSeeds: ['http://h/a%20b/%20/'],
      nodes: ['[::1]:5'],
      publicOnly: true,
      notes: ['skipped 2 unsupported addresses (1 relative, 1 malformed)'],
    })
  })

  test.each([
    [v1(), 'http://h/f', 'http://h/f'],
    [v1({ name: 'a#b' }), 'http://h/p/?k=1', 'http://h/p/a%23b?k=1'],
    [folder([['a b']]), 'http://h/p', 'http://h/p/n/a%20b'],
    [folder([['a b']]), 'http://h/p/n/a%20b', 'http://h/p/n/a%20b'],
    [folder([['..', '..', 'x']]), 'http://h/p/', undefined],
  ])("a web seed's URL goes by the files key, and not by their count (%#)", (info, seed, url) => {
    const metainfo = readInfo(encode(info))
    expect([metainfo.isFolder, webSeedUrl(seed, metainfo, metainfo.files[0])]).toEqual(['files' in info, url])
  })

  test.each([
    ['no piece hashes', v1({ pieces: undefined })],
    ['no valid piece length', v1({ 'piece length': -1 })],
    ['no name', v1({ name: undefined })],
    ['no valid length', v1({ length: -5 })],
    ['2 pieces need 40', v1({ length: 16 * KiB + 1 })],
    ['holds no data', v1({ length: 0, pieces: '' })],
    ['has no path', folder([[]])],
    ['version 3', v1({ 'meta version': 3 })],
    ['not a power of two', v2({ a: leaf(5) }, { 'piece length': 48 * KiB })],
    ['no valid root', v2({ a: { '': { length: 5 } } })],
    ['different sizes have one root', v2({ a: leaf(64), b: leaf(20_000) })],
    ['different files', v2({ n: leaf(6) }, v1())],
    ['different files', v2({ m: leaf(5) }, v1())],
    ['different files', v2({ a: leaf(1), b: leaf(1, 2) }, folder([['a'], ['b']]))],
  ])('exit code 26 says: %s', (words, info) => {
    expect(() => readTorrent(encode({ info }), { source: 't' })).toThrow(refusal(26, words))
  })

  test('a web page is no torrent, and gives exit code 25', () => {
    const starts = ['<html>', 'd41d8cd9  a', 'd1: text', 'd8:announce3:', 'd4:infod']
      .map(bytesOf)
      .map(startsTorrent)
    expect(starts).toEqual([false, false, false, true, true])
    expect(() => readTorrent(bytesOf('<html>'), { source: 't' })).toThrow(
      refusal(25, 't is not a usable torrent'),
    )
  })
})

describe('paths', () => {
  test('none leads out of the folder, or holds what a terminal obeys', () => {
    const paths = [
      ['..', '..', 'a'],
      ['/etc/b'],
      ['c\\..\\d'],
      ['..'],
      ['nul.txt'],
      ['\x1b[2J'],
      ['A: b', ' c'],
    ]
    expect(pathsOf(folder(paths, { name: '../x' }))).toEqual(
      ['a', '_etc_b', 'c_.._d', '_', '_nul.txt', '_[2J', 'A: b/ c'].map((path) => `.._x/${path}`),
    )
    expect(pathsOf(v1({ name: '..' }))).toEqual([hash('sha1', encode(v1({ name: '..' })))])
  })

  test('only a true clash is renamed, and never to the name of another file', () => {
    const paths = [['a.txt'], ['a.txt'], ['a.1.txt'], ['A.txt'], ['d'], ['d', 'e'], ['x\0'], ['x\x01']]
    const metainfo = readInfo(encode(folder(paths)))
    const inner = ({ files }) => files.map(({ path }) => path.slice(2)).join(' ')
    expect(inner(metainfo)).toBe('a.txt a.2.txt a.1.txt A.txt d.1 d/e x_ x_.1')
    expect(inner(withoutCaseClashes(metainfo))).toBe('a.txt a.2.txt a.1.txt A.3.txt d.1 d/e x_ x_.1')
  })

  test("whatever the names, each path is safe, and is no other's file or folder", () => {
    const part = fc.constantFrom(
      'a',
      'a.1',
      '..',
      '',
      ' ',
      'a/b',
      'c:',
      'con',
      '\0',
      '_',
      'é'.repeat(200),
      'é'.repeat(201),
    )
    const paths = fc.array(fc.array(part, { minLength: 1, maxLength: 3 }), { minLength: 1, maxLength: 12 })
    const check = (given, name) => {
      const made = pathsOf(folder(given, { name }))
      expect(made.map(safeRelativePath)).toEqual(made)
      for (const path of made)
        expect(made.filter((other) => `${other}/`.startsWith(`${path}/`))).toEqual([path])
    }
    fc.assert(fc.property(paths, part, check), { seed: 1, numRuns: 200 })
  })

  test('a link stays inside the torrent, and no file lies beyond it', () => {
    const link = { attr: 'l', path: ['l'], 'symlink path': ['..', '..', 'etc'] }
    const { files } = readInfo(encode(listing([link, { length: 1, path: ['l', 'x'], attr: 'x' }])))
    expect(files).toMatchObject([
      { path: 'n/l.1', linkTo: 'n/etc', size: 0 },
      { path: 'n/l/x', isExecutable: true },
    ])
  })
})

describe('limits', () => {
  test('30 MiB of metadata is read, and so are pieces of 256 MiB', () => {
    const count = (30 * MiB) / 20
    const info = v1({ 'piece length': 256 * MiB, length: count * 256 * MiB, pieces: Buffer.alloc(30 * MiB) })
    expect(readInfo(encode(info)).size).toBe(count * 256 * MiB)
  })

  const wide = () => Object.fromEntries(Array.from({ length: 70 }, (_, n) => [n, leaf(1)]))
  test.each([
    ['larger than 64 MiB', () => readTorrent(Buffer.alloc(64 * MiB + 1))],
    ['larger than 32 MiB', () => readInfo(Buffer.alloc(32 * MiB + 1))],
    ['more than 100 deep', () => decode(bytesOf('l'.repeat(101) + 'e'.repeat(101)))],
    ['more than 4000000 values', () => decode(bytesOf(`l${'0:'.repeat(4_000_000)}e`))],
    ['more than 2097152 pieces', () => pathsOf(v2({ a: leaf(2 ** 35 + 1) }))],
    ['longer than 1 GiB', () => pathsOf(v1({ 'piece length': 2 ** 30 + 1 }))],
    ['longer than 2048 bytes', () => pathsOf(folder([Array(23).fill('a'.repeat(88)).concat('b')]))],
    ['more than 100 folders deep', () => pathsOf(folder([Array(101).fill('a')]))],
    ['longer than 64 MiB in all', () => pathsOf(v2({ ['a'.repeat(MiB)]: wide() }))],
  ])('what is %s is refused', (words, read) => expect(read).toThrow(words))

  test('addresses past the first 1,000 are left out', () => {
    const urls = Array.from({ length: 1001 }, (_, n) => `http://h/${n}`)
    const { webSeeds, notes } = readTorrent(encode({ info: v1(), 'url-list': urls }))
    expect([webSeeds, notes]).toEqual([urls.slice(0, 1000), ['using the first 1000 web seeds']])
  })
})

describe('a magnet', () => {
  const [V1, V2] = ['0'.repeat(39) + 'f', 'ab'.repeat(32)]

  test('all its fields are read, and written back', () => {
    const torrent = readTorrentMagnet(
      `magnet:?xt=urn:btih:${'a'.repeat(31)}p&xt=URN:BTMH:1220${V2.toUpperCase()}&dn=a+b%2Fc&tr.1=udp%3A%2F%2Fh%3A1&tr=http://h/a?k=%2B&ws=http://h/&x.pe=[::1]:5&so=6-8,0,2,7`,
    )
    expect(torrent).toMatchObject({
      v1: V1,
      v2: V2,
      name: 'a b_c',
      trackers: [['udp://h:1'], ['http://h/a?k=%2B']],
      webSeeds: ['http://h/'],
      peers: ['[::1]:5'],
      only: [
        { start: 0, end: 1 },
        { start: 2, end: 3 },
        { start: 6, end: 9 },
      ],
    })
    expect(readTorrentMagnet(formatTorrentMagnet(torrent))).toEqual(torrent)
    expect(readTorrentMagnet(formatTorrentMagnet(torrent, { peers: ['h:2'] })).peers).toEqual(['h:2'])
  })

  test("one without an info hash is no torrent's", () => {
    expect(readTorrentMagnet(`magnet:?xt=urn:sha256:${V2}&tr=udp://h:1`)).toBeUndefined()
  })

  test.each([
    ['neither 40 hex', `xt=urn:btih:${V1}0`],
    ['not 1220', `xt=urn:btmh:1114${V1}`],
    ['more than one torrent', `xt=urn:btih:${V1}&xt=urn:btih:${'1'.repeat(40)}`],
    ['not a list of files', `xt=urn:btih:${V1}&so=3-1`],
  ])('exit code 27 says: %s', (words, fields) => {
    expect(() => readTorrentMagnet(`magnet:?${fields}`)).toThrow(refusal(27, words))
  })
})
