// HTTP/2 and client certificates, against a real nginx.
import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { rootget, tempFolder } from '../support/fixtures.js'
import { startNginx } from '../support/nginx.js'
import { fileOf } from '../support/secure.js'
import { expectFile, MiB, published } from '../support/world.js'

async function nginxOf(file, options) {
  const log = join(tempFolder(), 'access.log')
  const nginx = await startNginx({
    root: dirname(file.path),
    tls: true,
    http2: true,
    http: "log_format brief '$server_protocol';",
    ...options,
    server: `access_log ${log} brief; ${options.server ?? ''}`,
  })
  onTestFinished(() => nginx.close())
  const get = async (...args: string[]) => {
    const cwd = tempFolder()
    return { cwd, ...(await rootget(['get', '--ca-certificate', nginx.caFile, ...args], { cwd })) }
  }
  return { get, file: nginx.url + file.name, protocols: () => readFileSync(log, 'utf8').trim().split('\n') }
}

function identity(name: string) {
  const [cert, key, p12] = ['pem', 'key', 'p12'].map((extension) =>
    join(tempFolder(), `${name}.${extension}`),
  )
  const openssl = (words: string, ...more: string[]) =>
    execFileSync('openssl', [...words.split(' '), ...more], { stdio: 'pipe' })
  openssl(`req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=${name}`, '-keyout', key, '-out', cert)
  openssl('pkcs12 -export -passout pass:', '-in', cert, '-inkey', key, '-out', p12)
  return { cert, p12, flags: ['--certificate', cert, '--private-key', key] }
}

test('a large file comes over HTTP/2, whole or in verified ranges', async () => {
  const file = await published(40 * MiB)
  const nginx = await nginxOf(file, {})
  for (const trust of [[], [file.link, '--require-tree']])
    expectFile(join((await nginx.get('--http2', nginx.file, ...trust)).cwd, file.name), file.data)
  expect(new Set(nginx.protocols())).toEqual(new Set(['HTTP/2.0']))
})

test('small files cost one request each, though nginx says GOAWAY at every third', async () => {
  const file = await published(200_000)
  const nginx = await nginxOf(file, { server: 'keepalive_requests 3;' })
  const list = fileOf(
    Array.from({ length: 30 }, (_, index) => `${nginx.file}?${index}\n out=${index}\n`).join(''),
  )
  const { cwd, code } = await nginx.get('--http2', '-m1', '-x1', '-i', list)
  expect([code, readdirSync(cwd).length, nginx.protocols()]).toEqual([0, 30, Array(30).fill('HTTP/2.0')])
  for (const name of readdirSync(cwd)) expectFile(join(cwd, name), file.data)
})

test.each([[[]], [['--http2']]])('a client certificate gets in, as PEM or PKCS #12: %j', async (flags) => {
  const [file, ann, stranger] = [await published(2 * MiB), identity('ann'), identity('stranger')]
  const nginx = await nginxOf(file, { server: `ssl_verify_client on; ssl_client_certificate ${ann.cert};` })
  for (const shown of [ann.flags, ['--certificate', ann.p12]])
    expectFile(join((await nginx.get(nginx.file, ...flags, ...shown)).cwd, file.name), file.data)
  for (const shown of [[], stranger.flags]) {
    const { code, stderr } = await nginx.get(nginx.file, '-m1', ...flags, ...shown)
    expect([code, stderr]).toEqual([22, expect.stringMatching(/HTTP 400: .*client certificate/)])
  }
})
