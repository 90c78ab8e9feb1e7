import { cpSync, readFileSync, readlinkSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'
import { downloadFolder } from '../../src/index.js'
import { tempFolder } from '../support/fixtures.js'
import { folderOf, serveFolder } from '../support/folders.js'
import { newClient } from '../support/world.js'

const STORED = fileURLToPath(new URL('stored/folder', import.meta.url))

test("a stored folder's link and listing give the folder, and a stored record lets its older file be replaced", async () => {
  const [dir, { url }] = [tempFolder(), await serveFolder(STORED)]
  const link = readFileSync(join(STORED, 'link.txt'), 'utf8')
  cpSync(join(STORED, 'record'), dir, { recursive: true })
  folderOf({ 'bin/run': 'older\n' }, join(dir, 'sample'))
  const { path } = await downloadFolder(newClient(), [link, url], { dir }).done
  expect(readFileSync(join(path, 'bin/run'), 'utf8')).toBe('newer\n')
  const { mode, mtimeMs } = statSync(join(path, 'bin/run'))
  expect([mode & 0o100, Math.round(mtimeMs)]).toEqual([0o100, 1e12])
  expect(readlinkSync(join(path, 'latest'))).toBe('bin/run')
  expect(statSync(join(path, 'empty')).isDirectory()).toBe(true)
})
