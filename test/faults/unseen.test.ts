// What a publisher cannot see stays in its catalogue.
import { chmodSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { seedFolder } from '../../src/collection/catalogue/seed-folder.js'
import { decodeRecord } from '../../src/collection/holdings/entries.js'
import { Holdings } from '../../src/collection/holdings/holdings.js'
import { catalogIdentity } from '../../src/collection/holdings/own-tree.js'
import { MerkleRadixTree } from '../../src/store/holdings/agent.js'
import { leafCipher } from '../../src/store/holdings/cipher.js'
import { contentsOf, folderOf, mirrored, mirrorIn, says, startPublisher } from '../support/catalogues.js'
import { rootget, startDaemon, tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { never } from '../support/trees.js'
import { newClient } from '../support/world.js'

const FILES = { a: 'a', b: 'b', 'sub/c': 'c', 'sub/deep/d': 'd' }

/** Leaves an empty folder in its place, as an unmount does. Returns the function that undoes it. */
function takeAway(folder) {
  const away = join(tempFolder(), 'away')
  renameSync(folder, away)
  mkdirSync(folder)
  return () => renameSync(away, folder)
}

/** Returns the function that undoes it. */
function lockUp(...paths) {
  const open = () => paths.forEach((path) => chmodSync(path, 0o755))
  for (const path of paths) chmodSync(path, 0)
  onTestFinished(open)
  return open
}

test('a publisher refuses to start on an emptied folder, however often, until --allow-empty', async () => {
  const { folder, source, mirror, restart } = await mirrored(FILES)
  await source.stop()
  takeAway(folder)
  mkdirSync(join(folder, 'lost+found'))
  for (let tries = 0; tries < 2; tries++) {
    expect(await startPublisher(folder, source.state).exited).toMatchObject({
      code: 17,
      stdout: '',
      stderr: expect.stringMatching(/is empty.* 4 files.*--allow-empty/),
    })
  }
  expect(await mirror.sync(await restart(() => {}, ['--allow-empty']))).toEqual({})
  expect(await mirror.sync(await restart(() => {}))).toEqual({})
})

test('what is unreadable at a restart stays listed, while what is deleted goes', async () => {
  const { folder, mirror, restart } = await mirrored(FILES)
  let open
  const source = await restart(() => {
    writeFileSync(join(folder, 'b'), 'new b')
    rmSync(join(folder, 'a'))
    open = lockUp(join(folder, 'b'), join(folder, 'sub'))
  }, ['--allow-empty'])
  expect(source.stderr()).toMatch(/sub: permission denied: keeping 2 files/)
  expect(await mirror.sync(source)).toEqual({ b: 'b', 'sub/c': 'c', 'sub/deep/d': 'd' })
  open()
  rmSync(join(folder, 'sub/c'))
  await until(async () => !('sub/c' in (await mirror.sync(source))))
  expect(await mirror.sync(source)).toEqual({ b: 'new b', 'sub/deep/d': 'd' })
})

test.each([
  ['its list of files', (state) => rmSync(join(state, 'files.log'))],
  ['its database', (state) => rmSync(join(state, 'holdings.db'), { recursive: true })],
  ['its signed roots', (state) => rootget(['holdings', 'check', '--rebuild', '--state', state])],
])('an emptied subfolder stays listed though the publisher has lost %s', async (_, lose) => {
  const { folder, source, mirror, restart } = await mirrored(FILES)
  const second = await restart(() => (takeAway(join(folder, 'sub')), lose(source.state)))
  expect(second.stderr()).toMatch(/sub is empty.*keeping 2 files/)
  expect(await mirror.sync(second)).toEqual(FILES)
  const third = await restart(() => rmSync(join(folder, 'sub'), { recursive: true }))
  expect(await mirror.sync(third)).toEqual({ a: 'a', b: 'b' })
})

test.each(['', 'sub'])('the folder "%s" goes away and comes back while it is watched', async (name) => {
  const { folder, source, mirror } = await mirrored(FILES)
  const bringBack = takeAway(join(folder, name))
  await says(source, 'is empty')
  expect(await mirror.sync(source)).toEqual(FILES)
  bringBack()
  rmSync(join(folder, 'sub/c'))
  await until(async () => !('sub/c' in (await mirror.sync(source))))
  expect(await mirrorIn().sync(source)).toEqual({ a: 'a', b: 'b', 'sub/deep/d': 'd' })
})

test('while it watches, an unreadable subfolder stays, and one that is seen being emptied goes', async () => {
  const { folder, source, mirror } = await mirrored({ ...FILES, 'other/e': 'e' })
  lockUp(join(folder, 'sub'))
  await says(source, 'permission denied')
  rmSync(join(folder, 'other/e'))
  await until(async () => !('other/e' in (await mirror.sync(source))))
  expect(contentsOf(mirror.dir)).toEqual(FILES)
})

test('a file keeps its old name until it can be read under its new case', async () => {
  const { folder, mirror, restart } = await mirrored({ readme: 'text', other: 'other' })
  let open
  const source = await restart(() => {
    renameSync(join(folder, 'readme'), join(folder, 'README'))
    open = lockUp(join(folder, 'README'))
  })
  expect(await mirror.sync(source)).toEqual({ readme: 'text', other: 'other' })
  open()
  await until(async () => 'README' in (await mirror.sync(source)))
  expect(contentsOf(mirror.dir)).toEqual({ README: 'text', other: 'other' })
})

test('the daemon says why it does not publish an emptied folder, and takes allowEmpty and maxDelete', async () => {
  const first = await startDaemon()
  const folder = folderOf(FILES, join(first.dir, 'set'))
  const folderWith = (daemon, field) =>
    until(async () => (await daemon.call('rootget.listFolders'))[0][field])
  await first.call('rootget.seed', 'set', { catalog: true })
  const link = await folderWith(first, 'catalogLink')
  const [mirror, other] = [mirrorIn(), await startDaemon()]
  await mirror.sync({ link })
  await other.call('rootget.follow', link, { dir: 'copy', delete: true, maxDelete: 1 })
  await until(async () => (await other.call('rootget.getStatus')).holdings === 4)
  takeAway(folder)
  expect(await folderWith(first, 'error')).toContain('keeping 4 files')
  await first.stop()

  const second = await startDaemon(first)
  expect(await folderWith(second, 'error')).toContain('not publishing the loss of 4 files')
  await second.call('rootget.seed', 'set', { catalog: true, allowEmpty: true })
  const emptied = await folderWith(second, 'catalogLink')
  expect(await mirror.sync({ link: emptied })).toEqual({})
  // The publisher has its old port again, so the running follower finds it.
  await until(async () => (await folderWith(other, 'error')).includes('3 files not deleted'))
  await expect(other.call('rootget.follow', link, { dir: 'copy', maxDelete: -1 })).rejects.toThrow('negative')
})

test('when many files swap contents, no root on the way lacks a name', async () => {
  const names = Array.from({ length: 600 }, (_, n) => `f${n}`)
  const numbered = (shift) => Object.fromEntries(names.map((name, n) => [name, `${(n + shift) % 600}`]))
  const [folder, state] = [folderOf(numbered(0)), tempFolder()]
  const client = newClient({ state })
  const holdings = await Holdings.open(client, state)
  onTestFinished(() => holdings.close())
  const options = { catalog: true, signal: never }
  await (await seedFolder(client, holdings, folder, options)).stop()
  folderOf(numbered(1), folder)

  const roots = []
  const { state: index } = holdings.index
  const slotOf = index.slot.bind(index)
  index.slot = (name) => {
    const slot = slotOf(name)
    const cipher = leafCipher(catalogIdentity(index, folder).leafKey)
    async function writeHead(head) {
      const listed = new Set()
      for await (const [, record] of new MerkleRadixTree(slot.storage, head.snapshot.root, {
        cipher,
      }).entries())
        for (const entry of decodeRecord(record)) listed.add(entry.name)
      roots.push(listed.size)
      await slot.writeHead(head)
    }
    return { ...slot, writeHead }
  }
  await (await seedFolder(client, holdings, folder, options)).stop()
  expect(roots.length).toBeGreaterThan(1)
  expect(new Set(roots)).toEqual(new Set([600]))
})
