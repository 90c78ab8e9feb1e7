// Numbered names, and the unfinished downloads of aria2.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { randomData, sha256 } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { halfway, interrupted } from '../support/halfway.js'
import { fetched, MiB, mirrorOf, published, refused } from '../support/world.js'

const DATA = randomData(2 * MiB)
const AS_ARIA2 = { rename: true, asAria2: { onRename() {} } }
const serve = async () => (await mirrorOf({ files: { f: DATA } })).urlOf('f')

function folderWith(files: Record<string, string | Buffer>) {
  const dir = tempFolder()
  for (const [name, content] of Object.entries(files)) writeFileSync(join(dir, name), content)
  return dir
}

/** Says that the first of two pieces is finished. */
function aria2Record(size = DATA.length) {
  const bytes = Buffer.alloc(39)
  bytes.writeUInt16BE(1, 0)
  bytes.writeUInt32BE(MiB, 10)
  bytes.writeBigUInt64BE(BigInt(size), 14)
  bytes.writeUInt32BE(1, 30)
  bytes[34] = 0x80
  return bytes
}

test.each([[[]], [[sha256(DATA)]]])('-c never renames a file that was meant, with %j', async (checksums) => {
  for (const options of [AS_ARIA2, { rename: true, output: 'f' }]) {
    const dir = folderWith({ f: 'old' })
    const { error, files } = await refused([await serve()], { ...options, dir, checksums, continue: true })
    expect([error.exitCode, files.includes('f.1'), readFileSync(join(dir, 'f'), 'utf8')]).toEqual([
      13,
      false,
      'old',
    ])
  }
})

test('a rename leaves no part: after -c, a file that appears, or an earlier run', async () => {
  const options = { rename: true, continue: true, checksums: [sha256(DATA)] }
  expect((await fetched(DATA, [await serve()], { ...options, dir: folderWith({ f: 'old' }) })).path).toMatch(
    /f\.1$/,
  )
  const file = await published(3 * MiB)
  const [running, stopped] = await Promise.all([halfway(file, [], { rename: true }), interrupted(file, [])])
  for (const { dir } of [running, stopped]) writeFileSync(join(dir, 'f.bin'), 'mine')
  await running.finish()
  await fetched(file.data, [stopped.mirror.file], { dir: stopped.dir, rename: true })
  for (const { dir } of [running, stopped]) expect(readdirSync(dir).sort()).toEqual(['f.1.bin', 'f.bin'])
})

test('only the name that is used is announced', async () => {
  const [dir, told] = [folderWith({ f: 'a', 'f.1': 'b' }), []]
  await fetched(DATA, [await serve()], {
    dir,
    rename: true,
    asAria2: { onRename: (path) => told.push(path) },
  })
  expect(told).toEqual([join(dir, 'f.2')])
})

test.each([{}, { checksums: [sha256(DATA)] }, { conditionalGet: true }])(
  "aria2's unfinished download is continued, and its record removed: %j",
  async (options) => {
    const dir = folderWith({ f: Buffer.from(DATA).fill(0, MiB), 'f.aria2': aria2Record() })
    const { suppliedBytes } = await fetched(DATA, [await serve()], { ...AS_ARIA2, ...options, dir })
    expect([suppliedBytes, readdirSync(dir)]).toEqual([MiB, ['f']])
  },
)

test('a record of another file fails the download, and what is no record stays', async () => {
  const dir = folderWith({ f: 'old', 'f.aria2': aria2Record(5) })
  const { error, files } = await refused([await serve()], { ...AS_ARIA2, dir })
  expect([error.exitCode, files]).toEqual([13, ['f', 'f.aria2']])
  const other = folderWith({ 'f.aria2': 'notes of mine, which are as long as a record' })
  await fetched(DATA, [await serve()], { ...AS_ARIA2, dir: other })
  expect(readdirSync(other).sort()).toEqual(['f', 'f.aria2'])
})
