// The command under the name aria2c.
import { spawn } from 'node:child_process'
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { progressLine, shortSize } from '../../src/commands/aria2c/formats.js'
import { standIn } from '../support/aria2c.js'
import { randomData } from '../support/data.js'
import { until } from '../support/process.js'
import { expectFile, MiB, mirrorOf } from '../support/world.js'

const DATA = randomData(5000)

const hooksRun = (home: string, count: number) =>
  until(() => {
    const lines =
      existsSync(join(home, 'hooks')) && readFileSync(join(home, 'hooks'), 'utf8').trim().split('\n')
    return lines && lines.length >= count && lines.sort()
  })

test('it reads aria2.conf, renames, runs hooks with no shell, and saves what failed for the next run', async () => {
  const files: Record<string, Buffer> = { 'a;b $(c).bin': DATA }
  const [mirror, { run, hook, home, cwd }] = [await mirrorOf({ files }), standIn()]
  mkdirSync(join(home, '.aria2'))
  writeFileSync(
    join(home, '.aria2/aria2.conf'),
    'dir=${HOME}/in\nsplit=8\nseed-ratio=1.0\nnonsense=1\nheader=X-A: 1\n',
  )
  mkdirSync(join(home, 'in'))
  writeFileSync(join(home, 'in/a;b $(c).bin'), 'mine')
  const urls = [mirror.urlOf('a;b $(c).bin'), mirror.urlOf('late')]
  const { code, stdout } = await run([
    '-Z',
    ...urls,
    '--save-session=s',
    '--header=X-B: 2',
    hook('complete'),
    hook('stop'),
  ])
  const renamed = join(home, 'in/a;b $(c).1.bin')
  expect(code).toBe(3)
  expect(stdout).toMatch(/\[WARN\] Unknown option in .*: nonsense/)
  expect(stdout).toMatch(/^[\da-f]{6}\|ERR \| +0B\/s\|http.*late\n[\da-f]{6}\|OK {2}\|.{9}\/s\|.*\.1\.bin$/m)
  expectFile(renamed, DATA)
  expect(mirror.requests[0].headers).toMatchObject({ 'user-agent': 'aria2/1.36.0', 'x-a': '1', 'x-b': '2' })
  const [complete, stop] = (await hooksRun(home, 2)).map((line) => line.split('|'))
  expect([complete, stop[0]]).toEqual([
    ['complete', expect.stringMatching(/^[\da-f]{16}$/), '1', renamed],
    'stop',
  ])
  expect(statSync(join(cwd, 's')).mode & 0o777).toBe(0o600)

  files.late = DATA
  const again = await run(['-i', 's', '--save-session=s'])
  expect([again.code, again.stdout]).toEqual([0, expect.stringContaining(`${stop[1].slice(0, 6)}|OK`)])
  expect(mirror.requests.at(-1).headers).toMatchObject({ 'x-a': '1', 'x-b': '2' })
  expect([readdirSync(join(home, 'in')).length, readFileSync(join(cwd, 's'), 'utf8')]).toEqual([3, ''])
})

test('a dry run of a parameterized URL writes nothing, and a list cannot set a hook', async () => {
  const [mirror, { run, cwd }] = [await mirrorOf({ files: { f1: DATA, f2: Buffer.alloc(0) } }), standIn()]
  const [dry, listed, version] = await Promise.all([
    run(['--dry-run', '-PZ', `${mirror.url}f[1-3]`]),
    run(['-i-'], `${mirror.urlOf('f1')}\n on-download-start=true\n`),
    run(['-v']),
  ])
  expect([dry.code, dry.stdout.match(/\|(OK|ERR)/g), readdirSync(cwd)]).toEqual([
    3,
    ['|ERR', '|OK', '|OK'],
    [],
  ])
  expect([listed.code, listed.stderr]).toEqual([28, expect.stringContaining('runs no commands')])
  expect(version.stdout).toMatch(/^aria2 version 1\.36\.0\nThis is rootget/)
})

test('it shows progress, and a signal leaves the running and the waiting in the session', async () => {
  const [mirror, { launch, cwd }] = [await mirrorOf({ files: { f: randomData(4 * MiB) } }), standIn()]
  const running = launch([
    '-Zj1',
    '--max-download-limit=50K',
    '--save-session=s',
    mirror.urlOf('f'),
    mirror.urlOf('g'),
  ])
  await running.line(/^\[#[\da-f]{6} \S+B\/4\.0MiB\(\d+%\) CN:1 DL:\d+KiB ETA:\S+\]$/)
  const { code, stdout } = await running.stop()
  expect([code, stdout]).toEqual([7, expect.stringContaining('|INPR|')])
  expect(readFileSync(join(cwd, 's'), 'utf8').match(/^http.*/gm)).toEqual([
    mirror.urlOf('f'),
    mirror.urlOf('g'),
  ])
})

test('sizes and the line for several downloads are in the form that wrappers parse', () => {
  expect([1023, 1024, 921 * 1024, 922 * 1024, 10 * MiB, 2 ** 41].map(shortSize)).toEqual(
    '1023B 1.0KiB 921KiB 0.9MiB 10MiB 2048GiB'.split(' '),
  )
  const item = { gid: '0123456789abcdef', uri: '', size: 4096, completedBytes: 1024, speed: 512 }
  expect(progressLine(Array(6).fill(item), shortSize)).toBe(
    `[DL:3.0KiB]${'[#012345 1.0KiB/4.0KiB(25%)]'.repeat(5)}(+1)`,
  )
})

test('with RPC it loads and saves a session, runs hooks, and keeps callers from its own files', async () => {
  const [mirror, { serve, hook, home, cwd }] = [await mirrorOf({ files: { f: DATA } }), standIn()]
  const gid = '00c0ffee00c0ffee'
  writeFileSync(join(cwd, 's'), `${mirror.urlOf('f')}\t\n gid=${gid}\n pause=true\n dir=~/elsewhere\n`)
  const { call, exited } = await serve([
    '--rpc-secret=hush',
    '-is',
    '--save-session=s',
    hook('start'),
    hook('complete'),
  ])
  for (const options of [
    { 'on-download-complete': 'x' },
    { 'save-session': 'x' },
    { dir: home },
    { checksum: join(cwd, 's') },
    { out: 's', 'allow-overwrite': 'true' },
  ])
    await expect(call('aria2.addUri', [mirror.urlOf('f')], options)).rejects.toThrow(
      /refused|outside|local files|session file/,
    )
  const paused = await call('aria2.addUri', [`${mirror.url}{g,h}`], {
    pause: 'true',
    'parameterized-uri': 'true',
  })
  await call('aria2.saveSession')
  expect(readFileSync(join(cwd, 's'), 'utf8').match(/(?<=gid=).*/g)).toEqual([gid, paused])
  await call('aria2.unpause', gid)
  expect(await hooksRun(home, 2)).toEqual([`complete|${gid}|1|${home}/elsewhere/f`, `start|${gid}|1|`])
  expect(await call('rootget.getStatus')).toMatchObject({ serving: { enabled: false } })
  await call('aria2.shutdown')
  expect((await exited).code).toBe(0)
  expect(readFileSync(join(cwd, 's'), 'utf8')).toMatch(/^http\S+g\thttp\S+h\n gid=[^]* pause=true\n/)
  expect(readdirSync(home).filter((name) => name.startsWith('rootget'))).toEqual([])
})

test('with no secret it listens on loopback, and neither hears nor serves a web page', async () => {
  const { url, listening, stdout } = await standIn().serve(['--rpc-listen-all', '--rpc-allow-origin-all'])
  const body = JSON.stringify({ id: 1, method: 'aria2.getVersion' })
  const post = (headers = {}) => fetch(`${url}/jsonrpc`, { method: 'POST', body, headers })
  expect(listening).toContain('of 127.0.0.1')
  expect((await (await post()).json()).result.version).toBe('1.36.0')
  const replies = await Promise.all([
    post({ origin: 'chrome-extension://abc' }),
    post({ origin: 'http://page.test' }),
    post({ origin: url }),
    fetch(`${url}/jsonrpc?id=1&method=aria2.getVersion`),
    fetch(url),
  ])
  expect(replies.map(({ status }) => status)).toEqual([200, 403, 403, 403, 403])
  await until(() => stdout().includes('--rpc-secret and --rpc-allow-origin http://page.test'))
})

test('-D returns at once or with the error, and the download goes on', async () => {
  const [mirror, { run, hook, home, cwd }] = [await mirrorOf({ files: { f: DATA } }), standIn()]
  const watched = spawn(process.execPath, ['-e', 'process.stdin.resume()'])
  // The process in the background ends with this one, whatever happens to the test.
  onTestFinished(() => void watched.kill())
  const [good, bad] = await Promise.all([
    run(['-D', '-i-', `--stop-with-process=${watched.pid}`, hook('complete')], mirror.urlOf('f')),
    run(['-D', '-i', 'missing']),
  ])
  expect([good.code, good.stdout, bad.code, bad.stderr]).toEqual([
    0,
    '',
    3,
    expect.stringContaining('cannot read missing'),
  ])
  await hooksRun(home, 1)
  expectFile(join(cwd, 'f'), DATA)
})

test('a rename is announced, -o is ignored with -i, and hooks get paths as aria2 gives them', async () => {
  const [mirror, { run, hook, home, cwd }] = [await mirrorOf({ files: { f: DATA } }), standIn()]
  mkdirSync(join(cwd, 'in'))
  writeFileSync(join(cwd, 'in/f'), 'mine')
  const list = `${mirror.urlOf('f')}\n${mirror.urlOf('gone')}\n${mirror.urlOf('gone')}\n out=named\n`
  const { stdout } = await run(['-i-', '-oother', '-din', hook('complete'), hook('error')], list)
  expect(stdout).toMatch(/\[NOTICE\] File already exists\. Renamed to .*in\/f\.1\.$/m)
  const paths = (await hooksRun(home, 3)).map((line) => line.replace(/\|.*\|/, ' '))
  expect(paths.sort()).toEqual(['complete in/f.1', 'error ', 'error in/named'])
})
