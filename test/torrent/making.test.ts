// `publish --torrent` and `inspect`.
import { appendFileSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { publishTorrent } from '../../src/index.js'
import { randomData } from '../support/data.js'
import { rootget } from '../support/fixtures.js'
import { madeTorrent } from '../support/made-torrents.js'
import { torrentOf, writeAll } from '../support/torrent-sets.js'
import { MiB } from '../support/world.js'

const FILES = { 'set/b/c': randomData(5), 'set/a': randomData(40_000), 'set/x.tmp': randomData(9) }

test('publish writes what its flags say, and inspect explains the file and the magnet', async () => {
  const cwd = writeAll(FILES)
  symlinkSync('a', join(cwd, 'set/link'))
  const flags = '--torrent hybrid --exclude *.tmp --private --piece-length 32K --mirror http://u:p@h.test/pub'
  const trackers = ['--bt-tracker', 'udp://h.test:1,http://h.test/a?key=secret']
  const made = await rootget(['publish', 'set/', ...flags.split(' '), ...trackers], { cwd })
  expect(made).toMatchObject({ code: 0, stderr: expect.stringContaining('left out "link"') })
  const [file, magnet] = await Promise.all(
    ['set.torrent', made.stdout.trim()].map(async (input) =>
      JSON.parse((await rootget(['inspect', '--json', input], { cwd })).stdout),
    ),
  )
  const { infoHashV1, infoHashV2 } = file
  const both = {
    name: 'set',
    trackers: ['udp://h.test:1', 'http://h.test/a'],
    webSeeds: ['http://h.test/pub/'],
  }
  expect(made.stdout).toContain(`magnet:?xt=urn:btih:${infoHashV1}&xt=urn:btmh:1220${infoHashV2}&dn=set`)
  expect(magnet).toMatchObject({ ...both, infoHashV1, infoHashV2 })
  expect(file).toMatchObject({ ...both, size: 40_005, private: true, pieceLength: 32_768, pieceCount: 3 })
  expect(file.files).toMatchObject([
    { number: 1, path: 'set/a', size: 40_000 },
    { number: 2, path: 'set/b/c', size: 5 },
  ])
  expect(readFileSync(join(cwd, 'set.torrent'), 'latin1')).not.toContain('u:p@')
})

test.each([
  ['--private', '--private needs --torrent'],
  ['--torrent v1 --scheme tiger', 'cannot be used with'],
])('publish %s is refused', async (flags, words) => {
  const cwd = writeAll({ f: 'data' })
  const result = await rootget(['publish', 'f', ...flags.split(' ')], { cwd })
  expect([result.code, result.stderr, readdirSync(cwd)]).toEqual([28, expect.stringContaining(words), ['f']])
})

test.each([
  ['needs a tracker', FILES, { private: true }],
  ['not an http, https or udp URL', FILES, { trackers: ['wss://h.test'] }],
  ['power of two', FILES, { pieceLength: 50_000 }],
  ['matches nothing', FILES, { include: ['*.iso'] }],
  ['holds no data', { 'set/e': '' }, {}],
  ['reads as padding', { ...FILES, 'set/_____padding_file_0': 'data' }, { kind: 'v1' }],
])('nothing is written, and the error says: %s', async (words, files, options) => {
  const dir = writeAll(files)
  await expect(publishTorrent(join(dir, 'set'), options)).rejects.toThrow(words)
  expect(readdirSync(dir)).toEqual(['set'])
})

test("its own torrent is made again byte for byte, and another's is not replaced", async () => {
  const { top, bytes } = await madeTorrent(FILES)
  expect(readFileSync((await publishTorrent(top)).torrentPath)).toEqual(bytes)
  const theirs = torrentOf(FILES).bytes
  writeFileSync(`${top}.torrent`, theirs)
  await expect(publishTorrent(top)).rejects.toMatchObject({ exitCode: 13 })
  expect(readFileSync(`${top}.torrent`)).toEqual(theirs)
})

test('a file that changes meanwhile, or a stop, leaves no torrent', async () => {
  const dir = writeAll({ f: randomData(2 * MiB) })
  const path = join(dir, 'f')
  await expect(publishTorrent(path, { onProgress: () => appendFileSync(path, 'x') })).rejects.toThrow(
    'changed while',
  )
  const stop = new AbortController()
  await expect(
    publishTorrent(path, { signal: stop.signal, onProgress: () => stop.abort() }),
  ).rejects.toMatchObject({ exitCode: 7 })
  expect(readdirSync(dir)).toEqual(['f'])
})

test('pure v2 loses the folder of a lone file, so that goes into the web seed', async () => {
  const { torrent, published } = await madeTorrent(
    { 'set/a': randomData(9) },
    { kind: 'v2', mirrors: ['http://h.test/'] },
  )
  expect([torrent.webSeeds, published.notes]).toEqual([
    ['http://h.test/set/'],
    ['"set/a" will be saved as "a"'],
  ])
})

test("a folder's mirror may be that folder, or the one above", async () => {
  const { torrent } = await madeTorrent(FILES, { mirrors: ['http://a.test/pub/set/', 'http://b.test/pub'] })
  expect(torrent.webSeeds).toEqual(['http://a.test/pub/', 'http://b.test/pub/'])
})
