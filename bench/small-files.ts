// Lists of small files over HTTPS, beside aria2. Needs Debian's nginx-light, aria2 and openssl.
// Arguments pick rows: near, late, many. OUT names a folder to save in, in place of a memory-backed one.
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { randomData, sha256 } from '../test/support/data.js'
import { startNginx } from '../test/support/nginx.js'
import { startLongLink } from './long-link.js'
import { alternate, printTable, rootget, scratchFolder, timed, usageText, type Run } from './measure.js'

const ROUNDS = Number(process.env.ROUNDS ?? 5)
const FILES = 2000
const FILE_BYTES = 20_000
const LATE_MS = 30

const www = scratchFolder()
const sums = Array.from({ length: FILES }, (_, n) => {
  const data = randomData(FILE_BYTES, n)
  writeFileSync(join(www, String(n)), data)
  return sha256(data)
})

/** The server has only so many files: `/N/M.bin` is file N, whatever M is. */
function listOf(url: string, count: number): string {
  const entry = (_: unknown, n: number): string =>
    `${url}${n % FILES}/${n}.bin\n checksum=sha-256=${sums[n % FILES]}\n`
  const path = join(scratchFolder(), 'list')
  writeFileSync(path, Array.from({ length: count }, entry).join(''))
  return path
}

/** Checks every file, after the download has been timed. */
function checked(count: number, download: (dir: string) => Promise<Run>): () => Promise<Run> {
  return async () => {
    const dir = mkdtempSync(join(process.env.OUT ?? www, 'out-'))
    try {
      const run = await download(dir)
      const names = readdirSync(dir)
      const wrong = names.find(
        (name) => sha256(readFileSync(join(dir, name))) !== sums[parseInt(name) % FILES],
      )
      if (names.length !== count || wrong)
        throw new Error(`${names.length} files of ${count}; wrong: ${wrong}`)
      return run
    } finally {
      rmSync(dir, { recursive: true })
    }
  }
}

export async function run(names: string[]): Promise<void> {
  const nginx = await startNginx({ root: www, tls: true, server: 'rewrite ^/(\\d+)/ /$1 break;' })
  const late = await startLongLink(nginx.port, { roundTripMs: LATE_MS, rate: Infinity })
  const ours = (list: string, count: number) =>
    checked(count, (dir) => rootget('get', '-i', list, '-d', dir, '--ca-certificate', nginx.caFile))
  async function besideAria2(Work: string, url: string, must: string) {
    const list = listOf(url, FILES)
    const aria2 = checked(FILES, (dir) =>
      timed('aria2c', ['--no-conf', '-i', list, '-d', dir, '--ca-certificate', nginx.caFile]),
    )
    const { ours: mine, theirs, ratio } = await alternate(ROUNDS, ours(list, FILES), aria2)
    return {
      Work,
      rootget: usageText(mine),
      Beside: `aria2c: ${usageText(theirs)}`,
      Result: `${ratio.toFixed(2)}x`,
      'Must reach': must,
    }
  }
  const rows = {
    near: () => besideAria2('2,000 files of 20 kB', nginx.url, '2x'),
    late: () =>
      besideAria2(`The same, each reply ${LATE_MS} ms late`, `https://127.0.0.1:${late.port}/`, '1x'),
    async many() {
      const [most, fewer] = [200_000, 20_000].map((count) => ours(listOf(nginx.url, count), count))
      const { ours: mine, theirs, ratio } = await alternate(1, most!, fewer!)
      return {
        Work: '200,000 files',
        rootget: usageText(mine),
        Beside: `20,000: ${usageText(theirs)}`,
        Result: `${ratio.toFixed(1)}x`,
        'Must reach': '11x, 256 MiB',
      }
    },
  }
  try {
    const table = []
    for (const [name, row] of Object.entries(rows))
      if (names.length === 0 || names.includes(name)) table.push(await row())
    printTable(table)
  } finally {
    late.close()
    await nginx.close()
  }
}
