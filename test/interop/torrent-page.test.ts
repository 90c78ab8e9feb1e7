import { expect, test } from 'vitest'
import { open } from '../support/browser.js'
import { randomData } from '../support/data.js'
import { startDaemon } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { digests, digestsIn, torrentOf } from '../support/torrent-sets.js'
import { KiB, mirrorOf } from '../support/world.js'

test('the page takes a dropped torrent, and downloads the files that are ticked', async () => {
  const wanted = { 'survey/README.txt': randomData(900), 'survey/north/tiles.bin': randomData(700 * KiB) }
  const files = { ...wanted, 'survey/south/<img src=x onerror=alert(1)>.bin': randomData(300 * KiB) }
  const web = await mirrorOf({ files })
  const { bytes } = torrentOf(files, { outer: { 'url-list': web.url } })
  const daemon = await startDaemon({ flags: ['--bt-listen', '127.0.0.1:0'] })
  const { page, problems, shoot } = await open(`${daemon.url}/#secret=hush`)
  await page.locator('#no-downloads').waitFor()
  const dataTransfer = await page.evaluateHandle(
    (content) => {
      const transfer = new DataTransfer()
      transfer.items.add(new File([new Uint8Array(content)], 'survey.torrent'))
      return transfer
    },
    [...bytes],
  )
  await page.dispatchEvent('body', 'drop', { dataTransfer })
  await page.getByLabel('south/').uncheck()
  await page.getByText('2 of 3 files').waitFor()
  await shoot('torrent-choice')
  expect(digestsIn(daemon.dir)).toEqual({})
  await page.getByRole('button', { name: 'Download these' }).click()
  await page.locator('li.download[data-status=complete]').waitFor()
  await until(() => page.getByLabel('south/').isDisabled())
  await shoot('torrent-done')
  expect(digestsIn(daemon.dir)).toEqual(digests(wanted))
  expect(problems).toEqual([])
})
