// The main job, with the real commands: this very `node` binary comes from two mirrors, one of them lying, and a peer.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { copyFileSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'

const CLI = fileURLToPath(new URL('../dist/cli.js', import.meta.url))
const LOOPBACK = ['--listen', '/ip4/127.0.0.1/tcp/0']
/** Each source is slowed to about this, so that there is something to watch. */
const RATE = 15 * 2 ** 20

const cwd = mkdtempSync(join(tmpdir(), 'rootget-demo-'))
const children = []
process
  .on('SIGINT', () => process.exit(7))
  .on('exit', () => {
    for (const child of children) child.kill()
    rmSync(cwd, { recursive: true, force: true })
  })

/** Runs a command, and gives the first line that it prints. */
async function rootget(what, ...args) {
  console.log(`\n# ${what}\n$ rootget ${args.map((arg) => (arg.includes('&') ? `'${arg}'` : arg)).join(' ')}`)
  const env = { ...process.env, no_proxy: '*' }
  const child = spawn(process.execPath, [CLI, ...args], { cwd, env, stdio: ['ignore', 'pipe', 'inherit'] })
  children.push(child)
  for await (const line of createInterface(child.stdout)) {
    console.log(line)
    return line
  }
  throw new Error(`rootget ${args[0]} failed`)
}

async function mirror(change) {
  const server = createServer(async (request, response) => {
    const isTree = request.url.endsWith('.tree')
    const file = isTree ? readFileSync(join(cwd, 'node.bin.fuchsia.tree')) : original
    const [, start, last] = /(\d+)-(\d+)/.exec(request.headers.range).map(Number)
    const body = file.subarray(start, last + 1)
    // rootget opens four connections.
    await sleep((4000 * body.length) / RATE)
    response.writeHead(206, { 'content-range': `bytes ${start}-${start + body.length - 1}/${file.length}` })
    response.end(isTree ? body : change(body))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return `http://127.0.0.1:${server.address().port}/`
}

copyFileSync(process.execPath, join(cwd, 'node.bin'))
const original = readFileSync(join(cwd, 'node.bin'))
const liar = await mirror((body) => Uint8Array.from(body, (byte) => byte ^ 1))
const honest = await mirror((body) => body)
const link = await rootget(
  `Publish a file on two mirrors. The first, ${liar}, lies`,
  'publish',
  'node.bin',
  '--mirror',
  liar,
  '--mirror',
  honest,
)
const seeded = await rootget(
  'Serve it from a peer too',
  'seed',
  'node.bin',
  '--upload-limit',
  '15M',
  ...LOOPBACK,
)
await rootget(
  'Download it from all three',
  'get',
  link,
  '--peer',
  new URL(seeded).searchParams.get('x.peer'),
  '-o',
  'copy.bin',
  ...LOOPBACK,
)
const identical = readFileSync(join(cwd, 'copy.bin')).equals(original)
console.log(identical ? '\nThe copy is identical to the original.' : '\nThe copy DIFFERS from the original.')
process.exit(identical ? 0 : 1)
