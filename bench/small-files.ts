// Lists of small files over HTTPS, beside aria2. Needs Debian's nginx-light, aria2 and openssl.
// Arguments pick rows: near, late, many. OUT names a folder to save in, in place of a memory-backed one.
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { randomData, sha256 } from '../test/support/data.js'
import { startNginx } from '../test/support/nginx.js'
import { startLongLink } from './long-link.js'
import { rootget, scratchFolder, setting, timed, type Run } from './measure.js'
import { beside, printRows, started, type Row } from './rows.js'

const ROUNDS = setting('ROUNDS', 5)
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

const serve = () => started(startNginx({ root: www, tls: true, server: 'rewrite ^/(\\d+)/ /$1 break;' }))

function byRootget(url: string, caFile: string, count: number): () => Promise<Run> {
  const list = listOf(url, count)
  return checked(count, (dir) => rootget('get', '-i', list, '-d', dir, '--ca-certificate', caFile))
}

function besideAria2(work: string, url: string, caFile: string): Promise<Row[]> {
  const list = listOf(url, FILES)
  const aria2 = checked(FILES, (dir) =>
    timed('aria2c', ['--no-conf', '-i', list, '-d', dir, '--ca-certificate', caFile]),
  )
  return beside(work, ROUNDS, byRootget(url, caFile, FILES), ['aria2c', aria2])
}

async function near(): Promise<Row[]> {
  const { url, caFile } = await serve()
  return besideAria2('2,000 files of 20 kB', url, caFile)
}

async function late(): Promise<Row[]> {
  const { port, caFile } = await serve()
  const link = await started(startLongLink(port, { roundTripMs: LATE_MS, rate: Infinity }))
  return besideAria2(`The same, each reply ${LATE_MS} ms late`, `https://127.0.0.1:${link.port}/`, caFile)
}

async function many(): Promise<Row[]> {
  const { url, caFile } = await serve()
  return beside('200,000 files', 1, byRootget(url, caFile, 200_000), [
    '20,000',
    byRootget(url, caFile, 20_000),
  ])
}

export const run = (names: string[]): Promise<void> => printRows({ near, late, many }, names)
