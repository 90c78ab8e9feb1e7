// A real nginx (Debian's nginx-light) on loopback. Benchmarks use it too.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { createServer, type AddressInfo } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { launch, until } from './process.js'

/** A loopback port that nothing listens on. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}

export interface NginxOptions {
  /** The folder to serve. */
  root: string
  /** Loopback addresses to listen on. */
  hosts?: string[]
  /** A network namespace to run in. `hosts` are then its addresses. */
  namespace?: string
  /** With a new self-signed certificate for `hosts` and localhost, which needs the openssl command. */
  tls?: boolean
  /** With `tls`, it offers HTTP/2 too. */
  http2?: boolean
  /** More directives for the `http` and `server` blocks. */
  http?: string
  server?: string
}

/** The caller closes it. */
export async function startNginx({
  root,
  hosts = ['127.0.0.1'],
  namespace,
  tls,
  http2,
  http = '',
  server = '',
}: NginxOptions) {
  const folder = mkdtempSync(join(tmpdir(), 'rootget-nginx-'))
  const [config, pid, caFile, key] = ['nginx.conf', 'pid', 'cert.pem', 'key.pem'].map((name) =>
    join(folder, name),
  )
  if (tls) {
    const names = `subjectAltName=DNS:localhost,${hosts.map((host) => `IP:${host}`).join(',')}`
    const request =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=rootget-test'
    execFileSync('openssl', [...request.split(' '), '-addext', names, '-keyout', key, '-out', caFile], {
      stdio: 'pipe',
    })
  }
  const port = await freePort()
  writeFileSync(
    config,
    `daemon off; master_process off; pid ${pid}; error_log stderr;
    events { worker_connections 1024; }
    http {
      access_log off; sendfile on; keepalive_requests 100000; default_type application/octet-stream;
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${folder};`).join(' ')}
      ${http}
      server {
        ${hosts.map((host) => `listen ${host}:${port}${tls ? ' ssl' : ''}${http2 ? ' http2' : ''};`).join(' ')}
        ${tls ? `ssl_certificate ${caFile}; ssl_certificate_key ${key}; ssl_protocols TLSv1.2 TLSv1.3;` : ''}
        root "${root}";
        ${server}
      }
    }`,
  )
  const command = existsSync('/usr/sbin/nginx') ? '/usr/sbin/nginx' : 'nginx'
  const args = ['-e', 'stderr', '-c', config]
  const nginx = namespace
    ? launch('ip', ['netns', 'exec', namespace, command, ...args])
    : launch(command, args)
  const close = async () => {
    await nginx.stop('SIGKILL')
    rmSync(folder, { recursive: true, force: true })
  }
  // nginx writes its pid file once it listens.
  await until(() => existsSync(pid) || nginx.child.exitCode !== null, 'nginx to start')
  if (nginx.child.exitCode !== null) {
    await close()
    throw new Error(`nginx did not start\n${nginx.stderr()}`)
  }
  const urls = hosts.map((host) => `${tls ? 'https' : 'http'}://${host}:${port}/`)
  /** Each URL ends in a slash. */
  return { url: urls[0], urls, port, caFile, log: nginx.stderr, close }
}
