// Files that other programs wrote. The Metalinks name real hosts, and are only parsed.
import { createHash } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { rootget, SAMPLES } from '../support/fixtures.js'
import { fetched, mirrorOf } from '../support/world.js'

const filesIn = (folder, pattern) =>
  readdirSync(join(SAMPLES, folder), { recursive: true })
    .filter((name) => pattern.test(name))
    .sort()

test.each(filesIn('thex', /\.dime$/))('%s drives a download', async (name) => {
  const size = Number(/\d+(?=\.dime)/.exec(name)[0])
  const root = readFileSync(join(SAMPLES, 'thex/roots.tsv'), 'utf8')
    .split('\n')
    .find((line) => line.startsWith(`${size}\t`))
    .split('\t')[2]
  const data = createHash('shake256', { outputLength: size }).update(String(size)).digest()
  const path = join(SAMPLES, 'thex', name)
  const mirror = await mirrorOf({ files: { f: data } })
  await fetched(data, [`magnet:?xt=urn:tree:tiger:${root}&xl=${size}`, mirror.urlOf('f')], {
    trees: [path],
    requireTree: true,
  })
  expect(JSON.parse((await rootget(['inspect', path, '--json'])).stdout)).toMatchObject({
    urn: `urn:tree:tiger:${root}`,
    size,
  })
})

const sha256 = (start) =>
  expect.arrayContaining([{ algorithm: 'sha-256', hex: expect.stringMatching(`^${start}`) }])
const skipped = (kinds) => expect.arrayContaining([expect.stringContaining(`(${kinds})`)])
const count = (length) => expect.objectContaining({ length })
const curl = { size: 3_494_481, checksums: sha256('b7d726cd'), pieces: { count: 14 }, mirrors: count(7) }

/** From samples/metalink/SOURCES.md. A string is the error. */
const METALINKS = {
  'aria2/metalink4.meta4': [
    {
      name: 'example.ext',
      size: 786_430,
      pieces: { algorithm: 'sha-256', length: 262_144, count: 3 },
      checksums: expect.not.arrayContaining([expect.objectContaining({ algorithm: 'md5' })]),
      mirrors: count(2),
      notes: skipped('1 torrent'),
    },
  ],
  'aria2/test.metalink': [
    {},
    { size: 345_689, pieces: { algorithm: 'sha-1', count: 2 } },
    {},
    {},
    { notes: expect.arrayContaining([expect.stringContaining('1 torrent')]) },
  ],
  'aria2/2files.metalink': [0, 1].map(() => ({ mirrors: count(1), verified: 'none' })),
  'aria2/serialize_session.meta4': ['t/README', 't/image.iso'].map((name) => ({
    name,
    mirrors: count(1),
    verified: 'none',
  })),
  'aria2/local-metaurl.meta4': [{ name: 't/README', mirrors: count(1), trees: [] }],
  'aria2/metalink4-groupbymetaurl.meta4': [1000, 2000, 3000].map((size) => ({ size, mirrors: count(1) })),
  'aria2/base_uri.meta4': [{ mirrors: [], notes: skipped('1 relative') }],
  'libmetalink/LibO_3.5.4_Win_x86_install_multi.msi.meta4': [
    {
      size: 211_689_472,
      checksums: sha256('46e375b9'),
      pieces: { algorithm: 'sha-1', length: 262_144, count: 808 },
      mirrors: Array.from({ length: 76 }, (_, n) => ({ priority: n + 1 })),
    },
  ],
  'libmetalink/ubuntu-12.04-server-amd64.metalink': [
    {
      size: 717_533_184,
      verified: 'whole',
      checksums: [{ algorithm: 'md5' }],
      mirrors: count(221),
      maxConnections: 1,
      notes: skipped('1 torrent'),
    },
  ],
  'libmetalink/test1.metalink': [{}, { size: 4_294_967_296 }, {}, {}],
  'libmetalink/test2.meta4': [{}, { size: 4_294_967_296 }, {}, {}],
  'librepo/metalink_good_01.metalink': [
    {
      name: 'repomd.xml',
      size: 4309,
      checksums: sha256('0076c44a'),
      verified: 'whole',
      mirrors: count(83),
      maxConnections: 1,
      notes: skipped('23 rsync'),
    },
  ],
  'librepo/metalink_good_02.metalink': [0, 1, 2].map(() => ({
    mirrors: [{ priority: 3 }, { priority: 3 }, { priority: 4 }],
    verified: 'none',
  })),
  'librepo/metalink_good_03.metalink': [{ mirrors: [], verified: 'none' }],
  'librepo/metalink_with_alternates.metalink': [
    { size: 4761, checksums: sha256('d4f9ad66'), mirrors: count(142), notes: skipped('42 rsync') },
  ],
  'librepo/metalink_bad_01.metalink': [
    {
      checksums: count(3),
      mirrors: count(2),
      notes: expect.arrayContaining([expect.stringContaining('ignored the size')]),
    },
  ],
  'librepo/metalink_bad_02.metalink': [{ checksums: [{ algorithm: 'md5' }], mirrors: [] }],
  'librepo/metalink_really_bad_02.metalink': 'not well-formed',
  'librepo/metalink_really_bad_03.metalink': 'lists no files',
  'pymetalink/1_empty_size.meta4': [{ pieces: { algorithm: 'sha-1', count: 14 }, mirrors: count(7) }],
  'pymetalink/1_metalink_three_files.meta4': [curl, curl, curl],
  'pymetalink/1_create_subdir.meta4': [
    { ...curl, name: 'subdir/curl-7.46.0.tar.bz2', mirrors: [{ priority: 10 }, {}, {}, {}, {}, {}, {}] },
  ],
}

test.each(filesIn('metalink', /\.(meta4|metalink)$/))('inspect reads %s', async (name) => {
  const { code, stdout, stderr } = await rootget(['inspect', '--json', join(SAMPLES, 'metalink', name)])
  if (typeof METALINKS[name] === 'string')
    return expect([code, stderr]).toEqual([20, expect.stringContaining(METALINKS[name])])
  const files = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  expect(files).toMatchObject(METALINKS[name])
  expect(files.filter((file) => !file.name || file.name.includes('..') || file.size === 0)).toEqual([])
})
