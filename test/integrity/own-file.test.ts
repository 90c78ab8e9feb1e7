// A download names only the file that it wrote.
import {
  copyFileSync,
  existsSync,
  linkSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { crcShare } from '../../src/util/crc.js'
import { formatLock, thisProcess } from '../../src/util/lock-record.js'
import { Lease, lockHolder } from '../../src/util/lock.js'
import { randomData, sha256 } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { halfway, interrupted } from '../support/halfway.js'
import { begin, expectFile, fetched, MiB, published, refused } from '../support/world.js'

const SIZE = 3 * MiB

describe('a lease from another container, whose process id means nothing here', () => {
  const elsewhere = (beat, more?) =>
    formatLock({ ...thisProcess(), namespace: 'pid:[1]', token: 'theirs', beat, ...more })

  test('holds for as long as it beats', async () => {
    const path = join(tempFolder(), 'lock')
    let beat = 0
    writeFileSync(path, elsewhere(beat, { pid: 999_999_999 }))
    const timer = setInterval(
      () => writeFileSync(path, elsewhere(++beat, { pid: 999_999_999 }), { flag: 'r+' }),
      300,
    )
    await expect(Lease.take(path, 'it').finally(() => clearInterval(timer))).rejects.toMatchObject({
      exitCode: 11,
      message: 'it is in use by process 999999999 of another container or host',
    })
  })

  test('is taken over once it is silent, even if a process here has that id', async () => {
    const path = join(tempFolder(), 'lock')
    writeFileSync(path, elsewhere(7, { pid: process.ppid, note: 'for the next' }))
    expect(await lockHolder(path)).toBeUndefined()
    const lease = await Lease.take(path, 'it')
    expect([lease.inherited.note, await lockHolder(path)]).toEqual(['for the next', process.pid])
    await lease.release()
    expect(existsSync(path)).toBe(false)
  })
})

test("a holder that has lost its lease is told so, and leaves its successor's alone", async () => {
  const path = join(tempFolder(), 'lock')
  const first = await Lease.take(path, 'it')
  rmSync(path)
  const second = await Lease.take(path, 'it')
  onTestFinished(() => second.release())
  await expect(first.renew()).rejects.toMatchObject({ exitCode: 11 })
  await expect(first.ensure()).rejects.toThrow('no longer ours')
  await first.release()
  await expect(second.renew()).resolves.toBeUndefined()
})

test('one output is locked by whichever path it is reached', async () => {
  const file = await published(SIZE)
  const { dir, finish } = await halfway(file, [file.link])
  const alias = join(tempFolder(), 'alias')
  symlinkSync(dir, alias)
  expect((await refused([(await file.mirror()).link], { dir: alias })).error.exitCode).toBe(11)
  expectFile((await finish()).path, file.data)
})

describe.each([
  ['a root', (file) => [[file.link]]],
  ['a checksum', (file) => [[], { checksums: [sha256(file.data)] }]],
  ['no hash', () => [[]]],
])('with %s', (_, trustOf) => {
  const other = randomData(SIZE, 'other')

  test.each([
    ['replaced', (part) => (writeFileSync(`${part}~`, other), renameSync(`${part}~`, part)), other],
    ['overwritten in place', (part) => writeFileSync(part, other)],
    ['deleted', (part) => rmSync(part)],
  ])('a part file that is %s during the download is not named', async (_, meddle, left?) => {
    const file = await published(SIZE)
    const { dir, finish, download } = await halfway(file, ...trustOf(file))
    meddle(join(dir, 'f.bin.part'))
    await expect(finish()).rejects.toThrow('was removed or changed by something else')
    expect([existsSync(join(dir, 'f.bin')), download.status().sources[0].state]).toEqual([false, 'idle'])
    if (left) expectFile(join(dir, 'f.bin.part'), left)
  })

  test('a checkpoint does not vouch for another file under the name of its part', async () => {
    const file = await published(SIZE)
    const [inputs, options] = trustOf(file)
    const { dir, mirror } = await interrupted(file, inputs, options)
    writeFileSync(join(dir, 'f.bin.part'), other)
    const { download } = await begin([...inputs, mirror.file], { ...options, dir })
    expectFile((await download.done).path, file.data)
    expectFile(join(dir, 'f.bin.part'), other)
  })

  test('a part that has a second name is not written on', async () => {
    const file = await published(SIZE)
    const [inputs, options] = trustOf(file)
    const { dir, mirror } = await interrupted(file, inputs, options)
    linkSync(join(dir, 'f.bin.part'), join(dir, 'snapshot'))
    const before = readFileSync(join(dir, 'snapshot'))
    await fetched(file.data, [...inputs, mirror.file], { ...options, dir })
    expectFile(join(dir, 'snapshot'), before)
  })

  test('a folder that was copied elsewhere still resumes', async () => {
    const file = await published(SIZE)
    const [inputs, options] = trustOf(file)
    const [{ dir, mirror }, copy] = [await interrupted(file, inputs, options), tempFolder()]
    for (const name of readdirSync(dir)) copyFileSync(join(dir, name), join(copy, name))
    expect(
      (await fetched(file.data, [...inputs, mirror.file], { ...options, dir: copy })).suppliedBytes,
    ).toBeLessThanOrEqual(SIZE - MiB)
  })
})

test('with no hash, one changed byte in the part is found by its checkpoint', async () => {
  const file = await published(SIZE)
  const { dir, mirror } = await interrupted(file, [])
  const bytes = readFileSync(join(dir, 'f.bin.part'))
  bytes[77_777] ^= 1
  writeFileSync(join(dir, 'f.bin.part'), bytes)
  expect((await fetched(file.data, [mirror.file], { dir })).suppliedBytes).toBe(SIZE)
})

test("the shares of a file's parts give one CRC, however it is cut up", () => {
  const data = randomData(100_000)
  const crcBy = (...cuts) =>
    [0, ...cuts].reduce((crc, start, n) => {
      const end = cuts[n] ?? data.length
      return (crc ^ crcShare(data.subarray(start, end), data.length - end)) >>> 0
    }, 0)
  expect([crcBy(1), crcBy(99_999), crcBy(5, 4096, 70_001)]).toEqual([crcBy(), crcBy(), crcBy()])
  expect(crcShare(data, 2 ** 40)).not.toBe(crcShare(data, 2 ** 40 + 1))
})
