// Torrents that other programs wrote, and libtorrent's hashes. The samples name real hosts, and are only parsed.
import { chmodSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { hashFile, publishTorrent } from '../../src/index.js'
import { readTorrent } from '../../src/link/torrent/file.js'
import { randomData } from '../support/data.js'
import { SAMPLES, start } from '../support/fixtures.js'
import { writeAll } from '../support/torrent-sets.js'
import { KiB, MiB } from '../support/world.js'

const EXPECTED = JSON.parse(readFileSync(join(SAMPLES, 'torrent/expected.json'), 'utf8'))

test.each(Object.entries(EXPECTED))('%s is read as libtorrent reads it', (name, expected) => {
  const read = () => readTorrent(readFileSync(join(SAMPLES, 'torrent', name)))
  if (!expected.valid) return expect(read).toThrow(expect.objectContaining({ exitCode: 26 }))
  const { v1 = null, v2 = null, metainfo, trackers, webSeeds, notes } = read()
  const bare = (urls) => urls.map((url) => url.replace(/\/$/, '')).sort()
  expect([v1, v2]).toEqual([expected.infoHashV1, expected.infoHashV2])
  const { pieceLength, private: isPrivate, files } = expected
  expect(metainfo).toMatchObject({ name: expected.name, pieceLength, isPrivate, files })
  expect(bare(trackers.flat())).toEqual(bare(expected.trackers))
  expect(bare(webSeeds)).toEqual(bare(expected.webSeeds.filter((url) => URL.canParse(url))))
  expect(notes.join()).not.toContain('piece hashes')
})

// It makes a torrent, and opens no session. libtorrent keeps v1's files in the order given.
const MAKE = `
import json, os, sys, libtorrent as lt
folder, kind, piece, private, *names = sys.argv[1:]
files = lt.file_storage()
for name in sorted(names, key=lambda name: os.fsencode(name).split(b'/')):
    path = os.path.join(folder, name)
    files.add_file(name, os.path.getsize(path), lt.file_storage.flag_executable if os.stat(path).st_mode & 0o100 else 0)
made = lt.create_torrent(files, int(piece), {'v1': lt.create_torrent.v1_only, 'v2': lt.create_torrent.v2_only, 'hybrid': 0}[kind])
made.set_priv(private == 'true')
lt.set_piece_hashes(made, folder)
raw = lt.bencode(made.generate())
read = lt.torrent_info(raw)
files = read.files()
entries = [n for n in range(files.num_files()) if not files.file_flags(n) & files.flag_pad_file]
print(json.dumps({'hex': raw.hex(), 'size': read.total_size(), 'entries': entries}))
`

const SETS = {
  'a file': { 'f.sh': 3 * MiB + 1 },
  'a file of 64 bytes': { f: 64 },
  'a folder of one file': { 'set/a': 20_000 },
  'a folder': {
    'set/a': 200_001,
    'set/a.b': 5,
    'set/b/c': 64 * KiB,
    'set/b-': 3,
    'set/B/é': 40_000,
    'set/e': 0,
    'set/run.sh': 128 * KiB + 1,
    'set/\uff5e': 7,
    'set/😀': 0,
  },
}

const cases = Object.keys(SETS).flatMap((set) => ['v1', 'v2', 'hybrid'].map((kind) => [set, kind]))

test.each(cases)("%s, as %s, has libtorrent's info hashes, layers, roots and layout", async (set, kind) => {
  const names = Object.keys(SETS[set])
  const dir = writeAll(Object.fromEntries(names.map((name) => [name, randomData(SETS[set][name], name)])))
  for (const name of names.filter((each) => each.endsWith('.sh'))) chmodSync(join(dir, name), 0o755)
  for (const options of [{}, { pieceLength: 64 * KiB, private: true, trackers: ['udp://127.0.0.1:1'] }]) {
    const args = [dir, kind, options.pieceLength ?? 0, options.private ?? false, ...names].map(String)
    const { stdout, stderr } = await start('/usr/bin/python3', ['-c', MAKE, ...args]).exited
    expect(stderr).toBe('')
    const { hex, size, entries } = JSON.parse(stdout)
    const theirs = readTorrent(Buffer.from(hex, 'hex'))
    const { torrentPath } = await publishTorrent(join(dir, names[0].split('/')[0]), { kind, ...options })
    const { v1, v2, layers, metainfo } = readTorrent(readFileSync(torrentPath))
    expect([v1, v2, layers]).toEqual([theirs.v1, theirs.v2, theirs.layers])
    expect([metainfo.size, metainfo.files.map(({ entry }) => entry)]).toEqual([size, entries])
    for (const { path, root } of theirs.metainfo.files.filter(
      (file) => file.root && names.includes(file.path),
    )) {
      const { urn } = (await hashFile(join(dir, path), { scheme: 'bittorrent-v2' })).root
      expect(urn).toBe(`urn:bittorrent-v2:${root.toString('hex')}`)
    }
  }
})
