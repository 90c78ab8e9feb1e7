// A folder of small files by one link, beside rsync from its daemon. Needs Debian's rsync.
// Arguments pick rows: small, of FILES files, and many, of ten times that. OUT names a folder to save in.
import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { basename, join } from 'node:path'
import {
  alternate,
  LOOPBACK,
  rootget,
  scratchFolder,
  setting,
  timed,
  usageText,
  type Run,
} from './measure.js'
import { printRows, type Row } from './rows.js'
import { folderOf, rsyncDaemon, seedFolder } from './shared-folder.js'

const ROUNDS = setting('ROUNDS', 3)
const FILES = setting('FILES', 20_000)

async function measure(count: number, rounds: number): Promise<Row> {
  const folder = folderOf(count)
  const [link, url] = [await seedFolder(folder, '--folder'), await rsyncDaemon(folder)]
  const [out, name] = [process.env.OUT ?? scratchFolder(), basename(folder)]
  const checked = (fetch: (dir: string) => Promise<Run>) => async (): Promise<Run> => {
    const dir = mkdtempSync(join(out, 'out-'))
    try {
      const run = await fetch(dir)
      execFileSync('diff', ['-r', folder, join(dir, name)])
      return run
    } finally {
      rmSync(dir, { recursive: true })
    }
  }
  const { ours, theirs, ratio } = await alternate(
    rounds,
    checked((dir) => rootget('get', link, '-d', dir, ...LOOPBACK)),
    checked((dir) => timed('rsync', ['-a', url, join(dir, name)])),
  )
  return {
    Work: `${count.toLocaleString('en')} files of 4 kB`,
    rootget: usageText(ours),
    Beside: `rsync: ${usageText(theirs)}`,
    Result: `${ratio.toFixed(1)}x; ${((1000 * ours.cpuSeconds) / count).toFixed(2)} ms of CPU a file`,
  }
}

export const run = (names: string[]): Promise<void> =>
  printRows({ small: () => measure(FILES, ROUNDS), many: () => measure(10 * FILES, 1) }, names)
