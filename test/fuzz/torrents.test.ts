// Good torrents, magnets and hashes, for the fuzzer to mutate.
import { expect } from 'vitest'
import { safeRelativePath } from '../../src/link/names.js'
import { readTorrent } from '../../src/link/torrent/file.js'
import { readInfo } from '../../src/link/torrent/info.js'
import { formatTorrentMagnet, readTorrentMagnet } from '../../src/link/torrent/magnet.js'
import { decode, encode } from '../../src/torrent/bencode.js'
import { TorrentVerifier } from '../../src/verify/torrent/verifier.js'
import { randomData } from '../support/data.js'
import { fuzz } from '../support/fuzz.js'
import { madeTorrent } from '../support/made-torrents.js'

const FILES = { 'set/a': randomData(70_000), 'set/b/c': randomData(5), 'set/e': Buffer.alloc(0) }
const OPTIONS = { mirrors: ['http://h/'], trackers: ['udp://h:1', 'http://h/a'] }

function expectSound({ name, files, size }) {
  const paths = files.map(({ path }) => path)
  expect(paths.map(safeRelativePath)).toEqual(paths)
  expect(new Set(paths).size).toBe(paths.length)
  expect(files.every((file) => file.path.split('/')[0] === name && file.offset + file.size <= size)).toBe(
    true,
  )
}

function useTorrent(bytes) {
  const torrent = readTorrent(bytes)
  expectSound(torrent.metainfo)
  new TorrentVerifier(torrent.metainfo, torrent.layers).missingHashes({ start: 0, end: 100_000 })
  expect(readTorrentMagnet(formatTorrentMagnet(torrent))).toMatchObject({ v1: torrent.v1, v2: torrent.v2 })
}

const made = (kind) => async () => [(await madeTorrent(FILES, { kind, ...OPTIONS })).bytes, useTorrent]

fuzz({
  bencode: async () => [encode({ a: [1, -2, 'xyz', { b: [] }], c: {} }), decode],
  'v1 torrent': made('v1'),
  'v2 torrent': made('v2'),
  'hybrid torrent': made('hybrid'),
  'torrent with links, twins and nodes': async () => {
    const link = { attr: 'l', path: ['l'], 'symlink path': ['a'] }
    const files = [{ length: 1, path: ['a'] }, { length: 1, path: ['a'] }, link]
    const info = { files, name: 'n', 'piece length': 9, pieces: Buffer.alloc(20) }
    return [encode({ info, nodes: [['::1', 5]], 'url-list': 'http://h/' }), useTorrent]
  },
  metadata: async () => [
    (await madeTorrent(FILES, { kind: 'v2' })).metainfo.info,
    (bytes) => expectSound(readInfo(bytes)),
  ],
  "torrent's magnet": async () => [
    `magnet:?so=0,2-4&x.pe=[::1]:5&tr=udp://h:1&ws=http://h/&dn=a+b&xt=urn:btih:${'A'.repeat(32)}&xt=urn:btmh:1220${'a'.repeat(64)}`,
    (bytes) => {
      const torrent = readTorrentMagnet(bytes.toString())
      if (torrent) expect(readTorrentMagnet(formatTorrentMagnet(torrent))?.v1).toBe(torrent.v1)
    },
  ],
  'v2 hashes': async () => {
    const { metainfo, verifier } = await madeTorrent(FILES, { kind: 'v2' })
    const [request] = new TorrentVerifier(metainfo).missingHashes({ start: 0, end: 1 })
    const good = Buffer.from(await verifier.answer(request, () => undefined))
    return [
      good,
      (bytes) => expect(new TorrentVerifier(metainfo).takeHashes(request, bytes)).toBe(good.equals(bytes)),
    ]
  },
})
