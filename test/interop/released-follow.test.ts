// Catalogues between this version and rootget 0.1, which is built from git. Needs the repository's history.
import { execFileSync } from 'node:child_process'
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { contentsOf, folderOf, follower, mirrorIn, publisher } from '../support/catalogues.js'
import { randomData } from '../support/data.js'
import { start, tempFolder } from '../support/fixtures.js'
import { treeOf } from '../support/folder-trees.js'
import { LOOPBACK } from '../support/world.js'

const RELEASED = '8093ae9'
const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url))
const PLAIN = { 'bin/run': 'run', twin: 'same', nothing: '', big: randomData(200_000).toString('hex') }
let built

beforeAll(() => {
  built = fs.mkdtempSync(join(tmpdir(), 'rootget-released-'))
  execFileSync('git', ['archive', '-o', join(built, 'source.tar'), RELEASED], { cwd: CHECKOUT })
  execFileSync('tar', ['xf', 'source.tar'], { cwd: built })
  fs.symlinkSync(join(CHECKOUT, 'node_modules'), join(built, 'node_modules'))
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: built })
}, 180_000)
afterAll(() => fs.rmSync(built, { recursive: true, force: true }))

const released = (...args) =>
  start(process.execPath, [join(built, 'dist/cli.js'), ...args, '--listen', LOOPBACK])
const oldFollow = (link, { dir, state }) =>
  released('follow', link, '-d', dir, '--state', state, '--once', '--delete').exited

test('a released follower takes what it understands of a new catalogue, and the rest after an upgrade', async () => {
  const folder = folderOf({ ...PLAIN, 'aux.c': 'same', 'a\\b': 'odd', '.ROOTGET-x/y': 'odd' })
  fs.mkdirSync(join(folder, 'spool'))
  fs.symlinkSync('bin/run', join(folder, 'latest'))
  fs.chmodSync(join(folder, 'bin/run'), 0o755)
  const mirror = mirrorIn()
  const first = await publisher(folder)
  expect(await oldFollow(first.link, mirror)).toMatchObject({ code: 0 })
  expect(contentsOf(mirror.dir)).toEqual(PLAIN)
  await first.stop()
  fs.rmSync(join(folder, '.ROOTGET-x'), { recursive: true })
  const second = await publisher(folderOf({ twin: 'changed' }, folder), first.state)
  expect(await oldFollow(second.link, mirror)).toMatchObject({ code: 0 })
  expect(contentsOf(mirror.dir)).toEqual({ ...PLAIN, twin: 'changed' })
  await mirror.sync(second)
  expect(treeOf(mirror.dir)).toEqual(treeOf(folder))
})

test('a new follower follows a released publisher, and goes on when that is upgraded', async () => {
  const [folder, state] = [folderOf({ ...PLAIN, goes: 'goes' }), tempFolder()]
  const old = released('seed', folder, '--catalog', '--state', state)
  const link = await old.line(/^rootget:/)
  const mirror = mirrorIn()
  expect(await mirror.sync({ link })).toEqual({ ...PLAIN, goes: 'goes' })
  const onward = follower(link, [], mirror)
  await old.stop()
  const third = mirrorIn()
  expect(await oldFollow(await onward.line(/^rootget:/), third)).toMatchObject({ code: 0 })
  expect(contentsOf(third.dir)).toEqual({ ...PLAIN, goes: 'goes' })
  await onward.stop()
  fs.rmSync(join(folder, 'goes'))
  const upgraded = await publisher(folder, state)
  expect(upgraded.link.split('&peer')[0]).toBe(link.split('&peer')[0])
  await mirror.sync(upgraded)
  expect(treeOf(mirror.dir)).toEqual(treeOf(folder))
})
