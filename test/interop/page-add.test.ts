// What the page makes of several lines.
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { open } from '../support/browser.js'
import { startDaemon } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { expectFile, published } from '../support/world.js'

test('lines with no hash are separate downloads, and lines beside a hash are its mirrors', async () => {
  const daemon = await startDaemon()
  const files = await Promise.all(['a', 'b', 'c'].map((name, n) => published(1000 + n, { name })))
  const [a, b, c, c2] = await Promise.all(
    [...files, files[2]].map(async (file) => (await file.mirror()).file),
  )
  const { page, problems } = await open(`${daemon.url}/#secret=hush`)
  const box = page.getByLabel('Link to download')
  async function add(...lines) {
    await box.fill(lines.join('\n'))
    await box.press('Enter')
  }
  await add(a, 'no-link', '', b)
  await page.locator('#add-error').waitFor()
  expect(await box.inputValue()).toBe('no-link')
  await add(c, files[2].link, c2)
  await until(async () => (await daemon.call('aria2.tellStopped', 0, 10)).length === 3)
  for (const { name, data } of files) expectFile(join(daemon.dir, name), data)
  expect([(await daemon.call('rootget.listDownloads')).length, problems]).toEqual([3, []])
})
