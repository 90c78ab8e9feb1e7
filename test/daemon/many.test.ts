// The methods that find downloads, and act on many.
import { existsSync, symlinkSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { confine } from '../../src/daemon/confine.js'
import { seedFolder } from '../../src/index.js'
import { sha256 } from '../support/data.js'
import { startDaemon, tempFolder } from '../support/fixtures.js'
import { folderOf } from '../support/folders.js'
import { metalinkOf } from '../support/metalink.js'
import { mirrorOf, newClient, published } from '../support/world.js'

const GONE = '0123456789abcdef'

test('a set is found again after a restart, and an action passes over what it does not fit', async () => {
  const web = await mirrorOf({ files: {} })
  const first = await startDaemon()
  const metalink = btoa(metalinkOf(web.urlOf('x'), ['one.bin', 'Two/three.bin']))
  const gids = await first.call('aria2.addMetalink', metalink, { pause: 'true' })
  const single = await first.call('aria2.addUri', [web.urlOf('single')], { pause: 'true' })
  await first.stop('SIGKILL')
  const { call, reaches } = await startDaemon({ state: first.state, dir: first.dir })
  const { id } = await call('rootget.getSet', gids[1])
  expect(await call('rootget.getSet', single)).toBeNull()
  expect(await call('rootget.findGids', { set: id })).toEqual(gids)
  expect(await call('rootget.findGids', { text: 'two/' })).toEqual([gids[1]])
  expect(await call('rootget.findDownloads', {}, 2, 5)).toMatchObject({
    total: 3,
    downloads: [{ gid: single }],
  })
  expect(await call('rootget.pauseMany', [...gids, GONE])).toBe(0)
  expect(await call('rootget.resumeMany', [single, single, GONE])).toBe(1)
  await reaches(single, 'error')
  expect(await call('rootget.getStates', [gids[0], single, GONE])).toEqual(['paused', 'error', null])
  await expect(call('rootget.getStates', Array(11_001).fill(GONE))).rejects.toThrow('at most 11000')
})

test('a download with no hash shows its SHA-256, and is found without its accents', async () => {
  const data = Buffer.from('abc')
  const [{ call, reaches }, web] = [await startDaemon(), await mirrorOf({ files: { 'Été.iso': data } })]
  const { gid } = await reaches(await call('aria2.addUri', [web.urlOf('Été.iso')]), 'complete')
  expect(await call('rootget.getDownload', gid)).toMatchObject({ verified: 'none', sha256: sha256(data) })
  expect(await call('rootget.findGids', { text: 'ete' })).toEqual([gid])
})

test('a folder that starts with ~ is in the home folder, and is never made under that name', async () => {
  const [{ call }, web] = [await startDaemon(), await mirrorOf({ files: {} })]
  await expect(call('aria2.addUri', [web.urlOf('f')], { dir: '~/x' })).rejects.toThrow(
    'outside the download folder',
  )
  const folders = { downloads: homedir(), state: tempFolder() }
  expect(await confine('~/x', folders)).toBe(join(homedir(), 'x'))
  expect(await confine('~x', folders)).toBe(join(homedir(), '~x'))
})

test('removing two downloads of one file together deletes it', async () => {
  const [{ call, reaches, dir }, file] = [await startDaemon(), await published(1000)]
  const { link } = await file.mirror()
  const add = async () => (await reaches(await call('aria2.addUri', [link]), 'complete')).gid
  expect(await call('rootget.removeMany', [await add(), await add()], { deleteData: true })).toEqual([])
  expect([existsSync(join(dir, file.name)), await call('rootget.listDownloads')]).toEqual([false, []])
})

test("the files of a folder's link leave out what a symbolic link leads to", async () => {
  const { call, reaches, dir } = await startDaemon()
  const seeding = await seedFolder(newClient(), folderOf({ 'sub/a.txt': 'abc' }))
  const { gid } = await reaches(await call('aria2.addUri', [seeding.link()]), 'complete')
  symlinkSync(folderOf({ 'private.txt': 'no' }), join(dir, 'share', 'elsewhere'))
  expect((await call('rootget.getSet', gid)).files).toEqual([
    { name: 'sub/a.txt', size: 3, status: 'complete' },
  ])
})
