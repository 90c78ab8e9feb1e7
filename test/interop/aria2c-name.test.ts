// Real programs that call aria2c, with rootget first on the PATH under that name; and the real aria2c beside it.
import { once } from 'node:events'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import Aria2 from 'aria2'
import { expect, onTestFinished, test } from 'vitest'
import { standIn } from '../support/aria2c.js'
import { randomData } from '../support/data.js'
import { start, tempFolder } from '../support/fixtures.js'
import { metalinkOf } from '../support/metalink.js'
import { expectFile, MiB, mirrorOf } from '../support/world.js'

const DATA = randomData(3 * MiB)
const REAL = ['--no-conf', '--enable-dht=false', '--enable-color=false']

async function ytDlp(url: string) {
  const { cwd, env, home } = standIn()
  const log = join(home, 'log')
  const args = [
    '--ignore-config',
    '--no-cache-dir',
    '--fixup=never',
    '--downloader=aria2c',
    `--downloader-args=aria2c:--log=${log}`,
    '-o',
    'saved/video.mp4',
    url,
  ]
  const { code, stderr } = await start('/usr/bin/yt-dlp', args, { cwd, env }).exited
  expect(code, stderr).toBe(0)
  expect(readFileSync(log, 'utf8')).toMatch(/rootget \S+ aria2c/)
  expect(readdirSync(join(cwd, 'saved'))).toEqual(['video.mp4'])
  return join(cwd, 'saved/video.mp4')
}

test('yt-dlp fetches a video', async () => {
  const mirror = await mirrorOf({ files: { 'v.mp4': DATA }, headers: { 'content-type': 'video/mp4' } })
  expectFile(await ytDlp(mirror.urlOf('v.mp4')), DATA)
})

test('yt-dlp fetches the fragments of a stream', async () => {
  const parts = [0, 1, 2].map((n) => [`${n}.ts`, DATA.subarray(n * MiB, (n + 1) * MiB)] as const)
  const playlist = `#EXTM3U\n#EXT-X-TARGETDURATION:1\n${parts.map(([name]) => `#EXTINF:1,\n${name}\n`).join('')}#EXT-X-ENDLIST\n`
  const mirror = await mirrorOf({ files: { ...Object.fromEntries(parts), 'v.m3u8': Buffer.from(playlist) } })
  expectFile(await ytDlp(mirror.urlOf('v.m3u8')), DATA)
})

test.each([[''], ['hush']])(
  'the npm client downloads and is notified, with the secret "%s"',
  async (secret) => {
    const [mirror, { serve, cwd }] = [await mirrorOf({ files: { f: DATA } }), standIn()]
    const { port, exited } = await serve(secret ? [`--rpc-secret=${secret}`] : [])
    const client = new Aria2({ host: '127.0.0.1', port, secret })
    expect(await client.call('getVersion')).toMatchObject({ version: '1.36.0' })
    await client.open()
    onTestFinished(() => client.socket.terminate())
    const completed = once(client, 'onDownloadComplete')
    const gid = await client.call('addUri', [mirror.urlOf('f')], { out: 'g', split: '4' })
    expect(await completed).toEqual([[{ gid }]])
    expectFile(join(cwd, 'g'), DATA)
    expect(await client.call('shutdown')).toBe('OK')
    expect((await exited).code).toBe(0)
  },
)

const PYTHON = `
import json, sys, time, xmlrpc.client as x
server, token = x.ServerProxy(sys.argv[1]), 'token:hush'
gids = [server.aria2.addUri(token, [sys.argv[2]], {'out': 'é & <b>', 'header': ['X-A: 1']}, 0)]
gids += server.aria2.addMetalink(token, x.Binary(sys.argv[3].encode()))
while any(server.aria2.tellStatus(token, gid)['status'] in ('waiting', 'active') for gid in gids): time.sleep(0.05)
calls = x.MultiCall(server)
calls.aria2.tellStatus(token, gids[0], ['status', 'files'])
calls.aria2.getVersion('token:wrong')
results = calls()
try: results[1]
except x.Fault as fault: print(json.dumps([results[0], fault.faultCode, fault.faultString]))
`

test("Python's xmlrpc.client adds downloads, and reads results and faults", async () => {
  const [mirror, { serve, cwd }] = [await mirrorOf({ files: { f: DATA } }), standIn()]
  const { url } = await serve(['--rpc-secret=hush'])
  const args = ['-c', PYTHON, `${url}/rpc`, mirror.urlOf('f'), metalinkOf(mirror.urlOf('f'), ['m'])]
  const { stdout, stderr } = await start('/usr/bin/python3', args).exited
  expect(stderr).toBe('')
  expect(JSON.parse(stdout)).toMatchObject([
    { status: 'complete', files: [{ path: join(cwd, 'é & <b>') }] },
    1,
    'Unauthorized',
  ])
  for (const name of ['é & <b>', 'm']) expectFile(join(cwd, name), DATA)
})

test.each([
  ['a name that is taken', ['URL/f.bin']],
  ['no renaming', ['URL/f.bin', '--auto-file-renaming=false', '--download-result=hide']],
  ['a missing file', ['URL/gone', '--download-result=full']],
  ['a pattern', ['-P', '-Z', '-j1', 'URL/{g}[08-10:2]']],
  ['a dry run', ['--dry-run', 'URL/g08']],
  ['an empty list', ['-i', '/dev/null']],
  ['an unknown option', ['--nonsense']],
  ['no target', []],
])("%s ends with the real aria2c's exit code, files and table", async (_, words) => {
  const mirror = await mirrorOf({ files: { 'f.bin': DATA, g08: DATA, g10: DATA } })
  const args = [...REAL, ...words.map((word) => word.replace('URL/', mirror.url))]
  const { cwd: ours, env } = standIn()
  async function outcomeOf(program: string, cwd: string) {
    writeFileSync(join(cwd, 'f.bin'), 'mine')
    const { code, stdout } = await start(program, args, { cwd, env }).exited
    const table = /Download Results:[^]*Status Legend:\n.*/.exec(stdout)?.[0] ?? ''
    const plain = table.replaceAll(cwd, '').replace(/^[\da-f]{6}(\|.{4}\|).{11}/gm, '$1')
    return { code, files: readdirSync(cwd), plain }
  }
  expect(await outcomeOf('aria2c', ours)).toEqual(await outcomeOf('/usr/bin/aria2c', tempFolder()))
})

test("each reads the other's session file", async () => {
  for (const [first, second] of [
    ['aria2c', '/usr/bin/aria2c'],
    ['/usr/bin/aria2c', 'aria2c'],
  ]) {
    const files: Record<string, Buffer> = {}
    const [mirror, { cwd, env }] = [await mirrorOf({ files }), standIn()]
    const run = async (program: string, ...args: string[]) =>
      (await start(program, [...REAL, ...args], { cwd, env }).exited).code
    expect(
      await run(
        first,
        mirror.urlOf('f'),
        '-d',
        'd',
        '-o',
        'g',
        '-x2',
        '-s2',
        '--header=X-A: 1',
        '--save-session=s.gz',
      ),
    ).toBe(3)
    files.f = DATA
    expect(await run(second, '-i', 's.gz')).toBe(0)
    expectFile(join(cwd, 'd/g'), DATA)
    expect(mirror.requests.at(-1).headers['x-a']).toBe('1')
  }
})
