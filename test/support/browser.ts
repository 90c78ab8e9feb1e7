// Debian's Chromium. With SCREENSHOTS=FOLDER, `shoot` saves pictures there.
import { join } from 'node:path'
import { chromium } from 'playwright-core'
import { onTestFinished } from 'vitest'

export async function open(address, options = {}) {
  // It may resolve no name, so it reaches nothing but loopback.
  const args = ['--no-proxy-server', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1']
  const browser = await chromium.launch({ executablePath: '/usr/bin/chromium', args })
  onTestFinished(() => browser.close())
  const page = await browser.newPage({
    viewport: { width: 1280, height: 860 },
    permissions: ['clipboard-read', 'clipboard-write'],
    ...options,
  })
  const problems = []
  page
    .on('pageerror', (error) => problems.push(error.message))
    .on('dialog', (dialog) => problems.push(dialog.message()))
  await page.goto(address, { waitUntil: 'domcontentloaded' })
  const shoot = (name, options = {}) =>
    process.env.SCREENSHOTS &&
    page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true, ...options })
  return { page, problems, shoot }
}
