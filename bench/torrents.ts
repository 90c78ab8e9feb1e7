// BitTorrent beside libtorrent: from one seed, as the seed, and from a crowd of capped seeds. Needs python3-libtorrent.
// SIZE_MIB and ROUNDS set the work; the arguments `from`, `to` and `crowd` choose rows.
// UTP=1 lets libtorrent dial by uTP, as it does by default.
import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { CLI, launch } from '../test/support/process.js'
import { AS_IT_COMES, BY_TCP, makeTorrent, PYTHON, TORRENT_PEER } from './libtorrent.js'
import {
  alternate,
  checkAndRemove,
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

const SIZE = Number(process.env.SIZE_MIB ?? 1024) * MiB
const ROUNDS = Number(process.env.ROUNDS ?? 3)
const LIBTORRENT = process.env.UTP ? AS_IT_COMES : BY_TCP
/** Below the range that the system hands out. */
const OUR_ADDRESS = '127.0.0.1:16881'

interface Seed {
  /** Bytes a second. 0 is no cap. */
  readonly rate: number
  /** In seconds. 0 is never. */
  readonly leavesAt: number
}

const LONE_SEED: Seed[] = [{ rate: 0, leavesAt: 0 }]
/** Caps from 50 kB/s to 6 MB/s, about 40 MB/s in all. Every third leaves, in the first two thirds of the time. */
const CROWD: Seed[] = Array.from({ length: 30 }, (_, n) => ({
  rate: Math.round(50e3 * 120 ** (n / 29)),
  leavesAt: n % 3 === 1 ? (SIZE / 40e6) * (0.1 + n / 50) : 0,
}))

/** The least time in which the caps let the file through. */
function limitOf(seeds: Seed[]): number {
  const sentBy = (time: number): number =>
    seeds.reduce((sum, { rate, leavesAt }) => sum + rate * Math.min(time, leavesAt || time), 0)
  let seconds = 0
  while (sentBy(seconds) < SIZE) seconds += 0.01
  return seconds
}

export async function run(args: string[]): Promise<void> {
  const folder = scratchFolder()
  const path = makeFile(folder, 'f.bin', SIZE)
  const [torrent, out] = [await makeTorrent(path, 'v1'), join(folder, 'out')]
  mkdirSync(out)

  async function byLibtorrent(addresses: string[]): Promise<Run> {
    const result = await timed(PYTHON, [TORRENT_PEER, ...LIBTORRENT.flags, 'get', torrent, out, ...addresses])
    checkAndRemove(join(out, 'f.bin'), path)
    return result
  }
  async function byRootget(addresses: string[]): Promise<Run> {
    const peers = addresses.flatMap((address) => ['--bt-peer', address])
    const result = await rootget('get', torrent, '-d', out, '--bt-listen', '127.0.0.1:0', ...peers)
    checkAndRemove(join(out, 'f.bin'), path)
    return result
  }
  const fromLibtorrent =
    (seeds: Seed[], fetch: (addresses: string[]) => Promise<Run>) => async (): Promise<Run> => {
      const plans = seeds.map(({ rate, leavesAt }) => `${rate}:${leavesAt}`)
      const seeder = launch(PYTHON, [TORRENT_PEER, 'seed', torrent, folder, ...plans])
      try {
        const addresses = (await seeder.line(/^\d/)).split(' ')
        seeder.child.kill('SIGUSR1')
        return await fetch(addresses)
      } finally {
        await seeder.stop('SIGKILL')
      }
    }
  async function fromRootget(): Promise<Run> {
    const seeding = ['--seed', '--bt-listen', OUR_ADDRESS, ...LOOPBACK]
    const seeder = launch(process.execPath, [CLI, 'get', torrent, '-d', folder, ...seeding])
    try {
      await seeder.line(/^magnet:/)
      return await byLibtorrent([OUR_ADDRESS])
    } finally {
      await seeder.stop()
    }
  }

  const rows: Record<string, string>[] = []
  async function measure(
    name: string,
    title: string,
    seeds: Seed[],
    contender: () => Promise<Run>,
  ): Promise<void> {
    if (args.length > 0 && !args.includes(name)) return
    const { ours, theirs, ratio } = await alternate(ROUNDS, contender, fromLibtorrent(seeds, byLibtorrent))
    rows.push({
      [`${SIZE / MiB} MiB, v1`]: title,
      'With rootget': usageText(ours),
      Beside: `${LIBTORRENT.name}: ${usageText(theirs)}`,
      Ratio: `${ratio.toFixed(2)}x`,
      'To the limit': seeds === CROWD ? `${(ours.seconds / limitOf(seeds)).toFixed(2)}x` : '',
    })
  }
  await measure('from', 'From one libtorrent seed', LONE_SEED, fromLibtorrent(LONE_SEED, byRootget))
  await measure('to', 'libtorrent fetching, from rootget or its own kind', LONE_SEED, fromRootget)
  await measure(
    'crowd',
    'From 30 seeds with uneven caps, 10 leaving',
    CROWD,
    fromLibtorrent(CROWD, byRootget),
  )
  printTable(rows)
}
