// Following whole trees: random ones, large ones, and those whose publisher comes late.
import * as fs from 'node:fs'
import { dirname, join, relative } from 'node:path'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { checkIndex } from '../../src/collection/holdings/check.js'
import { contentsOf, folderOf, follower, publisher, says } from '../support/catalogues.js'
import { randomData } from '../support/data.js'
import { rootget, startDaemon, tempFolder } from '../support/fixtures.js'
import { treeOf } from '../support/folder-trees.js'
import { following } from '../support/following.js'
import { until } from '../support/process.js'
import { never } from '../support/trees.js'

const part = fc.constantFrom('a', 'A', 'b', 'con', 'x:y', ' ', 'back\\slash', 'é', 'e\u0301', '"\n')
const name = fc.array(part, { minLength: 1, maxLength: 3 }).map((parts) => parts.join('/'))
const edit = fc.record({
  what: fc.constantFrom('file', 'file', 'file', 'folder', 'link', 'remove', 'rename', 'mode', 'time'),
  name,
  pick: fc.nat(50),
  size: fc.constantFrom(0, 5, 5000, 70_000, 300_000),
})

/** Puts folders in place of whatever lies on the way to `path`, and frees its name. */
function makeRoom(top, path) {
  if (dirname(path) !== top && !isFolderUnder(top, dirname(path))) {
    makeRoom(top, dirname(path))
    fs.mkdirSync(dirname(path))
  }
  fs.rmSync(path, { recursive: true, force: true })
  if (fs.lstatSync(path, { throwIfNoEntry: false })) fs.unlinkSync(path)
}
const isFolderUnder = (top, path) => treeOf(top)[relative(top, path)]?.startsWith('folder')

function apply(top, { what, name, pick, size }) {
  const tree = treeOf(top)
  const solid = Object.keys(tree)
    .filter((each) => tree[each].startsWith('file'))
    .sort()
  const [path, file] = [join(top, name), solid.length > 0 && join(top, solid[pick % solid.length])]
  if (what === 'mode') return file && fs.chmodSync(file, fs.statSync(file).mode ^ 0o111)
  if (what === 'time') return file && fs.utimesSync(file, 1e9, 1e9 + pick / 7)
  if (what === 'remove')
    return file && fs.rmSync(pick % 3 || dirname(file) === top ? file : dirname(file), { recursive: true })
  const moved = what === 'rename' && file && join(tempFolder(), 'moved')
  if (moved) fs.renameSync(file, moved)
  makeRoom(top, path)
  if (moved) fs.renameSync(moved, path)
  else if (what === 'folder') fs.mkdirSync(path)
  else if (what === 'link') fs.symlinkSync(relative(dirname(path), join(top, `target ${pick}`)), path)
  else fs.writeFileSync(path, randomData(size, pick % 4))
}

test('a copy of a random tree equals it after each run of edits', async () => {
  const runs = fc.array(fc.array(edit, { minLength: 3, maxLength: 12 }), { minLength: 4, maxLength: 4 })
  const property = fc.asyncProperty(runs, async (all) => {
    const folder = tempFolder()
    const { dir, sync } = await following(folder)
    for (const edits of all) {
      for (const each of edits) apply(folder, each)
      await sync()
      expect(treeOf(dir)).toEqual(treeOf(folder))
    }
  })
  await fc.assert(property, { seed: 17, numRuns: 12, endOnFailure: true })
})

test('a large mirror takes a change without reading all of its records, and still notices what it has lost', async () => {
  const files = Object.fromEntries(Array.from({ length: 1000 }, (_, n) => [`d${n % 5}/"é${n}`, `${n}`]))
  const folder = folderOf(files)
  const { dir, state, sync } = await following(folder)
  await sync()
  const journal = join(state, 'files.log')
  const sound = fs.readFileSync(journal, 'latin1')
  // A run that reads this line reports it.
  const swap = (from, to) =>
    fs.writeFileSync(journal, fs.readFileSync(journal, 'latin1').replace(from, to), 'latin1')
  const line = sound.split('\n').find((each) => each.includes('999"'))
  swap(line, `x${line.slice(1)}`)
  folderOf({ 'd0/"é0': 'changed', 'new/twin': '7' }, folder)
  expect(await sync()).toEqual({
    notes: [],
    files: 1001,
    sent: 7,
    changes: ['fetched d0/"é0', 'fetched new/twin'],
  })
  expect(treeOf(dir)).toEqual(treeOf(folder))
  swap(`x${line.slice(1)}`, line)
  expect(await checkIndex(state, { signal: never })).toMatchObject({ holdings: 1001, problems: [] })
  fs.rmSync(join(dir, 'd1/"é1'))
  expect((await sync()).changes).toEqual(['fetched d1/"é1'])
  fs.rmSync(join(folder, 'd2/"é2'))
  expect((await sync()).changes).toEqual(['deleted d2/"é2'])
  expect(treeOf(dir)).toEqual(treeOf(folder))
})

test('a follower waits for its publisher, for as long as --peer-timeout says', async () => {
  const folder = folderOf({ a: 'a' })
  const first = await publisher(folder)
  await first.stop()
  const patient = follower(first.link, ['--once', '--peer-timeout', '5m'])
  const hasty = await follower(first.link, ['--once', '--peer-timeout', '1']).exited
  expect([hasty.code, hasty.stderr]).toEqual([6, expect.stringContaining('cannot get the catalogue')])
  await says(patient, 'waiting for the publisher')
  await publisher(folder, first.state, ['--listen', `/ip4/127.0.0.1/tcp/${/tcp\/(\d+)/.exec(first.link)[1]}`])
  expect([(await patient.exited).code, contentsOf(patient.dir)]).toEqual([0, { a: 'a' }])
})

test('get fetches a catalogue once, leaves no state, and refuses what it cannot obey', async () => {
  const { link } = await publisher(folderOf({ a: 'a', 'sub/b': 'b', 'c.log': 'c' }))
  const [out, home] = [tempFolder(), tempFolder()]
  const env = { ...process.env, HOME: home, XDG_STATE_HOME: home, TMPDIR: home }
  const get = (...flags) => rootget(['get', link, '-d', out, '--exclude', '*.log', ...flags], { env })
  expect([(await get()).code, contentsOf(out), fs.readdirSync(home)]).toEqual([
    0,
    { a: 'a', 'sub/b': 'b' },
    [],
  ])
  folderOf({ a: 'mine' }, out)
  expect([(await get()).code, contentsOf(out).a]).toEqual([13, 'mine'])
  expect([(await get('--allow-overwrite')).code, contentsOf(out).a]).toEqual([0, 'a'])
  expect(await get('-o', 'x')).toMatchObject({
    code: 28,
    stderr: expect.stringContaining('not for a catalogue'),
  })
})

test("the daemon's folders take patterns at both ends", async () => {
  const [first, second] = await Promise.all([startDaemon(), startDaemon()])
  const folder = folderOf({ a: 'a', b: 'b', c: 'c' }, join(first.dir, 'set'))
  expect((await first.cli('add', folder, '--catalog', '--exclude', 'a')).code).toBe(0)
  const link = await until(async () => (await first.call('rootget.listFolders'))[0].catalogLink)
  await second.call('rootget.follow', link, { dir: 'copy', include: ['a', 'b'] })
  await until(async () => (await second.call('rootget.getStatus')).holdings > 0)
  expect(contentsOf(join(second.dir, 'copy'))).toEqual({ b: 'b' })
  await expect(second.call('rootget.follow', link, { dir: 'other', exclude: ['/'] })).rejects.toThrow(
    'names no file',
  )
})
