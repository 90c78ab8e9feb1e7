// Against Debian's vsftpd, which wants each data connection to resume the control connection's TLS session.
import { once } from 'node:events'
import { chmodSync, statSync, utimesSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { dirname, join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { selfSigned } from '../support/certificate.js'
import { tempFolder } from '../support/fixtures.js'
import { freePort } from '../support/nginx.js'
import { launch, until } from '../support/process.js'
import { fetched, MiB, newClient, published, refused } from '../support/world.js'

const DATE = new Date('2024-03-05T06:07:08Z')
const TLS =
  'ssl_enable=YES allow_anon_ssl=YES force_anon_logins_ssl=YES force_anon_data_ssl=YES require_ssl_reuse=YES'

async function startVsftpd(root: string, settings: string) {
  const [folder, port] = [tempFolder(), await freePort()]
  const [config, caFile] = [join(folder, 'vsftpd.conf'), join(folder, 'cert.pem')]
  const { cert, key } = selfSigned('localhost')
  writeFileSync(caFile, cert + key)
  chmodSync(root, 0o755)
  const lines = `listen=YES listen_address=127.0.0.1 listen_port=${port} background=NO run_as_launching_user=YES
    anonymous_enable=YES anon_root=${root} seccomp_sandbox=NO isolate=NO isolate_network=NO
    rsa_cert_file=${caFile} ${settings}`
  writeFileSync(config, `${lines.trim().split(/\s+/).join('\n')}\n`)
  const { child, stop } = launch('/usr/sbin/vsftpd', [config])
  onTestFinished(async () => void (await stop('SIGKILL')))
  await until(async () => {
    if (child.exitCode !== null) throw new Error('vsftpd did not start')
    const socket = connect(port, '127.0.0.1')
    return once(socket, 'connect').then(
      () => socket.destroy(),
      () => false,
    )
  })
  return { port, caFile }
}

test.each([
  ['ftp', ''],
  ['ftp', 'max_per_ip=2 cmds_denied=EPSV'],
  ['ftp', TLS],
  ['ftpes', TLS],
  ['ftps', `${TLS} implicit_ssl=YES`],
])('%s:// with "%s": by its tree, with no hash, and resumed', async (scheme, settings) => {
  const file = await published(20 * MiB + 17)
  utimesSync(file.path, DATE, DATE)
  const { port, caFile } = await startVsftpd(dirname(file.path), settings)
  const [url, client] = [`${scheme}://localhost:${port}/${file.name}`, newClient({ caFile })]
  expect((await fetched(file.data, [file.link, url], { client })).verified).toBe('segments')
  const { path } = await fetched(file.data, [url], { client, remoteTime: true })
  expect(statSync(path).mtime).toEqual(DATE)
  const dir = tempFolder()
  writeFileSync(join(dir, file.name), file.data.subarray(0, 15 * MiB))
  expect((await fetched(file.data, [url], { client, dir, continue: true })).suppliedBytes).toBe(5 * MiB + 17)
  expect((await refused([`${url}.none`], { client })).error.exitCode).toBe(3)
})
