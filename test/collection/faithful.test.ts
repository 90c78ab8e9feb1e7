// What a followed copy keeps of its original, and what it costs.
import { execFileSync } from 'node:child_process'
import * as fs from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { catalogId, formatCatalogLink } from '../../src/collection/catalogue/link.js'
import { followOnce } from '../../src/collection/follow/once.js'
import { urnForName } from '../../src/collection/holdings/entries.js'
import { catalogIdentity, OwnTree } from '../../src/collection/holdings/own-tree.js'
import { contentsOf, folderOf } from '../support/catalogues.js'
import { damaged, randomData } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { treeOf } from '../support/folder-trees.js'
import { following } from '../support/following.js'
import { never } from '../support/trees.js'
import { KiB, MiB } from '../support/world.js'

test('modes, times, empty folders, links and odd names arrive, and a change of mode or time sends no content', async () => {
  const folder = folderOf({ 'bin/run': 'run', 'aux.c': '1', 'a\\b: ': '2', 'line\nbreak': '3', '...': '' })
  fs.mkdirSync(join(folder, 'spool/new'), { recursive: true })
  fs.symlinkSync('../bin/run', join(folder, 'spool/latest'))
  fs.chmodSync(join(folder, 'bin/run'), 0o6755)
  const { dir, sync } = await following(folder)
  await sync()
  expect(treeOf(dir)).toEqual(treeOf(folder))
  expect(fs.statSync(join(dir, 'bin/run')).mode & 0o7000).toBe(0)
  fs.chmodSync(join(folder, 'bin/run'), 0o644)
  fs.utimesSync(join(folder, 'aux.c'), 1e9, 1e9)
  expect(await sync()).toMatchObject({ sent: 0, changes: [], files: 5 })
  expect(treeOf(dir)).toEqual(treeOf(folder))
})

test('the publisher names what it cannot carry, with the reason', async () => {
  const folder = folderOf({ a: 'a' })
  fs.writeFileSync(Buffer.from(`${folder}/caf\xe9`, 'latin1'), 'menu')
  fs.symlinkSync('../outside', join(folder, 'up'))
  execFileSync('mkfifo', [join(folder, 'pipe')])
  const { dir, sync } = await following(folder)
  const notes = (await sync()).notes.join('\n')
  for (const reason of [/caf.: .*not UTF-8/, /up: .*leads out/, /pipe: .*a pipe/])
    expect(notes).toMatch(reason)
  expect(fs.readdirSync(dir)).toEqual(['a'])
})

test('a follower refuses the names and links that leave its folder, whatever the catalogue says', async () => {
  const top = tempFolder()
  const { dir, state, holdings, publisher, follower } = await following(tempFolder(), join(top, 'copy'))
  const entry = (name, target) => ({
    urn: urnForName(name),
    size: 0,
    name,
    kind: target ? 'link' : 'folder',
    target,
  })
  const listed = [
    entry('../made'),
    entry('up', '..'),
    entry('here', '.'),
    entry('round', 'here/..'),
    entry('fine'),
  ]
  const identity = catalogIdentity(holdings.index.state, 'made up')
  const tree = new OwnTree(holdings.index.state, identity, listed, () => {})
  await tree.commit()
  const { publicKey } = identity.signer
  holdings.index.service.offer(catalogId(publicKey), tree)
  const link = formatCatalogLink({ ...identity, publicKey, peers: publisher.addresses() })
  await expect(followOnce(follower, state, link, { dir, signal: never })).rejects.toThrow('3 files')
  await tree.close()
  expect(Object.keys(treeOf(top)).sort()).toEqual(['copy', 'copy/fine', 'copy/here'])
})

test('only new blocks cross the network: none of a twin, and none of a file that moves to the next name', async () => {
  const [big, log, small] = [randomData(2 * MiB, 1), randomData(MiB, 2), randomData(4 * KiB, 3)]
  const folder = folderOf({ big, twin: big, log, small, 'small twin': small })
  const { dir, sync } = await following(folder)
  expect((await sync()).sent).toBe(3 * MiB + 4 * KiB)
  fs.renameSync(join(folder, 'log'), join(folder, 'log.1'))
  fs.renameSync(join(folder, 'small'), join(folder, 'moved'))
  folderOf({ log: 'new', big: damaged(big, 5, MiB) }, folder)
  expect((await sync()).sent).toBeLessThan(32 * KiB)
  expect(treeOf(dir)).toEqual(treeOf(folder))
})

test('a file that was found in place takes updates, and is never deleted or changed under another name', async () => {
  const folder = folderOf({ a: 'first', b: 'stays', shared: 'shared' })
  const [dir, outside] = [folderOf({ a: 'first', b: 'stays' }), folderOf({ shared: 'shared' })]
  fs.linkSync(join(outside, 'shared'), join(dir, 'shared'))
  fs.chmodSync(join(folder, 'shared'), 0o755)
  const before = treeOf(outside)
  const { sync } = await following(folder, dir)
  expect((await sync()).sent).toBe(0)
  expect([treeOf(dir), treeOf(outside)]).toEqual([treeOf(folder), before])
  folderOf({ a: 'second' }, folder)
  await sync()
  for (const name of ['a', 'b', 'shared']) fs.rmSync(join(folder, name))
  await sync()
  expect(contentsOf(dir)).toEqual({ a: 'second', b: 'stays', shared: 'shared' })
})

test('what the follower excludes is neither fetched nor deleted, and what the publisher excludes leaves', async () => {
  const folder = folderOf({ 'a.txt': 'a', 'b.log': 'b', '.git/HEAD': 'h' })
  const { dir, sync, holdings } = await following(folder)
  await sync()
  fs.rmSync(join(folder, 'b.log'))
  folderOf({ 'c.log': 'c' }, folder)
  await sync({ exclude: ['*.log'] }, { exclude: ['.git/'], allowEmpty: false })
  expect(Object.keys(treeOf(dir)).sort()).toEqual(['a.txt', 'b.log'])
  expect(holdings.get(join(folder, '.git/HEAD'))).toBeUndefined()
  expect((await sync({ include: ['c.*'] })).changes).toEqual(['fetched c.log'])
})
