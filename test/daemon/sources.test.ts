import { statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { launchDaemon } from '../support/daemon.js'
import { randomData } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { ftpServer } from '../support/ftp.js'
import { until } from '../support/process.js'
import { expectFile } from '../support/world.js'

test('RPC takes FTP, its login and the options for dates, and sets no limit that was not given', async () => {
  const data = randomData(50_000)
  const server = await ftpServer({ files: { f: data }, login: 'ann:plum' })
  const daemon = await launchDaemon(tempFolder(), tempFolder())
  onTestFinished(async () => void (await daemon.stop()))
  async function add() {
    const options = {
      'ftp-user': 'ann',
      'ftp-passwd': 'plum',
      'remote-time': 'true',
      'conditional-get': 'true',
    }
    const gid = await daemon.call('aria2.addUri', [server.urlOf('f')], options)
    await until(async () => (await daemon.call('aria2.tellStatus', gid)).status === 'complete')
    return daemon.call('aria2.getOption', gid)
  }
  const options = await add()
  expect([options['max-tries'], options.timeout, options.seed]).toEqual([undefined, undefined, 'false'])
  expectFile(join(daemon.dir, 'f'), data)
  expect(statSync(join(daemon.dir, 'f')).mtime.getUTCFullYear()).toBe(2024)
  expect(await daemon.call('aria2.getGlobalOption')).toMatchObject({ 'max-tries': '5', timeout: '10' })
  await daemon.call('aria2.changeGlobalOption', { 'max-tries': '5' })
  expect((await add())['max-tries']).toBe('5')
  expect(server.commands.filter((line) => line.startsWith('RETR'))).toHaveLength(1)
})
