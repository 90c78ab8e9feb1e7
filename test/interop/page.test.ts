// The daemon's page in Chromium.
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { publish } from '../../src/index.js'
import { open } from '../support/browser.js'
import { sha256 } from '../support/data.js'
import { startDaemon } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { expectFile, MiB, newClient, published } from '../support/world.js'

const HOSTILE = '<img src=x onerror=alert(1)>'

test('it logs in, adds by keyboard and by Metalink, shows names as text, and copies a link', async () => {
  const [daemon, file, other] = [
    await startDaemon(),
    await published(MiB, { name: HOSTILE }),
    await published(2 * MiB),
  ]
  const { page, problems, shoot } = await open(daemon.url)
  await page.getByLabel('RPC secret').fill('wrong')
  await page.keyboard.press('Enter')
  await page.getByText('refuses that secret').waitFor()
  await page.goto(JSON.parse((await daemon.cli('daemon', 'status', '--json')).stdout).page)
  await page.getByText('Nothing is downloading yet').waitFor()
  expect(page.url()).not.toContain('hush')

  await page.getByLabel('Link to download').focus()
  await page.keyboard.insertText(`${file.link} ${(await file.mirror()).file}`)
  await page.keyboard.press('Enter')
  await page.locator('#downloads').getByText(HOSTILE).waitFor()
  await page
    .locator('#metalink')
    .setInputFiles(
      (await publish(other.path, { metalink: true, mirrors: [(await other.mirror()).url] })).metalinkPath,
    )
  await until(async () => (await daemon.call('rootget.getStatus')).holdings === 2)
  expectFile(join(daemon.dir, 'f.bin'), other.data)

  await page.getByRole('link', { name: /Holdings/ }).press('Enter')
  const row = page.locator('#holdings li', { hasText: HOSTILE })
  await row.getByRole('button', { name: /copy/i }).press('Enter')
  expect(await until(() => page.evaluate('navigator.clipboard.readText()'))).toContain(`xt=${file.urn}`)
  await shoot('holdings')
  expect([await page.locator('img[src=x]').count(), problems]).toEqual([0, []])
})

test('it shows a live download by source, in light and dark, on a desktop and a phone', async () => {
  const [daemon, file] = [
    await startDaemon({ flags: ['-j', '2'] }),
    await published(192 * MiB, { name: 'debian-13.1.0-amd64-netinst.iso' }),
  ]
  const [weights, set] = [
    await published(3 * MiB, { name: 'model-00001-of-00004.safetensors' }),
    await published(MiB, { name: 'images-train.tar' }),
  ]
  const mirrors = [
    await file.mirror({ rate: 3 * MiB }),
    await file.mirror({ rate: MiB }),
    await file.mirror({ lie: true }),
  ]
  const seeding = await newClient({ uploadLimit: 2 * MiB }).seed(file.path)
  await daemon.reaches(
    await daemon.call('aria2.addUri', [(await weights.mirror()).file], {
      checksum: `sha-256=${sha256(weights.data)}`,
    }),
    'complete',
  )
  await daemon.call('aria2.addUri', [set.link, (await set.mirror()).file], { pause: 'true' })
  const gid = await daemon.call('aria2.addUri', [seeding.link(), ...mirrors.map((mirror) => mirror.file)])
  const { page, problems, shoot } = await open(`${daemon.url}/#secret=hush`)
  await page.locator('#downloads').getByText(file.name).click()
  await page.locator('#detail').getByText('it sent bad bytes').first().waitFor()
  await until(
    async () =>
      (await daemon.call('rootget.getDownload', gid)).completedBytes >
      (process.env.SCREENSHOTS ? 110 : 20) * MiB,
  )
  const colours = (selector) =>
    page.$$eval(selector, (all) => new Set(all.map((each) => getComputedStyle(each).backgroundColor)).size)
  await until(async () => (await colours('#detail .map > *')) >= 4, 'three sources and the missing cells')
  await shoot('page', { clip: { x: 0, y: 0, width: 1280, height: 856 } })
  const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor')
  const light = await background()
  await page.emulateMedia({ colorScheme: 'dark' })
  expect(await background()).not.toBe(light)
  await page.setViewportSize({ width: 375, height: 740 })
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(375)
  await shoot('phone')
  await page.locator('#detail').getByText('Queue').press('Enter')
  await page.locator('#downloads').getByRole('button', { name: /pause/i }).press('Enter')
  await daemon.reaches(gid, 'paused')
  expect(problems).toEqual([])
})

test('its form sends any option of the table, and it says what is served', async () => {
  const [daemon, file] = [await startDaemon(), await published(MiB)]
  const { page, problems, shoot } = await open(`${daemon.url}/#secret=hush`)
  await page.getByText('Options', { exact: true }).click()
  const field = (name) => page.locator('#options label', { has: page.getByText(name, { exact: true }) })
  await field('out').locator('input').fill('chosen')
  await field('checksum')
    .locator('textarea')
    .fill(`sha-256=${sha256(file.data)}`)
  await field('repair').locator('select').selectOption('true')
  await page.getByText('Options (3 set)').waitFor()
  await shoot('options', { fullPage: true })
  await page.getByLabel('Link to download').fill((await file.mirror()).file)
  await page.keyboard.press('Enter')
  await page.locator('#serving').getByText(`1 file (1 MiB) in ${daemon.dir}`).waitFor()
  await page.locator('#serving').getByText(daemon.addresses[0]).waitFor()
  expect(await daemon.call('rootget.listDownloads')).toMatchObject([{ name: 'chosen', verified: 'whole' }])
  expect([await field('checksum').locator('textarea').inputValue(), problems]).toEqual(['', []])
})
