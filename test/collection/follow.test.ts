import { existsSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { caughtUp, contentsOf, folderOf, follower, publisher } from '../support/catalogues.js'
import { until } from '../support/process.js'

test('a follower keeps up, and deletes only when asked, and only what it fetched and nobody edited', async () => {
  const folder = folderOf({
    a: 'same',
    'sub/b': 'same',
    changes: 'old',
    goes: 'gone',
    edited: 'theirs',
    found: 'here',
  })
  const source = await publisher(folder)
  const first = follower(source.link, [], { dir: folderOf({ mine: 'mine', found: 'here' }) })
  await caughtUp(first, 6)
  writeFileSync(join(first.dir, 'edited'), 'my edit')
  writeFileSync(join(folder, 'changes'), 'new')
  renameSync(join(folder, 'a'), join(folder, 'renamed'))
  for (const name of ['goes', 'edited', 'found']) rmSync(join(folder, name))
  await until(() => existsSync(join(first.dir, 'renamed')) && contentsOf(first.dir).changes === 'new')
  await caughtUp(first, 3)
  expect((await first.stop()).code).toBe(0)
  const kept = {
    renamed: 'same',
    'sub/b': 'same',
    changes: 'new',
    mine: 'mine',
    edited: 'my edit',
    found: 'here',
  }
  expect(contentsOf(first.dir)).toEqual({ ...kept, a: 'same', goes: 'gone' })
  expect((await follower(source.link, ['--once', '--delete'], first).exited).code).toBe(0)
  expect(contentsOf(first.dir)).toEqual(kept)
})
