// Following a catalogue, beside `rsync -a` from its daemon. Needs Debian's rsync.
// Arguments pick rows: small, many, one, patch. SMALL, MANY and LISTED set their counts of files, and MIB the last one's size.
import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { closeSync, mkdirSync, openSync, rmSync, writeFileSync, writeSync } from 'node:fs'
import { connect, createServer, type AddressInfo } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import {
  alternate,
  LOOPBACK,
  makeFile,
  MiB,
  rootget,
  scratchFolder,
  setting,
  timed,
  usageText,
  type Run,
} from './measure.js'
import { afterRow, beside, printRows, type Row } from './rows.js'
import { FILE_BYTES, folderOf, nameOf, rsyncDaemon, seedFolder } from './shared-folder.js'

const ROUNDS = setting('ROUNDS', 3)
const [SMALL, MANY, LISTED] = [setting('SMALL', 20_000), setting('MANY', 200_000), setting('LISTED', 100_000)]
const PATCHED_BYTES = setting('MIB', 1024) * MiB
/** Longer than a publisher lets a file settle. */
const SETTLE_MS = 2000

const count = (n: number): string => n.toLocaleString('en')
const publish = (folder: string): Promise<string> => seedFolder(folder, '--catalog')

/** A follower's folder and state. Each copy is compared with the original after it has been timed. */
function mirrorOf(folder: string) {
  const top = scratchFolder()
  const checked = (run: Run, copy: string): Run => (
    execFileSync('diff', ['-r', folder, join(top, copy)]),
    run
  )
  const clear = (): void => rmSync(top, { recursive: true, force: true })
  afterRow(clear)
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

const rows: Record<string, () => Promise<Row | Row[]>> = {
  async small() {
    const { folder, mirror, follow } = await firstCopies(SMALL)
    const url = await rsyncDaemon(folder)
    const { ours, theirs } = await alternate(ROUNDS, follow, () => mirror.rsync(url))
    const each = `${((1000 * ours.cpuSeconds) / SMALL).toFixed(2)} ms of CPU a file`
    return {
      Work: `${count(SMALL)} files of 4 kB`,
      rootget: usageText(ours),
      Beside: `rsync: ${usageText(theirs)}`,
      Result: each,
    }
  },
  async many() {
    const [most, fewer] = [await firstCopies(MANY), await firstCopies(MANY / 10)]
    return beside(`${count(MANY)} files`, 1, most.follow, [count(MANY / 10), fewer.follow])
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
    return beside(`${count(LISTED)} files, one changed`, ROUNDS, changeAndFollow, [
      'rsync',
      () => mirror.rsync(url),
    ])
  },
  async patch() {
    const folder = folderOf(0)
    const path = makeFile(folder, 'disk.img', PATCHED_BYTES)
    let bytes = 0
    async function counted(address: string, pattern: RegExp): Promise<string> {
      const door = createServer({ noDelay: true }, (near) => {
        const far = connect({ port: Number(pattern.exec(address)?.[0]), host: '127.0.0.1', noDelay: true })
        for (const socket of [near, far])
          socket.on('data', (data) => (bytes += data.length)).on('error', () => {})
        near.pipe(far).pipe(near)
      })
      await once(door.listen(0, '127.0.0.1'), 'listening')
      afterRow(() => door.close())
      return address.replace(pattern, String((door.address() as AddressInfo).port))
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
    return {
      Work: `1% of ${count(PATCHED_BYTES / MiB)} MiB overwritten`,
      rootget: usageText(ours),
      Beside: `rsync: ${usageText(theirs)}, ${theirShare}`,
      Result: ourShare,
    }
  },
}

export async function run(names: string[]): Promise<void> {
  // Each scratch folder has a listener.
  process.setMaxListeners(0)
  await printRows(rows, names)
}
