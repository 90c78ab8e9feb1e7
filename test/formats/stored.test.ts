// Opens what version 1 of each format stored. The samples are of one file, and were made under /srv/sample.
// Their keys guard nothing.
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { crc32 } from 'node:zlib'
import { expect, test } from 'vitest'
import { parseCatalogLink } from '../../src/collection/catalogue/link.js'
import { catalogIdentity } from '../../src/collection/holdings/own-tree.js'
import { IndexState } from '../../src/collection/holdings/state.js'
import { sha256 } from '../support/data.js'
import { rootget, startDaemon, tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { fetched, mirrorOf, newClient } from '../support/world.js'

const STORED = fileURLToPath(new URL('stored', import.meta.url))
const MADE_IN = '/srv/sample'
const DATA = Buffer.from(Array.from({ length: 150_000 }, (_, n) => n % 251))
const LINKS = readFileSync(join(STORED, 'links.txt'), 'utf8').trim().split('\n')
const CATALOG = parseCatalogLink(readFileSync(join(STORED, 'catalog-link.txt'), 'utf8').trim())

function copyOfSamples() {
  const top = tempFolder()
  cpSync(STORED, top, { recursive: true })
  return top
}

test.each(LINKS)('%s and its tree file drive a download', async (link) => {
  const names = readdirSync(join(STORED, 'trees'))
  const trees = Object.fromEntries(names.map((name) => [name, readFileSync(join(STORED, 'trees', name))]))
  const mirror = await mirrorOf({ files: { 'sample.bin': DATA, ...trees } })
  const result = await fetched(DATA, [link.replace(/&ws=[^&]*/, ''), mirror.urlOf('sample.bin')])
  expect(result).toMatchObject({ verified: 'segments', path: join(result.dir, 'sample.bin'), notes: [] })
  // The file is one Dmedia leaf, which its root alone checks.
  if (!link.includes('dmedia')) expect(result.from(mirror).treeBytes).toBeGreaterThan(0)
})

test('the Metalink says what the link says', async () => {
  const client = newClient()
  for (const input of [LINKS[0], join(STORED, 'trees/sample.bin.meta4')]) {
    expect(await client.resolve([input])).toMatchObject([
      {
        root: { urn: new URL(LINKS[0]).searchParams.get('xt') },
        size: DATA.length,
        mirrors: [{ url: 'https://example.org/pub/sample.bin' }],
      },
    ])
  }
})

test('a part file goes on from its checkpoint', async () => {
  const mirror = await mirrorOf({ files: { 'sample.bin': DATA } })
  const options = { dir: join(copyOfSamples(), 'part'), checksums: [sha256(DATA)] }
  const { suppliedBytes } = await fetched(DATA, [mirror.urlOf('sample.bin')], options)
  expect(suppliedBytes).toBe(DATA.length - 32_768)
})

test('the index passes its check, and its catalogue keeps its link', async () => {
  const folder = join(copyOfSamples(), 'state')
  const { stdout } = await rootget(['holdings', 'list', '--state', folder])
  expect(stdout).toMatch(/done\.txt[^]*note\.txt|note\.txt[^]*done\.txt/)
  expect(await rootget(['holdings', 'check', '--state', folder])).toMatchObject({ code: 0 })
  const state = await IndexState.lock(folder)
  const { signer, leafKey } = catalogIdentity(state, `${MADE_IN}/downloads/set`)
  await state.close()
  expect([signer.publicKey, leafKey].map(sha256)).toEqual([CATALOG.publicKey, CATALOG.leafKey].map(sha256))
})

test('a daemon carries on from the state folder, with its queue, holdings and identity', async () => {
  const top = copyOfSamples()
  const state = join(top, 'state')
  const edit = (path, change) =>
    writeFileSync(path, change(readFileSync(path, 'utf8').replaceAll(MADE_IN, top)))
  for (const name of readdirSync(join(state, 'daemon'), { recursive: true }))
    if (name.endsWith('.json')) edit(join(state, 'daemon', name), (text) => text)
  edit(join(state, 'files.log'), (text) =>
    text.replace(/^\w{8} (.*)/gm, (_, json) => `${crc32(json).toString(16).padStart(8, '0')} ${json}`),
  )
  const daemon = await startDaemon({ state, dir: join(top, 'downloads') })
  expect(daemon.addresses[0].split('/').at(-1)).toBe(CATALOG.peers[0].split('/').at(-1))
  await daemon.reaches('00000000000000d1', 'complete')
  const paused = await daemon.reaches('00000000000000d2', 'paused')
  expect(paused.urn).toBe(new URL(LINKS[0]).searchParams.get('xt'))
  expect(await daemon.call('aria2.getGlobalOption')).toMatchObject({ 'max-concurrent-downloads': '3' })
  expect(await daemon.call('rootget.listFolders')).toMatchObject([{ path: join(top, 'downloads/set') }])
  await until(async () => (await daemon.call('rootget.getStatus')).holdings === 2)

  await daemon.call('aria2.removeDownloadResult', '00000000000000d1')
  await daemon.stop('SIGKILL')
  expect(await (await startDaemon(daemon)).call('rootget.listDownloads')).toMatchObject([
    { gid: paused.gid, urn: paused.urn, status: 'paused' },
  ])
})
