// A folder of small files, served by rootget and by rsync's daemon. Each lasts as long as the row.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { dirname, join } from 'node:path'
import { randomData } from '../test/support/data.js'
import { freePort } from '../test/support/nginx.js'
import { CLI, until } from '../test/support/process.js'
import { LOOPBACK, scratchFolder } from './measure.js'
import { afterRow, background } from './rows.js'

export const FILE_BYTES = 4096
const FILES_IN_FOLDER = 500
const HASHING_MS = 600_000

export const nameOf = (n: number): string => `d${Math.floor(n / FILES_IN_FOLDER)}/f${n}`

export function folderOf(files: number): string {
  const folder = scratchFolder()
  afterRow(() => rmSync(folder, { recursive: true }))
  for (let n = 0; n < files; n++) {
    const path = join(folder, nameOf(n))
    if (n % FILES_IN_FOLDER === 0) mkdirSync(dirname(path))
    writeFileSync(path, randomData(FILE_BYTES, n))
  }
  return folder
}

/** Gives the link. */
export function seedFolder(folder: string, form: '--folder' | '--catalog'): Promise<string> {
  const seeder = background(process.execPath, [
    CLI,
    'seed',
    folder,
    form,
    '--state',
    scratchFolder(),
    ...LOOPBACK,
  ])
  function link(): string | undefined {
    if (seeder.child.exitCode !== null) throw new Error(`the seeder has stopped\n${seeder.stderr()}`)
    return /^rootget:.*(?=\n)/m.exec(seeder.stdout())?.[0]
  }
  return until(link, 'the link', HASHING_MS)
}

const answers = (port: number): Promise<boolean> =>
  new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(Boolean(socket.end())))
    socket.on('error', () => resolve(false))
  })

/** Gives the folder's URL. */
export async function rsyncDaemon(folder: string): Promise<string> {
  const [port, config] = [await freePort(), join(scratchFolder(), 'rsyncd.conf')]
  const user = process.getuid?.() === 0 ? 'uid = 0\ngid = 0\n' : ''
  writeFileSync(config, `use chroot = no\nreverse lookup = no\n${user}[set]\npath = ${folder}\n`)
  const args = ['--daemon', '--no-detach', '--address=127.0.0.1', `--port=${port}`, `--config=${config}`]
  // With a socket for its input, rsync would take itself for inetd's child.
  const daemon = spawn('rsync', args, { stdio: 'ignore' })
  afterRow(() => daemon.kill() && once(daemon, 'exit'))
  await until(() => answers(port), "rsync's daemon")
  return `rsync://127.0.0.1:${port}/set/`
}
