// The command in scripts: nohup, ulimit, devices and named pipes.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { deferred } from '../../src/util/async.js'
import { randomData } from '../support/data.js'
import { rootget, start, startRootget, tempFolder } from '../support/fixtures.js'
import { CLI, until } from '../support/process.js'
import { expectFile, MiB, mirrorOf, published } from '../support/world.js'

const DATA = randomData(MiB)
const onLinux = test.runIf(process.platform === 'linux')

test('a download with no terminal outlives a hang-up, and -o folder/ keeps its name', async () => {
  const hungUp = deferred()
  const mirror = await mirrorOf({
    files: { f: DATA },
    handler: ({ serve }) => hungUp.promise.then(() => serve()),
  })
  const cwd = tempFolder()
  const running = startRootget(['get', `${mirror.urlOf('f')}?k=1`, '-o', 'new/', '--referer=*'], { cwd })
  await until(() => mirror.requests.length > 0)
  running.child.kill('SIGHUP')
  hungUp.resolve()
  expect((await running.exited).code).toBe(0)
  expectFile(join(cwd, 'new/f'), DATA)
  expect(mirror.requests[0].headers.referer).toBe(mirror.urlOf('f'))
})

onLinux('a named pipe and a device are written to and stay, and a failed write is the cause', async () => {
  const [mirror, cwd] = [await mirrorOf({ files: { f: DATA } }), tempFolder()]
  execFileSync('mkfifo', ['whole', 'cut'], { cwd })
  const get = (out: string, ...more: string[]) =>
    rootget(['get', mirror.urlOf('f'), '-o', out, ...more], { cwd })
  const [whole, cut, discarded, wrong, read] = await Promise.all([
    ...['whole', 'cut', '/dev/null'].map((out) => get(out)),
    get('/dev/null', '--checksum', '0'.repeat(64)),
    start('cat', ['whole'], { cwd }).exited,
    start('head', ['-c1', 'cut'], { cwd }).exited,
  ])
  expect([whole, cut, discarded, wrong].map(({ code }) => code)).toEqual([0, 17, 0, 32])
  expect(cut.stderr).toContain('its reader has closed it')
  expect([read.bytes.equals(DATA), statSync(join(cwd, 'whole')).isFIFO(), readdirSync(cwd)]).toEqual([
    true,
    true,
    ['cut', 'whole'],
  ])
})

onLinux('under a low ulimit -v a large file is hashed with no worker', async () => {
  const file = await published(20 * MiB)
  const args = ['-c', 'ulimit -v 1200000 && exec "$@"', 'sh', process.execPath, CLI, 'hash', file.path]
  expect(await start('sh', args).exited).toMatchObject({ code: 0, stdout: `${file.urn}  ${file.path}\n` })
})

test('one signal ends a download whose reader has stopped reading', async () => {
  const mirror = await mirrorOf({ files: { f: DATA } })
  const { child } = startRootget(['get', mirror.urlOf('f'), '-o', '-'])
  child.stdout.removeAllListeners('data').pause()
  await until(() => child.stdout.readableLength > 0)
  child.kill('SIGTERM')
  expect(await once(child, 'exit')).toEqual([7, null])
  child.stdout.resume()
})

onLinux('under ulimit -v the command hashes with WebAssembly, and the library names the cap', async () => {
  const file = await published(5000, { scheme: 'tiger' })
  const capped = (...args: string[]) =>
    start('sh', ['-c', 'ulimit -v 8000000 && exec "$@"', 'sh', process.execPath, ...args]).exited
  const script = `await (await import(process.argv[1])).publish(process.argv[2], { scheme: 'tiger' })`
  const [command, library] = await Promise.all([
    capped(CLI, 'hash', '--scheme', 'tiger', file.path, 'missing'),
    capped('--input-type=module', '-e', script, join(CLI, '../index.js'), file.path),
  ])
  expect([command.code, command.stdout]).toEqual([3, `${file.urn}  ${file.path}\n`])
  // Newer releases of Node make do with less by themselves.
  expect(library.code === 0 || library.stderr.includes('ulimit -v 8000000')).toBe(true)
})
