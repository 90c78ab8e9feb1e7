import { existsSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { download } from '../../src/index.js'
import { damaged, sha256 } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { begin, fetched, MiB, published } from '../support/world.js'
import { FAULTS, faultyDisk } from './faulty-disk.js'
import { sweep } from './sweep.js'

describe.each(FAULTS)('%s', (fault) => {
  test('a download', async () => {
    const file = await published(3 * MiB)
    // It is slow enough once to write a checkpoint on the way.
    const { file: url } = await file.mirror({
      handler: (x) =>
        x.serve({
          delayMs:
            !x.isTree && x.range.end === file.size && x.range.start > 0 && fault === 'power' ? 1100 : 0,
        }),
    })
    await sweep('download', fault, { 'f.bin': [file.data] }, (dir, signal) =>
      download([file.link, url], { dir, signal }),
    )
  })

  test('a download with only a checksum', async () => {
    const file = await published(2 * MiB)
    const options = { checksums: [sha256(file.data)], output: 'f.bin' }
    const { file: url } = await file.mirror()
    await sweep('whole', fault, { 'f.bin': [file.data] }, (dir, signal) =>
      download(url, { ...options, dir, signal }),
    )
  })

  test('a small file, new or in place of another', async () => {
    const file = await published(20_000)
    const [{ file: url }, old] = [await file.mirror(), Buffer.from('old')]
    const job = (dir, signal) =>
      download(url, { checksums: [sha256(file.data)], overwrite: true, dir, signal })
    await sweep('small', fault, { 'f.bin': [file.data] }, job)
    await sweep('small, replacing', fault, { 'f.bin': [file.data, old] }, job, (dir) =>
      writeFileSync(join(dir, 'f.bin'), old),
    )
  })

  test('a repair', async () => {
    const file = await published(3 * MiB)
    const broken = damaged(file.data, 5, 2 * MiB).subarray(0, -9)
    const { file: url } = await file.mirror()
    const job = (dir, signal) => download([file.link, url], { dir, signal, repair: true })
    await sweep('repair', fault, { 'f.bin': [file.data, broken] }, job, (dir) =>
      writeFileSync(join(dir, 'f.bin'), broken),
    )
  })
})

test('a full disk is called so, blames no mirror, and the download resumes in place', async () => {
  const file = await published(16 * MiB)
  const [inputs, dir] = [[file.link, (await file.mirror()).file], tempFolder()]
  const restore = faultyDisk(dir, 'ENOSPC', 25, { afterEach() {} })
  const { download } = await begin(inputs, { dir })
  await expect(download.done.finally(restore)).rejects.toMatchObject({
    exitCode: 9,
    message: expect.stringMatching(/^disk full/),
  })
  const { sources, completedBytes } = download.status()
  expect([
    sources[0].reason,
    existsSync(join(dir, 'f.bin')),
    readdirSync(dir).includes('f.bin.part'),
  ]).toEqual([undefined, false, true])
  expect(completedBytes).toBeGreaterThan(MiB)
  expect((await fetched(file.data, inputs, { dir })).suppliedBytes).toBeLessThanOrEqual(
    file.size - completedBytes,
  )
})
