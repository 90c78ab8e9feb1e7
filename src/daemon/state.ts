// The daemon's files in a state folder. Commands load this to find the daemon, so it stays light.
import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import { readIfPresent, replaceFile } from '../util/disk.js'
import { fileError, FormatError } from '../util/errors.js'
import { lockHolder } from '../util/lock.js'

const STATE_VERSION = 1

/** For the owner alone: these files hold the secret, and the credentials of downloads. */
export const PRIVATE_FILE = 0o600
export const PRIVATE_FOLDER = 0o700

export type DaemonFiles = Record<
  'folder' | 'config' | 'lock' | 'secret' | 'contact' | 'log' | 'queue' | 'queueLog' | 'options' | 'folders',
  string
>

export function daemonFiles(state: string): DaemonFiles {
  const folder = join(state, 'daemon')
  return {
    folder,
    config: join(state, 'daemon.conf'),
    lock: join(folder, 'lock'),
    secret: join(folder, 'secret'),
    contact: join(folder, 'contact.json'),
    log: join(folder, 'daemon.log'),
    queue: join(folder, 'queue'),
    queueLog: join(folder, 'queue.log'),
    options: join(folder, 'options.json'),
    folders: join(folder, 'folders.json'),
  }
}

async function writePrivate(path: string, text: string): Promise<void> {
  try {
    await replaceFile(path, text, PRIVATE_FILE)
  } catch (error) {
    throw fileError(error, `write ${path}`)
  }
}

export function writeRecord(path: string, record: object): Promise<void> {
  return writePrivate(path, `${JSON.stringify({ version: STATE_VERSION, ...record })}\n`)
}

/** The file is sound, and a later release wrote it. */
export class NewerStateError extends FormatError {}

/** What `writeRecord` wrote, or nothing if there is no such file. `check` throws if the shape is wrong. */
export async function readRecord<T>(path: string, check: (record: unknown) => T): Promise<T | undefined> {
  const text = (await readIfPresent(path))?.toString()
  if (text === undefined) return undefined
  let version: unknown
  try {
    const record = JSON.parse(text) as { version?: unknown }
    version = record.version
    if (version === STATE_VERSION) return check(record)
  } catch {
    // The parser's message would quote the file, credentials and all.
  }
  if (typeof version === 'number' && version > STATE_VERSION) {
    throw new NewerStateError(
      `${path} was written by a newer rootget (format ${version}): upgrade to open it`,
    )
  }
  throw new FormatError(`${path} is damaged`)
}

/** The generated secret, made on first use. */
export async function storedSecret(files: DaemonFiles): Promise<string> {
  const kept = (await readIfPresent(files.secret))?.toString().trim()
  if (kept) return kept
  const secret = randomBytes(24).toString('hex')
  await writePrivate(files.secret, `${secret}\n`)
  return secret
}

/** How to reach a running daemon. */
export interface Contact {
  readonly pid: number
  /** The origin, such as `http://127.0.0.1:6800`. */
  readonly url: string
  readonly secret: string
}

/** Nothing unless a daemon holds the lock and is ready: what a killed one left behind does not count. */
export async function findDaemon(files: DaemonFiles): Promise<Contact | undefined> {
  const pid = await lockHolder(files.lock)
  if (pid === undefined) return undefined
  const contact = await readRecord(files.contact, (record) => record as Contact)
  return contact?.pid === pid ? contact : undefined
}
