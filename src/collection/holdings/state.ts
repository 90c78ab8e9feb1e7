// The index's part of a state folder: a lock, a secret, one database for all trees, and a head for each.
import { hkdfSync, randomBytes } from 'node:crypto'
import { readdir, readFile, realpath, rm } from 'node:fs/promises'
import { join } from 'node:path'
import type { ClassicLevel } from 'classic-level'
import { databaseError, NodeStorage } from '../../store/holdings/storage.js'
import { swallow } from '../../util/debug-log.js'
import { disk, replaceFile } from '../../util/disk.js'
import { codeOf, fileError, UsageError, VerificationError } from '../../util/errors.js'
import { takeLock } from '../../util/lock.js'
import { type Head, readHead, writeHead } from './heads.js'

/** Long enough for a distant follower to walk from a root to a leaf, one round trip a level. */
const DELETE_DELAY_MS = 60_000
const SECRET_FORM = /^rootget-index-key 1 ([\da-f]{64})\n$/

export async function openDatabase(path: string): Promise<ClassicLevel> {
  const { ClassicLevel } = await import('classic-level')
  // Hashes and ciphertext do not compress. LevelDB maps the tables that it has open, so few are kept open.
  const database = new ClassicLevel(path, { compression: false, maxOpenFiles: 74 })
  await database.open().catch((error: unknown) => Promise.reject(databaseError(error)))
  return database
}

async function secretAt(path: string): Promise<Buffer> {
  let text: string
  try {
    text = await readFile(path, 'latin1')
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error
    text = `rootget-index-key 1 ${randomBytes(32).toString('hex')}\n`
    await replaceFile(path, text, 0o600)
  }
  const secret = SECRET_FORM.exec(text)?.[1]
  if (secret) return Buffer.from(secret, 'hex')
  throw new VerificationError(`${path} is damaged: restore it, or delete it to get new catalogue links`)
}

/** Where one tree is kept. */
export interface Slot {
  readonly storage: NodeStorage
  readHead(): Promise<Head | undefined>
  writeHead(head: Head): Promise<void>
  /** Reads and removes what `close` left. Nothing means that the last run was cut short, and may have left garbage. */
  takeMark(): Promise<string | undefined>
  /** A `mark` says that the storage holds no garbage. */
  close(mark?: string): Promise<void>
}

export class IndexState {
  /** Without symbolic links. */
  readonly folder: string
  readonly #secret: Buffer
  readonly #unlock: () => Promise<void>
  readonly #inUse = new Set<string>()
  #database?: ClassicLevel

  private constructor(folder: string, secret: Buffer, unlock: () => Promise<void>) {
    this.folder = folder
    this.#secret = secret
    this.#unlock = unlock
  }

  /** Takes the folder for this process. The database is opened separately. */
  static async lock(folder: string): Promise<IndexState> {
    let unlock: (() => Promise<void>) | undefined
    try {
      await disk.makeFolder(join(folder, 'roots'), 0o700)
      unlock = await takeLock(join(folder, 'index.lock'), `the state folder ${folder}`)
      return new IndexState(await realpath(folder), await secretAt(join(folder, 'index.key')), unlock)
    } catch (error) {
      await unlock?.()
      throw fileError(error, `use the state folder ${folder}`)
    }
  }

  /** A database that is too damaged to open is a VerificationError. With `erase`, it starts empty. */
  async openDatabase({ erase = false } = {}): Promise<void> {
    const path = join(this.folder, 'holdings.db')
    await this.#database?.close()
    if (erase) {
      await rm(path, { recursive: true, force: true }).catch((error: unknown) => {
        throw fileError(error, `remove ${path}`)
      })
    }
    this.#database = await openDatabase(path)
  }

  /** 32 secret bytes, the same on every run. */
  derive(purpose: string): Buffer {
    return Buffer.from(hkdfSync('sha256', this.#secret, purpose, 'rootget index', 32))
  }

  async slotNames(): Promise<string[]> {
    const files = await readdir(join(this.folder, 'roots'))
    return files.flatMap((file) => /^([a-z\d-]+)\.json$/.exec(file)?.[1] ?? []).sort()
  }

  headPath(name: string): string {
    return join(this.folder, 'roots', `${name}.json`)
  }

  mountsPath(name: string): string {
    return join(this.folder, 'roots', `${name}.mounts`)
  }

  slot(name: string): Slot {
    const database = this.#database
    if (!database) throw new Error('the database is not open')
    if (this.#inUse.has(name)) throw new UsageError('this node is serving that catalogue already')
    this.#inUse.add(name)
    const marks = database.sublevel('marks')
    const storage = new NodeStorage(database.sublevel(name), { deleteDelayMs: DELETE_DELAY_MS })
    return {
      storage,
      readHead: () => readHead(this.headPath(name)),
      writeHead: (head) => writeHead(this.headPath(name), head),
      async takeMark() {
        const mark = await marks.get(name).catch(swallow)
        await marks.del(name).catch((error: unknown) => Promise.reject(databaseError(error)))
        return mark ?? undefined
      },
      // A mark that cannot be written costs the next run a collection, and nothing more.
      close: async (mark) => {
        await storage
          .flush()
          .then(() => (mark === undefined ? undefined : marks.put(name, mark)))
          .catch(swallow)
        this.#inUse.delete(name)
      },
    }
  }

  async close(): Promise<void> {
    await this.#database?.close().catch(swallow)
    await this.#unlock()
  }
}
