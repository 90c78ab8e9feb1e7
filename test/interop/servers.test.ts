// nginx, tinyproxy, curl and aria2c, all on loopback.
import { readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { publish } from '../../src/index.js'
import { rootget, start, startRootget, tempFolder } from '../support/fixtures.js'
import { freePort, startNginx } from '../support/nginx.js'
import { until } from '../support/process.js'
import { expectFile, fetched, LOOPBACK, MiB, published } from '../support/world.js'

async function nginxOf(file, options = {}) {
  const nginx = await startNginx({ root: dirname(file.path), ...options })
  onTestFinished(() => nginx.close())
  return { ...nginx, file: nginx.url + file.name }
}

test.each(['tiger', 'fuchsia'])(
  'a real file comes from nginx, a liar and a seed process together, in %s',
  async (scheme) => {
    const file = await published(readFileSync(process.execPath), { scheme })
    const [nginx, liar, cwd] = [
      await nginxOf(file, { server: 'limit_rate 4m; limit_rate_after 0; sendfile_max_chunk 64k;' }),
      await file.mirror({ lie: true }),
      tempFolder(),
    ]
    const link = await startRootget(['seed', file.path, '--scheme', scheme, '--listen', LOOPBACK]).line(
      /^magnet/,
    )
    const { stdout, stderr } = await rootget(
      ['get', link, liar.file, nginx.file, '--json', '--download-limit', '20M', '--listen', LOOPBACK],
      { cwd },
    )
    expectFile(join(cwd, file.name), file.data)
    expect(JSON.parse(stdout).sources.map(({ state, bytes }) => [state, bytes > 0])).toEqual([
      ['lied', false],
      ['idle', true],
      ['idle', true],
    ])
    expect(stderr).toContain(`${liar.file}  lied: it sent bad bytes`)
  },
)

test("curl and aria2c download from a downloader's gateway, after its source has stopped", async () => {
  const file = await published(20 * MiB)
  const [origin, cwd] = [await file.mirror(), tempFolder()]
  const b = startRootget(
    ['get', file.link, origin.file, '--seed', '--http', '127.0.0.1:0', '--listen', LOOPBACK],
    { cwd },
  )
  const url = new URL(await b.line(/^magnet/)).searchParams.get('ws')
  await b.line(/^urn/)
  await origin.close()
  expect((await start('curl', ['-sSf', '-o', 'curl.bin', url], { cwd }).exited).code).toBe(0)
  expect(
    (await start('aria2c', ['--no-conf', '-q', '-x4', '-k1M', '-o', 'aria2.bin', url], { cwd }).exited).code,
  ).toBe(0)
  for (const name of ['curl.bin', 'aria2.bin']) expectFile(join(cwd, name), file.data)
})

test('aria2c downloads from our Metalink, and checks its hashes', async () => {
  const file = await published(5 * MiB + 1, { name: 'a b.bin' })
  const aria2c = async (mirror) => {
    const { metalinkPath } = await publish(file.path, { metalink: true, mirrors: [mirror.url] })
    const cwd = tempFolder()
    return { cwd, ...(await start('aria2c', ['--no-conf', '-q', '-m1', metalinkPath], { cwd }).exited) }
  }
  expectFile(join((await aria2c(await nginxOf(file))).cwd, file.name), file.data)
  expect((await aria2c(await file.mirror({ lie: true }))).code).not.toBe(0)
})

test('TLS needs a trusted certificate, and works directly and through tinyproxy', async () => {
  const file = await published(20 * MiB)
  const [plain, secure, port] = [await nginxOf(file), await nginxOf(file, { tls: true }), await freePort()]
  const config = join(tempFolder(), 'tinyproxy.conf')
  writeFileSync(
    config,
    `Port ${port}\nListen 127.0.0.1\nAllow 127.0.0.1\nBasicAuth me hush\nLogLevel Info\nTimeout 30\n`,
  )
  const proxy = start('tinyproxy', ['-d', '-c', config])
  await until(() => proxy.stdout().includes('Accepting connections'))
  const get = async (url, ...flags) => {
    const cwd = tempFolder()
    const run = await rootget(['get', file.link, url, '--require-tree', ...flags], { cwd })
    if (run.code === 0) expectFile(join(cwd, file.name), file.data)
    return run
  }
  expect(await get(secure.file)).toMatchObject({
    code: 6,
    stderr: expect.stringContaining('certificate is not trusted'),
  })
  const [trust, via] = [
    ['--ca-file', secure.caFile],
    ['--proxy', `http://me:hush@127.0.0.1:${port}`],
  ]
  for (const args of [
    [secure.file, ...trust],
    [secure.file, ...trust, ...via],
    [plain.file, ...via],
  ])
    expect((await get(...args)).code).toBe(0)
  expect(proxy.stdout()).toMatch(/CONNECT 127\.0\.0\.1[^]*GET http:/)
  expect((await get(plain.file, '--proxy', `127.0.0.1:${port}`)).code).toBe(24)
})

test("nginx's own limit on connections, and its basic authorization", async () => {
  const file = await published(8 * MiB)
  const passwords = join(tempFolder(), 'passwords')
  writeFileSync(passwords, 'me:{PLAIN}hush\n')
  const nginx = await nginxOf(file, {
    http: 'limit_conn_zone $binary_remote_addr zone=z:1m;',
    server: `limit_conn z 1; limit_rate 8m; auth_basic x; auth_basic_user_file ${passwords};`,
  })
  await fetched(file.data, [file.link, nginx.file.replace('//', '//me:hush@')], { requireTree: true })
})
