// What was there before stays.
import { chmodSync, mkdirSync, readdirSync, statSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { publish } from '../../src/index.js'
import { discardPart } from '../../src/store/output/part-file.js'
import { disk } from '../../src/util/disk.js'
import { damaged, randomData, sha256 } from '../support/data.js'
import { rootget, tempFolder } from '../support/fixtures.js'
import { halfway, interrupted } from '../support/halfway.js'
import { begin, expectFile, fetched, KiB, MiB, mirrorOf, published, refused } from '../support/world.js'

const SIZE = 3 * MiB

function folderWith(files) {
  const dir = tempFolder()
  for (const [name, bytes] of Object.entries(files)) writeFileSync(join(dir, name), bytes)
  return dir
}

function expectOnly(dir, files) {
  expect(readdirSync(dir).sort()).toEqual(Object.keys(files).sort())
  for (const [name, bytes] of Object.entries(files)) expectFile(join(dir, name), bytes)
}

describe.each([1000, SIZE])('a file of %i bytes', (size) => {
  test.each(['f.bin.part', 'f.bin.part.state', 'f.bin.part.lock', 'f.bin.part.tree', 'f.bin.tmp'])(
    "leaves somebody else's %s alone",
    async (name) => {
      const file = await published(size)
      const theirs = { [name]: randomData(300, 'theirs') }
      const dir = folderWith(theirs)
      await (
        await begin([(await file.mirror()).file], { dir })
      ).download.done
      expectOnly(dir, { ...theirs, 'f.bin': file.data })
    },
  )

  test.each([0o600, 0o444, 0o755])('keeps the mode %i of the file that it replaces', async (mode) => {
    const file = await published(size)
    const dir = folderWith({ 'f.bin': 'old' })
    chmodSync(join(dir, 'f.bin'), mode)
    await fetched(file.data, [(await file.mirror()).file], { dir, overwrite: true })
    expect(statSync(join(dir, 'f.bin')).mode & 0o777).toBe(mode)
  })

  test.each([
    ['-c and a wrong checksum', { continue: true, checksums: [sha256('typo')] }, 32],
    ['--repair and a wrong checksum', { repair: true, checksums: [sha256('typo')] }, 32],
    ['--allow-overwrite and a wrong checksum', { overwrite: true, checksums: [sha256('typo')] }, 32],
  ])('stays under its name after %s', async (_, options, exitCode) => {
    const file = await published(size)
    const dir = folderWith({ 'f.bin': file.data })
    expect((await refused([(await file.mirror()).file], { dir, ...options })).error.exitCode).toBe(exitCode)
    expectOnly(dir, { 'f.bin': file.data })
  })

  test.each([
    ['no hash', () => [[]], {}],
    ['no hash and no ranges', () => [[]], { ignoreRanges: true }],
    ['no hash and no length', () => [[]], { ignoreRanges: true, headers: { 'content-length': undefined } }],
    ['a checksum', (file) => [[], { checksums: [sha256(file.data)] }], {}],
    ['a root', (file) => [[file.link]], {}],
  ])('is not taken by -c for the rest of another file, with %s', async (_, trustOf, behaviour) => {
    const file = await published(size)
    const [inputs, options] = trustOf(file)
    const { file: url } = await file.mirror(behaviour)
    for (const mine of [
      damaged(file.data, 333).subarray(0, size / 2),
      Buffer.concat([file.data, file.data]),
    ]) {
      const dir = folderWith({ 'f.bin': mine })
      expect((await refused([...inputs, url], { dir, continue: true, ...options })).error.exitCode).toBe(13)
      expectFile(join(dir, 'f.bin'), mine)
      await fetched(file.data, [...inputs, url], { dir, continue: true, overwrite: true, ...options })
    }
  })
})

test('-c compares every byte of a file that is older than the one on the server', async () => {
  const file = await published(SIZE)
  const mirror = await file.mirror({ headers: { 'last-modified': 'Tue, 01 Sep 2020 10:00:00 GMT' } })
  const mine = damaged(file.data, 100_001).subarray(0, MiB)
  const dir = folderWith({ 'f.bin': mine })
  utimesSync(join(dir, 'f.bin'), new Date('2019'), new Date('2019'))
  expect((await refused([mirror.file], { dir, continue: true })).error.exitCode).toBe(13)
  expectFile(join(dir, 'f.bin'), mine)
})

test.each([
  [
    'a login page',
    (x) => x.reply(200, { 'content-type': 'text/html' }, '<html>Sign in'),
    'login has run out',
  ],
  ['no content', (x) => x.response.writeHead(204).end(), 'HTTP 204'],
  ['a promise', (x) => x.reply(202, {}, 'preparing'), 'HTTP 202'],
])('%s does not replace a file that is not text', async (_, handler, cause) => {
  const files = { 'a.zip': randomData(100_000) }
  const url = `${(await mirrorOf({ handler })).url}download?id=1`
  const { error, dir } = await refused([url], {
    dir: folderWith(files),
    output: 'a.zip',
    overwrite: true,
    maxTries: 1,
  })
  expect(error.message).toContain(cause)
  expectOnly(dir, files)
})

test('a part that is to replace a private file is private too', async () => {
  const dir = folderWith({ 'f.bin': 'old' })
  chmodSync(join(dir, 'f.bin'), 0o600)
  await interrupted(await published(SIZE), [], { dir, overwrite: true })
  expect(statSync(join(dir, 'f.bin.part')).mode & 0o777).toBe(0o600)
})

test('a file that is being continued or repaired is under its name all the while', async () => {
  const file = await published(SIZE)
  const mine = file.data.subarray(0, 100 * KiB)
  for (const flag of ['continue', 'repair']) {
    const dir = folderWith({ 'f.bin': mine })
    const { finish } = await halfway(file, [file.link], { dir, [flag]: true })
    expectFile(join(dir, 'f.bin'), mine)
    await finish()
    expectOnly(dir, { 'f.bin': file.data })
  }
})

test.each([true, false])('a file that takes the name meanwhile stays (hard links: %s)', async (hasLinks) => {
  const { link } = disk
  onTestFinished(() => void (disk.link = link))
  if (!hasLinks) disk.link = () => Promise.reject(Object.assign(new Error('no links'), { code: 'EPERM' }))
  const file = await published(SIZE)
  const { dir, finish, mirror } = await halfway(file, [])
  writeFileSync(join(dir, 'f.bin'), 'mine')
  await expect(finish()).rejects.toMatchObject({ exitCode: 13 })
  expectFile(join(dir, 'f.bin'), Buffer.from('mine'))
  expect((await fetched(file.data, [mirror.file], { dir, overwrite: true })).suppliedBytes).toBe(0)
  await fetched(file.data, [mirror.file])
})

test("beside a stranger's part, ours resumes and is cleared away under another name", async () => {
  const file = await published(SIZE)
  const theirs = { 'f.bin.part': randomData(5000, 'theirs') }
  const { dir, mirror } = await interrupted(file, [], { dir: folderWith(theirs) })
  const { sources } = await (await begin([mirror.file], { dir })).download.done
  expect(sources[0].bytes).toBeLessThanOrEqual(SIZE - MiB)
  expectOnly(dir, { ...theirs, 'f.bin': file.data })

  const second = await interrupted(file, [], { dir: folderWith(theirs) })
  await discardPart(join(second.dir, 'f.bin'))
  expectOnly(second.dir, theirs)
})

describe('a full-length file with holes', () => {
  /** aria2's control file, for pieces of 1 MiB. */
  function control(size, bits) {
    const bytes = Buffer.alloc(39)
    bytes.writeUInt16BE(1, 0)
    bytes.writeUInt32BE(MiB, 10)
    bytes.writeBigUInt64BE(BigInt(size), 14)
    bytes.writeUInt32BE(1, 30)
    bytes[34] = bits
    return bytes
  }

  test("has the finished pieces of aria2's record taken over", async () => {
    const file = await published(SIZE)
    const dir = folderWith({
      'f.bin': Buffer.from(file.data).fill(0, 2 * MiB - 100, 2 * MiB),
      'f.bin.aria2': control(SIZE, 0b1010_0000),
    })
    expect(
      (await fetched(file.data, [(await file.mirror()).file], { dir, continue: true })).suppliedBytes,
    ).toBe(MiB)
  })

  test('is refused with the reason if that record is for another file', async () => {
    const file = await published(SIZE)
    const files = { 'f.bin': Buffer.alloc(SIZE), 'f.bin.aria2': control(SIZE - 1, 0) }
    const { error, dir } = await refused([(await file.mirror()).file], {
      dir: folderWith(files),
      continue: true,
    })
    expect(error.message).toContain("an unfinished download of aria2's")
    expectOnly(dir, files)
  })

  test.each([
    [700_001, 800_003],
    [700_001, 700_257],
    [MiB - 100, MiB + 156],
    [SIZE - 300, SIZE],
  ])('has a hole from %i to %i fetched, with no record at all', async (start, end) => {
    const file = await published(SIZE)
    const dir = folderWith({ 'f.bin': Buffer.from(file.data).fill(0, start, end) })
    expect(
      (await fetched(file.data, [(await file.mirror()).file], { dir, continue: true })).suppliedBytes,
    ).toBeLessThan(200 * KiB)
  })
})

test.each([
  ['a', 'a.part'],
  ['a.part', 'a'],
])('%s and %s are both fetched at once', async (...names) => {
  const files = Object.fromEntries(names.map((name) => [name, randomData(2 * MiB, name)]))
  const [mirror, cwd] = [await mirrorOf({ files, rate: 20 * MiB }), tempFolder()]
  expect((await rootget(['get', '-Z', ...names.map(mirror.urlOf)], { cwd })).code).toBe(0)
  expectOnly(cwd, files)
})

test('publishing touches no file but its own two', async () => {
  const files = {
    f: randomData(100_000),
    'f.fuchsia.tree.tmp': Buffer.from('mine'),
    'f.meta4.tmp': Buffer.from('mine'),
  }
  const dir = folderWith(files)
  await publish(join(dir, 'f'), { metalink: true, mirrors: ['http://127.0.0.1:1/'] })
  for (const [name, bytes] of Object.entries(files)) expectFile(join(dir, name), bytes)
})

test("a server's name is fitted to a file system with Windows's rules, and kept on any other", async () => {
  const data = randomData(100)
  const mirror = await mirrorOf({ handler: (x) => x.serve({ data }) })
  const url = mirror.urlOf('10:30 what?.')
  const dir = join(tempFolder(), 'usb')
  mkdirSync(dir)
  const { open } = disk
  onTestFinished(() => void (disk.open = open))
  disk.open = (path, ...rest) =>
    /[:?]/.test(path)
      ? Promise.reject(Object.assign(new Error('invalid'), { code: 'EINVAL' }))
      : open(path, ...rest)
  expect(readdirSync((await fetched(data, [url], { dir })).dir)).toEqual(['10_30 what__'])
  disk.open = open
  await expect
    .poll(async () => readdirSync((await fetched(data, [url])).dir), { timeout: 10_000 })
    .toEqual(['10:30 what?.'])
})
