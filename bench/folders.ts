// A folder of small files by one link, beside rsync from its daemon. Needs Debian's rsync.
// FILES sets the smaller count, and the larger is ten times that. OUT names a folder to save in.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { connect, createServer, type AddressInfo } from 'node:net'
import { join } from 'node:path'
import { randomData } from '../test/support/data.js'
import { CLI, launch, until } from '../test/support/process.js'
import {
  alternate,
  LOOPBACK,
  printTable,
  rootget,
  scratchFolder,
  timed,
  usageText,
  type Run,
} from './measure.js'

const ROUNDS = Number(process.env.ROUNDS ?? 3)
const FILES = Number(process.env.FILES ?? 20_000)
const FILE_BYTES = 4096
const FILES_IN_FOLDER = 1000
const HASHING_MS = 600_000

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}

const answers = (port: number): Promise<boolean> =>
  new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(Boolean(socket.end()))).on('error', () =>
      resolve(false),
    )
  })

async function measure(count: number, rounds: number) {
  const home = scratchFolder()
  const share = join(home, 'share')
  for (let n = 0; n < count; n++) {
    const folder = join(share, String(Math.floor(n / FILES_IN_FOLDER)))
    if (n % FILES_IN_FOLDER === 0) mkdirSync(folder, { recursive: true })
    writeFileSync(join(folder, `${n}.bin`), randomData(FILE_BYTES, n))
  }
  const [port, config] = [await freePort(), join(home, 'rsyncd.conf')]
  const user = process.getuid?.() === 0 ? 'uid = 0\ngid = 0\n' : ''
  writeFileSync(config, `use chroot = no\nlog file = ${home}/log\n${user}[share]\npath = ${share}\n`)
  const daemon = spawn(
    'rsync',
    ['--daemon', '--no-detach', `--config=${config}`, '--address=127.0.0.1', `--port=${port}`],
    { stdio: 'ignore' },
  )
  const seeder = launch(process.execPath, [
    CLI,
    'seed',
    share,
    '--folder',
    '--state',
    join(home, 'state'),
    ...LOOPBACK,
  ])
  const checked = (fetch: (dir: string) => Promise<Run>) => async (): Promise<Run> => {
    const dir = mkdtempSync(join(process.env.OUT ?? home, 'out-'))
    try {
      const run = await fetch(dir)
      execFileSync('diff', ['-r', share, join(dir, 'share')])
      return run
    } finally {
      rmSync(dir, { recursive: true })
    }
  }
  try {
    const link = await until(() => /^rootget:.*(?=\n)/.exec(seeder.stdout())?.[0], 'the link', HASHING_MS)
    await until(() => answers(port), "rsync's daemon")
    return await alternate(
      rounds,
      checked((dir) => rootget('get', link, '-d', dir, ...LOOPBACK)),
      checked((dir) => timed('rsync', ['-a', `rsync://127.0.0.1:${port}/share/`, join(dir, 'share')])),
    )
  } finally {
    // rsync writes to its log as it ends.
    await Promise.all([daemon.kill() && once(daemon, 'exit'), seeder.stop()])
    rmSync(home, { recursive: true })
  }
}

export async function run(): Promise<void> {
  const [fewer, more] = [await measure(FILES, ROUNDS), await measure(10 * FILES, 1)]
  const row = (Work: string, { ours, theirs, ratio }: typeof fewer, result: string, must: string) => ({
    Work,
    rootget: usageText(ours),
    Beside: `rsync -a: ${usageText(theirs)}`,
    Result: `${result}; ${ratio.toFixed(1)}x rsync's time`,
    'Must reach': must,
  })
  const [cpuMs, growth] = [(1000 * fewer.ours.cpuSeconds) / FILES, more.ours.seconds / fewer.ours.seconds]
  printTable([
    row(`${FILES.toLocaleString('en')} files of 4 kB`, fewer, `${cpuMs.toFixed(2)} ms of CPU a file`, '1 ms'),
    row(
      `${(10 * FILES).toLocaleString('en')} files`,
      more,
      `${growth.toFixed(1)}x that time`,
      '11x, 256 MiB',
    ),
  ])
}
