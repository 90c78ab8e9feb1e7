// The page shows the files of a set.
import { expect, test } from 'vitest'
import { seedFolder } from '../../src/index.js'
import { open } from '../support/browser.js'
import { startDaemon } from '../support/fixtures.js'
import { folderOf } from '../support/folders.js'
import { metalinkOf } from '../support/metalink.js'
import { startModelHub, useModelHub } from '../support/model-hub.js'
import { mirrorOf, newClient } from '../support/world.js'

const HOSTILE = '<img src=x onerror=alert(1)>'

test("a folder's link, a Metalink and a repository each show their own files", async () => {
  const bytes = Buffer.from('some bytes')
  useModelHub((await startModelHub({ 'config.json': bytes, 'onnx/model.onnx': bytes })).endpoint)
  const [daemon, web] = [await startDaemon(), await mirrorOf({ files: { bytes } })]
  const seeding = await seedFolder(newClient(), folderOf({ 'a.txt': bytes, [`sub/${HOSTILE}`]: bytes }))
  const metalink = metalinkOf(web.urlOf('bytes'), ['one.bin', 'two/three.bin'])
  const sets = [
    [await daemon.call('aria2.addUri', [seeding.link()]), '2 files in the folder', 'a.txt', `sub/${HOSTILE}`],
    [
      (await daemon.call('aria2.addMetalink', btoa(metalink), { pause: 'true' }))[0],
      ...['A set of 2 files: 0 complete', 'one.bin', 'two/three.bin'],
    ],
    [
      await daemon.call('aria2.addUri', ['hf://acme/tiny']),
      ...['A set of 2 files: 2 complete', 'config.json', 'onnx/model.onnx'],
    ],
  ]
  const { page, problems, shoot } = await open(`${daemon.url}/#secret=hush`)
  await page.locator('#split').waitFor()
  for (const [index, [gid, heading, ...names]] of sets.entries()) {
    await page.goto(`${daemon.url}/#downloads/${gid}`)
    await page.getByRole('heading', { name: heading }).waitFor()
    expect(await page.locator('.member .name').allTextContents()).toEqual(names)
    await shoot(`set-${index}`)
  }
  await page.getByRole('button', { name: 'Show only these' }).press('Enter')
  await page.getByText('2 downloads', { exact: true }).waitFor()
  expect((await page.locator('#downloads a').allTextContents()).sort()).toEqual(['config.json', 'model.onnx'])
  expect([await page.locator('img[src=x]').count(), problems]).toEqual([0, []])
})
