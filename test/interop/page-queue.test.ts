// The page's form, and its list: selecting, filtering, and acting on many downloads.
import { existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { open } from '../support/browser.js'
import { sha256 } from '../support/data.js'
import { startDaemon } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { expectFile, mirrorOf, published } from '../support/world.js'

const HOSTILE = '<img src=x onerror=alert(1)>'
const PHONE = { viewport: { width: 360, height: 740 }, hasTouch: true, isMobile: true, colorScheme: 'dark' }

const focused = (page) => page.evaluate('document.activeElement.ariaLabel ?? document.activeElement.title')
const says = (page, text) => page.getByText(text, { exact: true }).waitFor()

/** Nothing sticks out sideways, and each control that is in sight is 44 px high or more. */
async function expectFitsPhone(page) {
  const small = await page.$$eval('button, select, summary, textarea, input', (all) =>
    all
      .filter((each) => each.checkVisibility())
      .filter((each) => (each.closest('label') ?? each).getBoundingClientRect().height < 44)
      .map((each) => each.outerHTML),
  )
  expect([await page.evaluate('document.documentElement.scrollWidth'), small]).toEqual([360, []])
}

test('on a phone, the form names each bad value, keeps what was typed, and then obeys it', async () => {
  const [daemon, file] = [await startDaemon(), await published(1000)]
  const url = (await file.mirror()).file
  const { page, problems, shoot } = await open(`${daemon.url}/#secret=hush`, PHONE)
  const field = (name) => page.locator('#basics').getByLabel(name, { exact: true })
  async function send(values) {
    for (const [name, value] of Object.entries(values)) await field(name).fill(value)
    await page.keyboard.press('Enter')
  }
  await page.getByLabel('Link to download').fill(url)
  await shoot('phone-empty')
  const bad = { Checksum: 'abc123', Name: '../x', Folder: '../out', 'Download limit': 'fast' }
  await send(bad)
  await page.locator('#add-error').waitFor()
  const lines = await page.locator('#add-error p').allTextContents()
  for (const [name, value] of Object.entries(bad)) {
    expect(lines.filter((line) => line.startsWith(name))).toHaveLength(1)
    expect(await field(name).inputValue()).toBe(value)
    expect(await field(name).getAttribute('aria-invalid')).toBe('true')
  }
  expect(await page.evaluate('document.activeElement.name')).toBe('checksum')
  expect(await daemon.call('rootget.listDownloads')).toEqual([])
  await shoot('phone-faults')
  await expectFitsPhone(page)

  const limits = { 'Download limit': '2M', 'Upload limit': '1K' }
  await send({ Checksum: sha256(file.data), Name: HOSTILE, Folder: 'isos', ...limits })
  await page.locator('li.download[data-status=complete]').waitFor()
  expectFile(join(daemon.dir, 'isos', HOSTILE), file.data)
  const [{ gid, verified }] = await daemon.call('rootget.listDownloads')
  expect(verified).not.toBe('none')
  expect(await daemon.call('aria2.getOption', gid)).toMatchObject({
    'max-download-limit': '2097152',
    'max-upload-limit': '1024',
  })
  expect(await field('Checksum').inputValue()).toBe('')

  await page.getByLabel(`Select ${HOSTILE}`).tap()
  await expectFitsPhone(page)
  await shoot('phone-selected')
  await page.getByRole('link', { name: HOSTILE }).press('Enter')
  await until(() => page.evaluate('document.activeElement.id === "detail"'))
  await expectFitsPhone(page)
  await page.keyboard.press('Escape')
  await until(async () => (await focused(page)) === HOSTILE)
  await page.keyboard.press('Delete')
  await page.getByRole('dialog').getByText(HOSTILE).waitFor()
  await expectFitsPhone(page)
  await shoot('phone-remove', { fullPage: false })
  expect([await page.locator('img[src=x]').count(), problems]).toEqual([0, []])
})

test('a file that fails its checksum is not called verified', async () => {
  const [daemon, file] = [await startDaemon(), await published(1000)]
  const url = (await file.mirror({ tree: null })).file
  for (const [out, hex] of Object.entries({ right: sha256(file.data), wrong: '0'.repeat(64) }))
    await daemon.call('aria2.addUri', [url], { out, checksum: `sha-256=${hex}` })
  const { page } = await open(`${daemon.url}/#secret=hush`, PHONE)
  expect(await page.locator('li.download[data-status=complete]').innerText()).toContain('Verified as a whole')
  expect(await page.locator('li.download[data-status=error]').innerText()).not.toMatch(/verified/i)
})

test('among 2,000 downloads, keys select and act, and selection and focus outlast a refresh', async () => {
  const [daemon, web] = [await startDaemon(), await mirrorOf({ files: {} })]
  const { body } = await daemon.post(
    Array.from({ length: 2000 }, (_, id) => ({
      id,
      method: 'aria2.addUri',
      params: ['token:hush', [web.urlOf(`part-${id}.bin`)], { pause: 'true' }],
    })),
  )
  const counts = async () => (await daemon.call('rootget.getStatus')).downloads
  const { page, problems, shoot } = await open(`${daemon.url}/#secret=hush`)
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key)
  }
  await page.getByRole('button', { name: 'Resume all' }).focus()
  await press('Tab', 'ArrowDown', 'Space', 'Shift+ArrowDown', 'Shift+ArrowDown')
  await says(page, '3 selected')
  await daemon.call('aria2.changePosition', body[3].result, 10, 'POS_SET')
  await daemon.call('rootget.remove', body[1].result)
  await says(page, '2 selected')
  expect(await focused(page)).toBe('part-3.bin')
  await shoot('many')
  await press('Tab', 'Tab', 'Tab')
  expect(await page.evaluate('document.activeElement.id')).toBe('queue-previous')

  await page.getByRole('button', { name: 'Resume', exact: true }).press('Enter')
  await until(async () => (await counts()).error === 2)
  await page.getByLabel('Filter by state').selectOption('error')
  await says(page, '2 downloads')
  await page.getByLabel('Select all that are shown').press('Space')
  await shoot('failures')
  await page.getByRole('button', { name: 'Retry', exact: true }).press('Enter')
  await says(page, 'Retrying 2 downloads')

  await page.getByLabel('Filter by state').selectOption('')
  await page.getByLabel('Filter by name').fill('PART-19')
  await says(page, '111 downloads')
  await page.getByLabel('Select part-190.bin').click()
  await page.getByLabel('Select part-194.bin').click({ modifiers: ['Shift'] })
  await says(page, '5 selected')
  await press('Escape')
  await page.getByRole('button', { name: 'Next', exact: true }).click()
  await says(page, '101–111 of 111')

  await page.getByLabel('Filter by name').fill('part-1')
  await says(page, '1,110 downloads')
  await page.getByLabel('Select all that are shown').check()
  await page.getByRole('button', { name: 'Select all 1,110' }).click()
  await says(page, '1,110 selected')
  await page.getByRole('button', { name: 'Remove…' }).press('Enter')
  await shoot('remove', { fullPage: false })
  await press('Tab', 'Enter')
  await page.getByText('No download matches').waitFor()
  await until(async () => (await focused(page)) === 'Filter by name')
  expect([await counts(), problems]).toMatchObject([{ paused: 887, error: 2, removed: 0 }, []])
})

test('removing keeps files unless asked, never deletes an edited one, and says so', async () => {
  const names = ['kept', 'deleted', 'edited']
  const web = await mirrorOf({ files: Object.fromEntries(names.map((name) => [name, Buffer.from(name)])) })
  const daemon = await startDaemon()
  for (const name of names)
    await daemon.reaches(await daemon.call('aria2.addUri', [web.urlOf(name)]), 'complete')
  writeFileSync(join(daemon.dir, 'edited'), 'my own words')
  const { page, problems, shoot } = await open(`${daemon.url}/#secret=hush`)
  const dialog = page.getByRole('dialog')
  await page.getByRole('button', { name: 'Remove kept' }).click()
  await dialog.getByText('The files stay on the disk').waitFor()
  await dialog.getByRole('button', { name: 'Remove', exact: true }).click()
  await says(page, '2 downloads')
  expect(await focused(page)).toBe('deleted')

  await page.keyboard.press('Control+a')
  await page.keyboard.press('Delete')
  await dialog.getByLabel('Also delete').check()
  await page.keyboard.press('Escape')
  await page.keyboard.press('Delete')
  expect(await dialog.getByLabel('Also delete').isChecked()).toBe(false)
  expect(await daemon.call('rootget.listDownloads')).toHaveLength(2)
  await dialog.getByLabel('Also delete').check()
  await dialog.getByRole('button', { name: 'Remove and delete' }).click()
  await page.getByRole('alert').getByText('has changed since it was downloaded').waitFor()
  await says(page, '1 selected')
  await shoot('not-removed')
  expect(names.filter((name) => existsSync(join(daemon.dir, name)))).toEqual(['kept', 'edited'])
  expect(problems).toEqual([])
})
