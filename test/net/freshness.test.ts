import { readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { download } from '../../src/index.js'
import { randomData, sha256 } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { fetched, KiB, MiB, mirrorOf, refused } from '../support/world.js'

const OLD = 'Tue, 05 Mar 2024 06:07:08 GMT'
const NEW = 'Wed, 06 Mar 2024 06:07:08 GMT'
const DATA = randomData(2 * MiB)

/** `obeys`: it answers If-Modified-Since. */
async function site(data: Buffer, date: string | undefined, obeys = true) {
  const mirror = await mirrorOf({
    handler: (x) =>
      obeys && Date.parse(x.headers['if-modified-since']) >= Date.parse(date)
        ? x.response.writeHead(304).end()
        : x.serve({ data, headers: { 'last-modified': date } }),
  })
  return Object.assign(mirror, { file: mirror.urlOf('f.bin') })
}

function copyOf(data: Buffer, date: string) {
  const dir = tempFolder()
  writeFileSync(join(dir, 'f.bin'), data)
  utimesSync(join(dir, 'f.bin'), new Date(date), new Date(date))
  return { dir, conditionalGet: true }
}

test.each([KiB, 2 * MiB])("-R gives a file of %i bytes the server's time, if there is one", async (size) => {
  const data = DATA.subarray(0, size)
  const timeAfter = async (date, remoteTime) =>
    statSync((await fetched(data, [(await site(data, date)).file], { remoteTime })).path).mtimeMs
  expect(await timeAfter(OLD, true)).toBe(Date.parse(OLD))
  for (const time of [
    await timeAfter(OLD, false),
    await timeAfter(undefined, true),
    await timeAfter('soon', true),
  ])
    expect(time).toBeGreaterThan(Date.parse(NEW))
})

test('-R leaves the time of a file that was there', async () => {
  const { dir } = copyOf(DATA, NEW)
  const { path } = await fetched(DATA, [(await site(DATA, OLD)).file], {
    dir,
    remoteTime: true,
    continue: true,
  })
  expect(statSync(path).mtimeMs).toBe(Date.parse(NEW))
})

test('a copy that is up to date costs one request and no body', async () => {
  const mirror = await site(DATA, OLD)
  expect(await download(mirror.file, copyOf(DATA, OLD))).toMatchObject({ existed: true, verified: 'none' })
  expect([mirror.requests.length, mirror.bytes]).toEqual([1, 0])
})

test('a server that passes over the condition is judged by its date', async () => {
  const result = await fetched(DATA, [(await site(DATA, OLD, false)).file], copyOf(DATA, NEW))
  expect(result).toMatchObject({ existed: true, receivedBytes: 0 })
})

test.each([NEW, undefined])('a file dated %s replaces the copy only with --allow-overwrite', async (date) => {
  const next = randomData(2 * MiB, 9)
  const [{ file }, options] = [await site(next, date), copyOf(DATA, OLD)]
  expect((await refused([file], options)).error.exitCode).toBe(13)
  expect(readFileSync(join(options.dir, 'f.bin')).equals(DATA)).toBe(true)
  expect((await fetched(next, [file], { ...options, overwrite: true })).existed).toBe(false)
})

test('a recent date does not pass off a start, or a file that fails its hash, as the file', async () => {
  const { file } = await site(DATA, OLD)
  await fetched(DATA, [file], { ...copyOf(DATA.subarray(0, MiB), NEW), continue: true })
  await fetched(DATA, [file], {
    ...copyOf(randomData(2 * MiB, 9), NEW),
    overwrite: true,
    checksums: [sha256(DATA)],
  })
})
