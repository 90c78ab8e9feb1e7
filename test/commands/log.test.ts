// --log and --log-level.
import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { listenToLog, log } from '../../src/util/debug-log.js'
import { rootget, startDaemon, tempFolder } from '../support/fixtures.js'
import { LOOPBACK, published } from '../support/world.js'

const SECRET = 'opensesame'
const withSecrets = (url) => `${url.replace('//', `//me:${SECRET}@`)}?token=${SECRET}`

function expectPrivate(path: string): string {
  const text = readFileSync(path, 'utf8')
  expect(statSync(path).mode & 0o777).toBe(0o600)
  for (const form of [SECRET, btoa(`me:${SECRET}`), 'hush']) expect(text).not.toContain(form)
  return text
}

test.each([
  [`GET http://me:${SECRET}@h/f?sig=${SECRET} failed`, 'GET http://***@h/f?*** failed'],
  [`http://127.0.0.1:6800/#secret=${SECRET}`, 'http://127.0.0.1:6800/#***'],
  [
    `magnet:?dn=a&ws=${encodeURIComponent(`https://me:${SECRET}@h/f?k=${SECRET}`)}&xl=1`,
    'magnet:?dn=a&ws=https%3A%2F%2F***%40h%2Ff%3F***&xl=1',
  ],
  [`Cookie: a=${SECRET}\nAuthorization: Bearer ${SECRET}`, 'Cookie: ***\\u000aAuthorization: ***'],
])('an entry of %j is masked', (text, masked) => {
  const heard = []
  onTestFinished(listenToLog('debug', (_level, _topic, line) => heard.push(line)))
  log('info', 'test', () => text)
  expect(heard).toEqual([masked])
})

test('get adds to a private file, at the level asked for, with no secret in it', async () => {
  const [mirror, cwd] = [await (await published(1000)).mirror(), tempFolder()]
  const flags = [
    '-q',
    '--log',
    'log',
    '--http-user=me',
    `--http-passwd=${SECRET}`,
    `--header=Cookie: ${SECRET}`,
  ]
  expect((await rootget(['get', withSecrets(mirror.file), ...flags], { cwd })).code).toBe(0)
  const first = expectPrivate(join(cwd, 'log'))
  expect(first).toMatch(/^\d{4}-\S+ \[INFO\] start: rootget [^]*\[NOTICE\] message: .*f\.bin/)
  expect(first).toMatch(/request: GET \S+ .*Cookie: \*\*\*[^]*reply: 200 [^]*download: .*is complete/)
  await rootget(['get', withSecrets(mirror.urlOf('gone')), ...flags, '--log-level=error'], { cwd })
  const added = expectPrivate(join(cwd, 'log')).replace(first, '')
  expect(added).toMatch(/^(\S+ \[ERROR\] .*\n)+$/)
})

test('seed and follow log too, and "-" is standard output', async () => {
  const { path } = await published(1000)
  const shared = ['--log', '-', '--listen', LOOPBACK, '--state', tempFolder()]
  expect((await rootget(['seed', path, '--seed-time=0', ...shared])).stdout).toMatch(
    /\[NOTICE\] message: serving 1 file/,
  )
  expect((await rootget(['follow', 'x', '-d', tempFolder(), ...shared])).stdout).toMatch(
    /\[ERROR\] message: /,
  )
})

test.each([
  [['--log', 'no/such/log'], 3, 'cannot write the log'],
  [['--log', '-', '-o', '-'], 28, 'cannot both go to standard output'],
  [['--log-level', 'loud'], 28, 'debug, info, notice, warn, error'],
])('get %j fails with %i', async (flags, code, words) => {
  expect(await rootget(['get', 'http://127.0.0.1:1/f', ...flags], { cwd: tempFolder() })).toMatchObject({
    code,
    stderr: expect.stringContaining(words),
  })
})

test("the daemon's --log holds its own entries, and daemon.log stays as it is", async () => {
  const [mirror, path] = [await (await published(1000)).mirror(), join(tempFolder(), 'log')]
  const daemon = await startDaemon({ flags: ['--log', path] })
  const options = { header: `Cookie: ${SECRET}` }
  await daemon.reaches(
    await daemon.call('aria2.addUri', [withSecrets(mirror.urlOf('gone'))], options),
    'error',
  )
  await daemon.stop()
  expect(expectPrivate(path)).toMatch(/\[NOTICE\] daemon: started[^]*\[WARN\] daemon: download error/)
  const own = expectPrivate(join(daemon.state, 'daemon/daemon.log')).trim().split('\n')
  expect(new Set(own.map((line) => JSON.parse(line).level))).toEqual(new Set(['info', 'warn']))
})
