// Whom TLS trusts, client certificates, and who is blamed.
import { hash, X509Certificate } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { TlsSettings } from '../../src/net/tls.js'
import { selfSigned } from '../support/certificate.js'
import { randomData } from '../support/data.js'
import { rootget, startDaemon, tempFolder } from '../support/fixtures.js'
import { fileOf, listening, secureServer, sending } from '../support/secure.js'
import { expectFile, fetched, newClient, refused } from '../support/world.js'

const DATA = randomData(5000)
const SHA256 = hash('sha256', DATA)
const UNCHECKED = { access: { checkCertificate: false } }

test('the usual variables and --ca-certificate are all added together', async () => {
  const servers = await Promise.all([1, 2, 3, 4].map(() => secureServer(sending(DATA))))
  const [flag, node, openssl, curl] = servers.map(({ caFile }) => caFile)
  const env = {
    ...process.env,
    ...{ NODE_EXTRA_CA_CERTS: node, SSL_CERT_FILE: openssl, REQUESTS_CA_BUNDLE: join(tempFolder(), 'gone') },
    SSL_CERT_DIR: dirname(fileOf(readFileSync(curl), '0123abcd.0')),
  }
  const cwd = tempFolder()
  const list = fileOf(servers.map(({ url }, index) => `${url}\n out=${index}\n`).join(''))
  expect(await rootget(['get', '--ca-certificate', flag, '-i', list], { cwd, env })).toMatchObject({
    code: 0,
  })
  for (const index of servers.keys()) expectFile(join(cwd, String(index)), DATA)
})

test('an unknown certificate, or one for another name, is refused before any request', async () => {
  const server = await secureServer(sending(DATA))
  const der = fileOf(new X509Certificate(readFileSync(server.caFile)).raw)
  const client = newClient({ caFile: der })
  expect((await refused([server.url])).error.message).toContain('its certificate is not trusted')
  const { error } = await refused([server.url.replace('localhost', '127.0.0.1')], { client })
  expect([error.message, server.requests]).toEqual([expect.stringContaining('not trusted'), []])
  await fetched(DATA, [server.url], { client })
})

test('a connection that was not checked serves no download that checks', async () => {
  const [server, client] = [await secureServer(sending(DATA)), newClient()]
  await fetched(DATA, [server.url], { client, ...UNCHECKED })
  await client.resolve(server.url, UNCHECKED)
  expect((await refused([server.url], { client })).error.message).toContain('not trusted')
  expect(server.requests).toHaveLength(2)
})

test("without a check there is a warning, unless the user's own hash vouches for the file", async () => {
  const { url } = await secureServer((request, response) => {
    response.setHeader('repr-digest', `sha-256=:${hash('sha256', DATA, 'base64')}:`)
    sending(request.url === '/sums' ? Buffer.from(`${SHA256}  f.bin\n`) : DATA)(request, response)
  })
  const warns = async (checksum?: string) => {
    const [{ notes }] = await newClient(UNCHECKED).resolve(url, { checksum })
    return notes.some((note) => note.includes('certificates are not checked'))
  }
  const given = [undefined, new URL('/sums', url).href, `sha-256=${SHA256}`, fileOf(`${SHA256}  f.bin\n`)]
  expect(await Promise.all(given.map(warns))).toEqual([true, true, false, false])
})

test('check-certificate=false works as a flag, and for one download over RPC', async () => {
  const [{ url }, cwd] = [await secureServer(sending(DATA)), tempFolder()]
  const [run, daemon] = await Promise.all([
    rootget(['get', '--check-certificate=false', url], { cwd }),
    startDaemon(),
  ])
  expect(run).toMatchObject({ code: 0, stderr: expect.stringContaining('not checked') })
  const gid = await daemon.call('aria2.addUri', [url], { 'check-certificate': 'false' })
  expect((await daemon.reaches(gid, 'complete')).notes).toContainEqual(expect.stringContaining('not checked'))
  const checked = await daemon.reaches(await daemon.call('aria2.addUri', [url], { out: 'b' }), 'error')
  expect(checked.error.message).toContain('not trusted')
})

test.each([{ maxVersion: 'TLSv1.2' }, {}, { http2: true }])(
  'a client certificate is shown, and its lack is not blamed on the server: %j',
  async (options) => {
    const me = selfSigned('me')
    const { url, caFile } = await secureServer(sending(DATA), { requestCert: true, ca: me.cert, ...options })
    const apart = { certificateFile: fileOf(me.cert), privateKeyFile: fileOf(me.key) }
    for (const files of [apart, { certificateFile: fileOf(me.key + me.cert) }])
      await fetched(DATA, [url], { client: newClient({ caFile, ...files }) })
    const { error } = await refused([url], { client: newClient({ caFile }), maxTries: 1 })
    expect(error.message).toContain('wants a client certificate')
  },
)

test('a file that cannot be used is refused with the cause', () => {
  const [me, other] = [selfSigned('me'), selfSigned('other')]
  const certificateFile = fileOf(me.cert)
  for (const [options, words] of [
    [{ certificateFile }, '--private-key'],
    [{ certificateFile, privateKeyFile: fileOf(other.key) }, 'not its own'],
    [{ certificateFile, privateKeyFile: fileOf(me.key.replace('BEGIN', 'BEGIN ENCRYPTED')) }, 'passphrase'],
    [{ certificateFile: fileOf('text') }, 'neither PEM'],
    [{ privateKeyFile: fileOf(me.key) }, '--certificate'],
    [{ caFile: fileOf('text') }, 'not a list of PEM certificates'],
    [{ caFile: join(tempFolder(), 'gone') }, 'no such file'],
  ])
    expect(() => new TlsSettings(options)).toThrow(words)
})

test('--connect-timeout ends a handshake that is never answered, in place of --timeout', async () => {
  const { port } = await listening(createServer())
  const { error } = await refused([`https://localhost:${port}/f`], {
    access: { connectTimeoutMs: 700 },
    followMetalink: false,
    stallTimeoutMs: 400,
    maxTries: 1,
  })
  expect([error.exitCode, error.message]).toEqual([2, expect.stringContaining('no connection after 0.7 s')])
})

test('PKCS #12 with a retired cipher is refused with the way to convert it', () => {
  // From "openssl pkcs12 -export -legacy -nokeys -passout pass:".
  const old = `
    MIICBAIBAzCCAcoGCSqGSIb3DQEHAaCCAbsEggG3MIIBszCCAa8GCSqGSIb3DQEHBqCCAaAwggGcAgEAMIIBlQYJKoZIhvcNAQcB
    MBwGCiqGSIb3DQEMAQYwDgQImS7qKooRwboCAggAgIIBaPiXnvbpNacvL+MIAmr6AJgACPX1Ee/Qv3r3vnaVJas9Y1qDdoKCsTKd
    MCbRitXzRYiLjXuCmthoy76KqB55cVKUi47CAij5dwDzBQwgylDLYzEPXO9u1NYEy/Zl0WPWbhU9Df4GUB8jjcgYjNeBVTTC2pMi
    xkk5deoWg8YYupVOho/sjEraonx7ZAwGtmoETstN9W3BcXA0kbzs+qWhvIR9Qe0ocJ+nuAPw11ZM1n75Z1C9PWJOgk+19hbpXYL3
    P7bl9BftZ2D6EZJj5JgGskR7Q0PtHGw7m8hITcVT6IJvoL4zGXOWA1igRREdXUiQ5aAWN4KVroVhTcWZ4DQv+rwxMEvfizp5hY8N
    uzOE7FSaHGWAk9x7On28FMxaxijb7nEIVPiEGstGaQ2NFNHcMSeJREECVga2844oNbDAcDD6qVmKdMz0STCAF1BLRbDqsdGWRLxt
    O3MUZ1r0y2a9fYYeIEAq9D+oMDAxMCEwCQYFKw4DAhoFAAQUDLU4R51H2/bxhOv/DAzQhW/J5sUECCfbF120ZHLXAgIIAA==`
  const certificateFile = fileOf(Buffer.from(old, 'base64'))
  expect(() => new TlsSettings({ certificateFile })).toThrow(/old cipher RC2.*openssl pkcs12 -legacy/)
})
