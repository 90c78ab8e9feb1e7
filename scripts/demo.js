// Catches a liar with the real commands. This very `node` binary comes from two mirrors and a peer, and the download
// trusts nothing but its SHA-256.
import { spawn } from 'node:child_process'
import { hash } from 'node:crypto'
import { once } from 'node:events'
import { copyFileSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'

const CLI = fileURLToPath(new URL('../dist/cli.cjs', import.meta.url))
const LOOPBACK = ['--listen', '/ip4/127.0.0.1/tcp/0']
/** Each source is slowed to about this, so that there is something to watch. */
const RATE = 15 * 2 ** 20
const STEP = 2 ** 17

const cwd = mkdtempSync(join(tmpdir(), 'rootget-demo-'))
const children = []
process
  .on('SIGINT', () => process.exit(7))
  .on('exit', () => {
    for (const child of children) child.kill()
    rmSync(cwd, { recursive: true, force: true })
  })

/** Runs a command, and gives the first line that it prints. */
async function rootget(what, args) {
  console.log(`\n# ${what}\n$ rootget ${args.join(' ')}`)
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
    const file = isTree ? readFileSync(join(cwd, 'node.bin.sha256.tree')) : original
    const [, first, last] = /(\d+)-(\d*)/.exec(request.headers.range) ?? []
    const start = Number(first ?? 0)
    const body = file.subarray(start, last ? Number(last) + 1 : undefined)
    const range = first && { 'content-range': `bytes ${start}-${start + body.length - 1}/${file.length}` }
    response.writeHead(first ? 206 : 200, { 'content-length': body.length, ...range })
    for (let at = 0; at < body.length && !response.destroyed; at += STEP) {
      const part = body.subarray(at, at + STEP)
      // rootget opens four connections.
      await sleep((4000 * part.length) / RATE)
      response.write(isTree ? part : change(part))
    }
    response.end()
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return `http://127.0.0.1:${server.address().port}/node.bin`
}

copyFileSync(process.execPath, join(cwd, 'node.bin'))
const original = readFileSync(join(cwd, 'node.bin'))
const sha256 = hash('sha256', original)
const liar = await mirror((body) => body.map((byte) => byte ^ 1))
const honest = await mirror((body) => body)
console.log(`A download page lists the SHA-256 of node.bin: ${sha256}`)
console.log(`Two mirrors have the file. ${honest} is honest, and ${liar} changes every byte.`)

const bySha256 = ['node.bin', '--scheme', 'sha256']
await rootget(
  'Anyone who has the file can put its chain beside it: the states that SHA-256 passes through on the way',
  ['publish', ...bySha256],
)
const seeded = await rootget('A stranger serves the file too', [
  'seed',
  ...bySha256,
  '--upload-limit',
  '15M',
  ...LOOPBACK,
])
const sources = [liar, honest, '--peer', new URL(seeded).searchParams.get('x.peer')]
await rootget('Download from all three, and trust nothing but the SHA-256', [
  'get',
  ...sources,
  '--checksum',
  `sha-256=${sha256}`,
  '-o',
  'copy.bin',
  ...LOOPBACK,
])
const identical = readFileSync(join(cwd, 'copy.bin')).equals(original)
console.log(identical ? '\nThe copy is identical to the original.' : '\nThe copy DIFFERS from the original.')
process.exit(identical ? 0 : 1)
