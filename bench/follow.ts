// Following a catalogue, beside `rsync -a` from its daemon. Needs Debian's rsync.
// Arguments pick rows: small, many, one, patch. SMALL, MANY and LISTED set their counts of files, and MIB the last one's size.
import { execFileSync, spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { closeSync, mkdirSync, openSync, rmSync, writeFileSync, writeSync } from 'node:fs'
import { connect, createServer, type AddressInfo } from 'node:net'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { CLI } from '../test/support/process.js'
import {
  alternate,
  LOOPBACK,
  makeFile,
  MiB,
  printTable,
  rootget,
  scratchFolder,
  timed,
  usageText,
  type Run,
} from './measure.js'

const setting = (name: string, usual: number): number => Number(process.env[name] ?? usual)
const ROUNDS = setting('ROUNDS', 3)
const [SMALL, MANY, LISTED] = [setting('SMALL', 20_000), setting('MANY', 200_000), setting('LISTED', 100_000)]
const PATCHED_BYTES = setting('MIB', 1024) * MiB
const FILE_BYTES = 4096
/** Longer than a publisher lets a file settle. */
const SETTLE_MS = 2000

const count = (n: number): string => n.toLocaleString('en')
const nameOf = (n: number): string => `d${Math.floor(n / 500)}/f${n}`
const endings: (() => void)[] = []

function folderOf(files: number): string {
  const folder = scratchFolder()
  for (let n = 0; n < files; n++) {
    if (n % 500 === 0) mkdirSync(join(folder, nameOf(n), '..'))
    writeFileSync(join(folder, nameOf(n)), randomBytes(FILE_BYTES))
  }
  endings.push(() => rmSync(folder, { recursive: true }))
  return folder
}

async function publish(folder: string): Promise<string> {
  const args = [CLI, 'seed', folder, '--catalog', '--state', scratchFolder(), ...LOOPBACK]
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'ignore'] })
  endings.unshift(() => child.kill('SIGKILL'))
  for await (const line of createInterface(child.stdout)) {
    if (!line.startsWith('rootget:')) continue
    setImmediate(() => child.stdout.resume())
    return line
  }
  throw new Error('the publisher has stopped')
}

async function listening(server = createServer()): Promise<{ port: number; close(): void }> {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return { port: (server.address() as AddressInfo).port, close: () => void server.close() }
}

async function rsyncDaemon(folder: string): Promise<string> {
  const { port, close } = await listening()
  close()
  const config = join(scratchFolder(), 'rsyncd.conf')
  const user = process.getuid?.() === 0 ? 'uid = 0\ngid = 0\n' : ''
  writeFileSync(config, `use chroot = no\nreverse lookup = no\n${user}[set]\npath = ${folder}\n`)
  const args = ['--daemon', '--no-detach', '--address=127.0.0.1', `--port=${port}`, `--config=${config}`]
  const child = spawn('rsync', args, { stdio: 'ignore' })
  endings.unshift(() => child.kill())
  await sleep(500)
  return `rsync://127.0.0.1:${port}/set/`
}

/** A follower's folder and state. Each copy is compared with the original after it has been timed. */
function mirrorOf(folder: string) {
  const top = scratchFolder()
  const checked = (run: Run, copy: string): Run => (
    execFileSync('diff', ['-r', folder, join(top, copy)]),
    run
  )
  const clear = (): void => rmSync(top, { recursive: true, force: true })
  endings.push(clear)
  const args = ['-d', join(top, 'ours'), '--state', join(top, 'state'), '--once', ...LOOPBACK]
  return {
    clear: () => (clear(), mkdirSync(top)),
    follow: async (link: string) => checked(await rootget('follow', link, ...args), 'ours'),
    rsync: async (url: string) => checked(await timed('rsync', ['-a', url, join(top, 'theirs')]), 'theirs'),
  }
}

async function firstCopies(files: number) {
  const folder = folderOf(files)
  const [link, mirror] = [await publish(folder), mirrorOf(folder)]
  return { folder, mirror, follow: () => (mirror.clear(), mirror.follow(link)) }
}

const rows = {
  async small() {
    const { folder, mirror, follow } = await firstCopies(SMALL)
    const url = await rsyncDaemon(folder)
    const { ours, theirs } = await alternate(ROUNDS, follow, () => mirror.rsync(url))
    const each = `${((1000 * ours.cpuSeconds) / SMALL).toFixed(2)} ms of CPU a file`
    return [`${count(SMALL)} files of 4 kB`, usageText(ours), `rsync: ${usageText(theirs)}`, each, '1 ms']
  },
  async many() {
    const [most, fewer] = [await firstCopies(MANY), await firstCopies(MANY / 10)]
    const { ours, theirs, ratio } = await alternate(1, most.follow, fewer.follow)
    const beside = `${count(MANY / 10)}: ${usageText(theirs)}`
    return [`${count(MANY)} files`, usageText(ours), beside, `${ratio.toFixed(1)}x`, '11x, 256 MiB']
  },
  async one() {
    const folder = folderOf(LISTED)
    const [link, url, mirror] = [await publish(folder), await rsyncDaemon(folder), mirrorOf(folder)]
    await mirror.follow(link)
    await mirror.rsync(url)
    async function changeAndFollow(): Promise<Run> {
      writeFileSync(join(folder, nameOf(LISTED >> 1)), randomBytes(FILE_BYTES))
      await sleep(SETTLE_MS)
      return mirror.follow(link)
    }
    const { ours, theirs, ratio } = await alternate(ROUNDS, changeAndFollow, () => mirror.rsync(url))
    return [
      `${count(LISTED)} files, one changed`,
      usageText(ours),
      `rsync: ${usageText(theirs)}`,
      `${ratio.toFixed(2)}x`,
      '1x',
    ]
  },
  async patch() {
    const folder = folderOf(0)
    const path = makeFile(folder, 'disk.img', PATCHED_BYTES)
    let bytes = 0
    async function counted(address: string, pattern: RegExp): Promise<string> {
      const door = await listening(
        createServer({ noDelay: true }, (near) => {
          const far = connect({ port: Number(pattern.exec(address)?.[0]), host: '127.0.0.1', noDelay: true })
          for (const socket of [near, far])
            socket.on('data', (data) => (bytes += data.length)).on('error', () => {})
          near.pipe(far).pipe(near)
        }),
      )
      endings.push(door.close)
      return address.replace(pattern, String(door.port))
    }
    const link = await counted(await publish(folder), /(?<=\/tcp\/)\d+/)
    const [url, mirror] = [await counted(await rsyncDaemon(folder), /(?<=\.1:)\d+/), mirrorOf(folder)]
    await mirror.follow(link)
    await mirror.rsync(url)
    await sleep(1000)
    // A hundred places, none of them on a block's edge.
    const file = openSync(path, 'r+')
    const step = Math.floor(PATCHED_BYTES / 100)
    for (let n = 0; n < 100; n++)
      writeSync(file, randomBytes(Math.floor(step / 100)), 0, undefined, n * step + 1)
    closeSync(file)
    await sleep(SETTLE_MS + (10 * PATCHED_BYTES) / MiB)
    async function share(copy: () => Promise<Run>): Promise<[Run, string]> {
      bytes = 0
      return [await copy(), `${((100 * bytes) / PATCHED_BYTES).toFixed(2)}% on the wire`]
    }
    const [ours, ourShare] = await share(() => mirror.follow(link))
    const [theirs, theirShare] = await share(() => mirror.rsync(url))
    return [
      `1% of ${count(PATCHED_BYTES / MiB)} MiB overwritten`,
      usageText(ours),
      `rsync: ${usageText(theirs)}, ${theirShare}`,
      ourShare,
      '3%',
    ]
  },
}

export async function run(names: string[]): Promise<void> {
  // Each scratch folder has a listener.
  process.setMaxListeners(0)
  const table = []
  for (const [name, row] of Object.entries(rows)) {
    if (names.length > 0 && !names.includes(name)) continue
    const [Work = '', ours = '', Beside = '', Result = '', must = ''] = await row().finally(() =>
      endings.splice(0).forEach((end) => end()),
    )
    table.push({ Work, rootget: ours, Beside, Result, 'Must reach': must })
  }
  printTable(table)
}
