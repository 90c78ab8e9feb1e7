// One HTTPS server that has no tree or chain, and a SHA-256. OUT names a folder on the disk to measure.
import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync, statfsSync } from 'node:fs'
import { join } from 'node:path'
import { startNginx } from '../../test/support/nginx.js'
import { MiB, rootget, timed, type Run } from '../measure.js'
import { afterRow, beside, started, type Row } from '../rows.js'
import { out, ROUNDS, sample, www } from './sample.js'

/** The numbers by which Linux knows tmpfs and ramfs. */
const MEMORY_BACKED = [0x01021994, 0x858458f6]

export const checksumOf = (path: string): string =>
  `--checksum=sha-256=${execFileSync('openssl', ['sha256', '-r', path], { encoding: 'utf8' }).slice(0, 64)}`

async function downloadsInto(
  folder: string,
): Promise<Record<'ours' | 'aria2' | 'synced', () => Promise<Run>>> {
  const { path, name, checked } = sample(1024 * MiB)
  const { url, caFile } = await started(startNginx({ root: www, tls: true }))
  const args = [url + name, checksumOf(path), '--ca-certificate', caFile, '-d', folder]
  const aria2 = ['--no-conf', '-q', '-x4', ...args]
  const thenSync = ['-c', 'aria2c "$@" && sync "$0"', join(folder, name), ...aria2]
  return {
    ours: checked(() => rootget('get', ...args), folder),
    aria2: checked(() => timed('aria2c', aria2), folder),
    synced: checked(() => timed('sh', thenSync), folder),
  }
}

export async function https(): Promise<Row[]> {
  const { ours, aria2 } = await downloadsInto(out)
  return beside('One HTTPS server and a SHA-256, 1 GiB', ROUNDS, ours, ['`aria2c -x4`', aria2])
}

export async function disk(): Promise<Row[]> {
  const parent = process.env.OUT ?? '/var/tmp'
  if (MEMORY_BACKED.includes(statfsSync(parent).type))
    throw new Error(`${parent} is memory-backed: set OUT to a folder on a disk`)
  const folder = mkdtempSync(join(parent, 'rootget-bench-'))
  afterRow(() => rmSync(folder, { recursive: true }))
  const { ours, aria2, synced } = await downloadsInto(folder)
  /** No download pays for what the one before it left unwritten. */
  const settled = (download: () => Promise<Run>) => (): Promise<Run> => {
    execFileSync('sync', ['--file-system', folder])
    return download()
  }
  return beside(
    'One HTTPS server and a SHA-256, 1 GiB, onto a disk',
    ROUNDS,
    settled(ours),
    ['`aria2c -x4`, which does not sync', settled(aria2)],
    ['`aria2c -x4`, then `sync FILE`', settled(synced)],
  )
}
