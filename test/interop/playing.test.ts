// Served files, opened in Chromium.
import { expect, test } from 'vitest'
import { open } from '../support/browser.js'
import { startDaemon } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { MiB, published } from '../support/world.js'

/** Silence, as 16-bit stereo at 48 kHz. Browsers play it in the same element as a film. */
function recording(seconds) {
  const data = Buffer.alloc(44 + seconds * 192_000)
  data.write('RIFF....WAVEfmt ')
  const fields = {
    4: data.length - 8,
    16: 16,
    20: 0x2_0001,
    24: 48_000,
    28: 192_000,
    32: 0x10_0004,
    40: data.length - 44,
  }
  for (const [offset, value] of Object.entries(fields)) data.writeUInt32LE(value, Number(offset))
  data.write('data', 36)
  return data
}

async function downloading(file) {
  const [daemon, mirror] = [await startDaemon(), await file.mirror({ rate: MiB })]
  const gid = await daemon.call('aria2.addUri', [file.link, mirror.file])
  const view = () => daemon.call('rootget.getDownload', gid)
  await until(async () => (await view()).completedBytes > 0)
  return { daemon, view, address: daemon.url + (await view()).streamPath }
}

const ways = {
  'on the page': async ({ daemon }) => {
    const { page } = await open(`${daemon.url}/#secret=hush`)
    await page.locator('#downloads').getByText('talk.wav').click()
    await page.getByRole('button', { name: 'Play' }).click()
    return page
  },
  'at its own address': async ({ address }) => (await open(address)).page,
}

test.each(Object.keys(ways))('a recording is played and sought %s while it downloads', async (way) => {
  const download = await downloading(await published(recording(600), { name: 'talk.wav' }))
  const page = await ways[way](download)
  const player = (code) =>
    page.evaluate(`{ const player = document.querySelector('video'); player && (${code}) }`)
  expect(await until(() => player('player.duration'), 'the player to read its length')).toBe(600)
  await player('player.muted = true, player.currentTime = 550, player.play()')
  await until(() => player('player.currentTime > 550.2'), 'it to play on from there')
  expect((await download.view()).completedBytes).toBeLessThan(550 * 192_000)
})

test.each(['page.html', 'picture.svg'])(
  "%s runs no script, and has no part in the page's origin",
  async (name) => {
    const text = '<svg xmlns="http://www.w3.org/2000/svg"><script>window.ran = true</script></svg>'
    const { page } = await open((await downloading(await published(Buffer.from(text), { name }))).address)
    const seen = await page.evaluate(
      '[document.querySelectorAll("script").length, "ran" in window, window.origin]',
    )
    expect(seen).toEqual([1, false, 'null'])
  },
)
