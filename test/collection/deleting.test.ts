// What a follower replaces and deletes, and what it must not.
import { chmodSync, existsSync, mkdirSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { caughtUp, contentsOf, folderOf, follower, mirrored, mirrorIn, says } from '../support/catalogues.js'
import { rootget, tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'

const FIVE = { a: 'a', b: 'b', c: 'c', d: 'd', e: 'e' }
const remove = (folder, ...names) => names.forEach((name) => rmSync(join(folder, name), { recursive: true }))
const countIn = (dir) => Object.keys(contentsOf(dir)).length

test('--max-delete deletes that many, fetches all the same, and exits with 25', async () => {
  const { folder, mirror, restart } = await mirrored(FIVE)
  const source = await restart(() => (remove(folder, 'a', 'b', 'c', 'd'), folderOf({ f: 'f' }, folder)))
  for (const [limit, skipped, left] of [
    ['0', '4 files', 6],
    ['3', '1 file', 3],
  ]) {
    const { code, stderr } = await mirror.attempt(source, '--max-delete', limit)
    expect([code, stderr, countIn(mirror.dir)]).toEqual([
      25,
      expect.stringContaining(`${skipped} not deleted`),
      left,
    ])
  }
  expect(await mirror.sync(source, '--max-delete', '1')).toEqual({ e: 'e', f: 'f' })
  const refusal = await rootget(['follow', source.link, '-d', tempFolder(), '--max-delete', 'few'])
  expect([refusal.code, refusal.stderr]).toEqual([28, expect.stringContaining('whole number')])
})

test('a running follower has the limit anew for each change, but not for trying again', async () => {
  const { folder, source, mirror } = await mirrored({
    a: 'a',
    'sub/b': 'b',
    'sub/c': 'c',
    'sub/d': 'd',
    e: 'e',
  })
  const running = follower(source.link, ['--delete', '--max-delete', '1'], mirror)
  await caughtUp(running, 5)
  remove(folder, 'a')
  await caughtUp(running, 4)
  // One move takes all three, so one root does. Three removals could be signed apart, and each be within the limit.
  renameSync(join(folder, 'sub'), join(tempFolder(), 'sub'))
  await says(running, 'not deleted')
  for (const name of ['f', 'g']) {
    writeFileSync(join(folder, name), name)
    await until(() => existsSync(join(mirror.dir, name)))
  }
  await running.stop()
  expect(running.stdout().match(/^deleted/gm)).toHaveLength(2)
})

test('a replaced file keeps its mode, and an edited one is not replaced', async () => {
  const { folder, mirror, restart } = await mirrored({ tool: 'old', secret: 'old too', edited: 'theirs' })
  chmodSync(join(mirror.dir, 'tool'), 0o4755)
  chmodSync(join(mirror.dir, 'secret'), 0o600)
  writeFileSync(join(mirror.dir, 'edited'), 'my own')
  const source = await restart(() => folderOf({ tool: 'new', secret: 'new too', edited: 'newer!' }, folder))
  expect((await mirror.attempt(source)).code).toBe(13)
  expect(contentsOf(mirror.dir)).toEqual({ tool: 'new', secret: 'new too', edited: 'my own' })
  const modes = ['tool', 'secret'].map((name) => statSync(join(mirror.dir, name)).mode & 0o7777)
  expect(modes).toEqual([0o755, 0o600])
})

test('only the folders that the follower made go with their last file', async () => {
  const mirror = mirrorIn()
  mkdirSync(join(mirror.dir, 'mine'))
  const { folder, restart } = await mirrored({ stays: '1', 'mine/made/a': '2', 'made/b': '3' }, { mirror })
  await mirror.sync(await restart(() => remove(folder, 'mine', 'made')))
  const left = ['mine', 'mine/made', 'made'].filter((name) => existsSync(join(mirror.dir, name)))
  expect(left).toEqual(['mine'])
})

test('a renamed file stays under its old name until it is there under the new', async () => {
  const { folder, mirror, restart } = await mirrored({ old: 'text', lower: 'one' })
  folderOf({ new: 'mine', LOWER: 'mine' }, mirror.dir)
  const source = await restart(() => {
    renameSync(join(folder, 'old'), join(folder, 'new'))
    remove(folder, 'lower')
    folderOf({ LOWER: 'two' }, folder)
  })
  expect((await mirror.attempt(source)).code).toBe(13)
  expect(contentsOf(mirror.dir)).toEqual({ old: 'text', lower: 'one', new: 'mine', LOWER: 'mine' })
  remove(mirror.dir, 'new', 'LOWER')
  expect(await mirror.sync(source)).toEqual({ new: 'text', LOWER: 'two' })
})

test('a file becomes a folder, and a folder a file', async () => {
  const { folder, mirror, restart } = await mirrored({ a: 'one', 'b/b': 'two' })
  const swapped = { 'a/a': 'one', b: 'two' }
  const source = await restart(() => (remove(folder, 'a', 'b'), folderOf(swapped, folder)))
  expect(await mirror.sync(source)).toEqual(swapped)
})
