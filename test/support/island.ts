// A machine with no way out, on which the manual's examples run unchanged. It is a network namespace with its own home
// folder and hosts file, in which example.org is a stand-in. Needs root, iproute2 and openssl.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, symlinkSync } from 'node:fs'
import { connect, type Server, type Socket } from 'node:net'
import { dirname, join } from 'node:path'
import { createServer as createTlsServer } from 'node:tls'
import { onTestFinished } from 'vitest'
import { start, tempFolder } from './fixtures.js'
import type { MirrorOptions } from './mirror.js'
import { CLI } from './process.js'
import { fileOf, listening } from './secure.js'
import { mirrorOf } from './world.js'

const HOSTS = '127.0.0.1 localhost example.org mirror.example.org proxy\n'
let serial = 0

/** Joins a connection to a port of the test's own loopback. */
export function relay(socket: Socket, port: number) {
  const onward = connect(port, '127.0.0.1')
  socket.on('error', () => onward.destroy())
  onward.on('error', () => socket.destroy())
  socket.pipe(onward).pipe(socket)
  socket.on('close', () => onward.destroy())
}

function certificate() {
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(tempFolder(), name))
  const request = 'req -x509 -newkey ed25519 -nodes -days 2 -subj /CN=example.org -addext'.split(' ')
  const names = 'subjectAltName=DNS:example.org,DNS:mirror.example.org'
  execFileSync('openssl', [...request, names, '-keyout', key, '-out', cert], { stdio: 'pipe' })
  return { caFile: cert, cert: readFileSync(cert), key: readFileSync(key) }
}

/** With `lan`, it also has a network card that carries multicast, and leads only to itself. */
export function island({ lan = false } = {}) {
  const name = `rootget-island-${process.pid}-${serial++}`
  const [home, bin, hosts] = [tempFolder(), tempFolder(), fileOf(HOSTS)]
  const { caFile, ...pair } = certificate()
  symlinkSync(CLI, join(bin, 'rootget'))

  const ip = (words: string) => execFileSync('ip', words.split(' '), { encoding: 'utf8' })
  ip(`netns add ${name}`)
  // What an example left in the background is found by its namespace.
  const pids = () => ip(`netns pids ${name}`).split('\n').filter(Boolean)
  const stopAll = () => execFileSync('sh', ['-c', 'kill -9 "$@" 2>/dev/null || true', 'sh', ...pids()])
  onTestFinished(() => {
    stopAll()
    ip(`netns delete ${name}`)
  })
  ip(`-n ${name} link set lo up`)
  if (lan) {
    const card = ['link add eth0 type veth peer name far', 'link set far up', 'link set eth0 up']
    const address = ['addr add 10.77.0.1/24 dev eth0', 'route add default dev eth0']
    for (const step of [...card, ...address]) ip(`-n ${name} ${step}`)
  }

  /** Starts a shell script, which stops at its first failure. */
  function run(script: string, { cwd = home, env = {} } = {}) {
    const withHosts = ['unshare', '--mount', 'sh', '-ec', 'mount --bind "$0" /etc/hosts; exec sh -ec "$1"']
    const PATH = `${bin}:${dirname(process.execPath)}:${process.env.PATH}`
    const running = start('ip', ['netns', 'exec', name, ...withHosts, hosts, script], {
      cwd,
      env: { ...process.env, PATH, HOME: home, XDG_STATE_HOME: tempFolder(), SSL_CERT_FILE: caFile, ...env },
    })
    // The shell's children hold its pipes open, so they must go before it is waited for.
    onTestFinished(() => void stopAll())
    return running
  }

  /** Runs a shell script, which must succeed. */
  async function succeeds(...args: Parameters<typeof run>) {
    const result = await run(...args).exited
    if (result.code !== 0)
      throw new Error(`${args[0]}\nexited with ${result.code}\n${result.stdout}${result.stderr}`)
    return result
  }

  /** Makes a port in there lead to a server of the test's. A process in there opens it, and hands it over. */
  async function forward(port: number, to = port) {
    const open = `const server = net.createServer().listen(${port}, '127.0.0.1', () => process.send('', server, () => process.exit()))`
    const child = spawn('ip', ['netns', 'exec', name, process.execPath, '-e', open], {
      stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
    })
    const [[, server]] = (await Promise.all([once(child, 'message'), once(child, 'exit')])) as [
      [string, Server],
      unknown,
    ]
    server.on('connection', (socket) => relay(socket, to))
    onTestFinished(() => void server.close())
  }

  /** Starts https://example.org and https://mirror.example.org. */
  async function website(options: MirrorOptions) {
    const mirror = await mirrorOf(options)
    const { port: tlsPort } = await listening(createTlsServer(pair, (socket) => relay(socket, mirror.port)))
    await forward(443, tlsPort)
    return Object.assign(mirror, { tlsPort })
  }

  return { home, run, succeeds, forward, website, pids }
}
