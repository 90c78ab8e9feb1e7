// Catalogues on disks that this test mounts. Needs root, loop devices and exfat-fuse.
import { execFileSync, spawnSync } from 'node:child_process'
import { mkdirSync, renameSync, rmSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import {
  contentsOf,
  folderOf,
  mirrored,
  mirrorIn,
  publisher,
  says,
  startPublisher,
} from '../support/catalogues.js'
import { tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { MiB } from '../support/world.js'

const run = (command, ...args) => execFileSync(command, args, { encoding: 'utf8', stdio: 'pipe' }).trim()

/** An exFAT disk, which ignores case, mounted at `folder`. */
function diskAt(folder = tempFolder()) {
  const image = join(tempFolder(), 'image')
  writeFileSync(image, '')
  truncateSync(image, 16 * MiB)
  run('mkfs.exfat', image)
  const device = run('losetup', '--find', '--show', image)
  onTestFinished(() => {
    spawnSync('umount', ['--lazy', folder])
    run('losetup', '--detach', device)
  })
  const mount = () => run('mount.exfat-fuse', '-o', 'nonempty', device, folder)
  mkdirSync(folder, { recursive: true })
  mount()
  return { folder, mount, unmount: () => run('umount', folder) }
}

const rename = (folder, from, to) => renameSync(join(folder, from), join(folder, to))

test('a disk that goes from a mount point with other files in it is kept, and found again', async () => {
  const folder = folderOf({ a: 'a', 'disk/stray': 'stray' })
  const disk = diskAt(join(folder, 'disk'))
  const files = { a: 'a', 'disk/b': 'b', 'disk/sub/c': 'c' }
  const { source, mirror, restart } = await mirrored(files, { folder })
  disk.unmount()
  // An unmount sends the parent folder no event, and this makes one.
  run('touch', disk.folder)
  await says(source, 'no longer mounted')
  expect(await mirror.sync(source)).toMatchObject(files)
  const second = await restart(() => {})
  expect(await mirror.sync(second)).toMatchObject(files)
  disk.mount()
  rmSync(join(disk.folder, 'b'))
  await until(async () => !('disk/b' in (await mirror.sync(second))))
  expect(await mirrorIn().sync(second)).toEqual({ a: 'a', 'disk/sub/c': 'c' })
})

test('a publisher does not start on what lies under its own disk', async () => {
  const disk = diskAt(folderOf({ 'set/stray': 'stray' }))
  const { folder, source, mirror, restart } = await mirrored({ a: 'a' }, { folder: join(disk.folder, 'set') })
  await source.stop()
  disk.unmount()
  expect(await startPublisher(folder, source.state).exited).toMatchObject({
    code: 17,
    stderr: expect.stringContaining(`${disk.folder} is no longer mounted`),
  })
  expect(await mirror.sync(await restart(() => {}, ['--allow-empty']))).toEqual({ stray: 'stray' })
  const later = await restart(() => rename(folder, 'stray', 'renamed'))
  expect(await mirror.sync(later)).toEqual({ renamed: 'stray' })
})

test('a follower on a disk that ignores case loses nothing to a change of case', async () => {
  const mirror = mirrorIn(folderOf({ mine: 'mine' }, diskAt().folder))
  const files = { readme: 'text', notes: 'old', 'docs/a': 'a', 'docs/b': 'b', mine: 'mine' }
  const { folder, restart } = await mirrored(files, { mirror })
  const source = await restart(() => {
    for (const name of ['readme', 'notes', 'docs', 'mine']) rename(folder, name, name.toUpperCase())
    folderOf({ NOTES: 'new' }, folder)
  })
  const after = { README: 'text', NOTES: 'new', 'DOCS/a': 'a', 'DOCS/b': 'b', mine: 'mine' }
  expect(await mirror.sync(source, '--max-delete', '0')).toEqual(after)
  const last = await restart(() => {
    for (const name of ['NOTES', 'DOCS', 'MINE']) rmSync(join(folder, name), { recursive: true })
    folderOf({ README: 'more text' }, folder)
  })
  expect(await mirror.sync(last)).toEqual({ README: 'more text', mine: 'mine' })
})

test('two names that the disk takes for one are reported, and one of them is kept whole', async () => {
  const mirror = mirrorIn(diskAt().folder)
  const { code, stdout } = await mirror.attempt(await publisher(folderOf({ name: 'lower', NAME: 'upper' })))
  expect([code, stdout.match(/^fetched/gm).length]).toEqual([13, 1])
  expect([{ name: 'lower' }, { NAME: 'upper' }]).toContainEqual(contentsOf(mirror.dir))
})

test('a publisher on a disk that ignores case lists a renamed file under its new name alone', async () => {
  const { folder, source, mirror } = await mirrored({ readme: 'text', 'docs/a': 'a' }, diskAt())
  rename(folder, 'readme', 'README')
  rename(folder, 'docs', 'Docs')
  await says(source, 'docs/a is gone')
  await says(source, 'readme is gone')
  await until(async () => 'Docs/a' in (await mirror.sync(source)))
  expect(contentsOf(mirror.dir)).toEqual({ README: 'text', 'Docs/a': 'a' })
})
