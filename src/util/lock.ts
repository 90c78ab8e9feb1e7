// A lease on a name. It holds across containers and hosts, since its holder shows that it lives by rewriting it.
import { randomUUID } from 'node:crypto'
import { constants } from 'node:fs'
import { lstat } from 'node:fs/promises'
import { uptime } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'
import { log, swallow } from './debug-log.js'
import { disk, readFully, readStart, writeFully } from './disk.js'
import { codeOf, ExitCode, fileError, RootgetError, throwIfInterrupted } from './errors.js'
import {
  birthOf,
  formatLock,
  isNeighbour,
  LOCK_BYTES,
  parseLock,
  thisProcess,
  type LockRecord,
} from './lock-record.js'

const BEAT_MS = 2000
/** A holder that cannot be looked for is taken to be gone after this long without a beat. */
const SILENCE_MS = 6000
/** A holder whose last beat is older than this makes sure of its lease before it acts. */
const TRUSTED_MS = 3000
/** How long a damaged record may be one that its owner is still writing. */
const WRITING_MS = 200
const LOOK_MS = 100
/** Two processes may take over one dead lease at once. After this long, only one still finds its token. */
const TAKEOVER_MS = 20

/** The tokens of this process's leases: true while one is held, false if its file could not be removed. */
const ownTokens = new Map<string, boolean>()

/** The name of a lock is taken by something else, which stays. */
export class ForeignLockError extends RootgetError {
  constructor(path: string) {
    super(`${path} is in the way, and is no lock of rootget's`, ExitCode.fileExists)
  }
}

/** Nothing if there is no such file. */
async function readLock(path: string): Promise<string | undefined> {
  const stats = await lstat(path).catch(swallow)
  if (stats && !stats.isFile()) throw new ForeignLockError(path)
  return stats && (await readStart(path, LOCK_BYTES + 1))?.toString('latin1')
}

/** The id of the process that holds the lock, if it is alive and can be reached by that id. */
export async function lockHolder(path: string): Promise<number | undefined> {
  const record = parseLock((await readLock(path).catch(swallow)) ?? '')
  const lives = typeof record === 'object' && isNeighbour(record) && birthOf(record.pid) === record.birth
  return lives ? record.pid : undefined
}

/** Nothing if only watching its beat can tell. */
async function isAlive(record: LockRecord, path: string): Promise<boolean | undefined> {
  const here = thisProcess()
  if (record.ended) return false
  if (isNeighbour(record)) {
    if (birthOf(record.pid) !== record.birth) return false
    if (record.pid !== here.pid) return true
    return record.token === undefined ? false : ownTokens.get(record.token)
  }
  if (record.machine !== here.machine || record.boot === here.boot) return undefined
  const writtenAt = (await lstat(path).catch(swallow))?.mtimeMs ?? Infinity
  return writtenAt < Date.now() - uptime() * 1000 ? false : undefined
}

function inUse(what: string, record: LockRecord): RootgetError {
  const where = isNeighbour(record) ? '' : ' of another container or host'
  return new RootgetError(`${what} is in use by process ${record.pid}${where}`, ExitCode.busy)
}

/** Resolves once the lock is gone or its holder is, with the text that is there. Rejects if the holder lives. */
async function outlast(path: string, what: string, signal?: AbortSignal): Promise<string | undefined> {
  let watched: { text: string; token?: string; since: number } | undefined
  for (;;) {
    throwIfInterrupted(signal)
    const text = await readLock(path)
    if (text === undefined) return undefined
    const record = parseLock(text)
    if (record === 'foreign') throw new ForeignLockError(path)
    const token = record === 'damaged' ? undefined : record.token
    if (record !== 'damaged') {
      const hasBeaten = token !== undefined && watched?.token === token && watched.text !== text
      const alive = (await isAlive(record, path)) ?? (hasBeaten || undefined)
      if (alive) throw inUse(what, record)
      if (alive === false) return text
    }
    if (watched?.text !== text) watched = { text, token, since: performance.now() }
    if (performance.now() - watched.since >= (record === 'damaged' ? WRITING_MS : SILENCE_MS)) return text
    await sleep(LOOK_MS)
  }
}

/** Says whether the name was free. */
async function create(path: string, record: LockRecord): Promise<boolean> {
  const file = await disk.open(path, 'wx').catch((error: unknown) => {
    if (codeOf(error) !== 'EEXIST') throw error
  })
  if (!file) return false
  try {
    await writeFully(file, formatLock(record), 0).finally(() => file.close())
  } catch (error) {
    await disk.remove(path).catch(swallow)
    throw error
  }
  return true
}

export class Lease {
  /** What a holder that did not clear up has left. */
  readonly inherited: LockRecord | 'damaged' | undefined
  readonly #path: string
  readonly #what: string
  readonly #token: string
  readonly #timer = setInterval(() => void this.renew().catch(swallow), BEAT_MS).unref()
  #note: string | undefined
  #beat = 0
  /** By both clocks, since one stops in sleep and the other can be set. */
  #renewedAt = { steady: performance.now(), wall: Date.now() }
  #renewing: Promise<void> = Promise.resolve()
  #loss: RootgetError | undefined

  private constructor(path: string, what: string, token: string, inherited: Lease['inherited']) {
    this.#path = path
    this.#what = what
    this.#token = token
    this.inherited = inherited
    this.#note = typeof inherited === 'object' ? inherited.note : undefined
  }

  /** Takes over a lease whose holder has gone. Otherwise fails with exit code 11: "`what` is in use by process N". */
  static async take(path: string, what: string, signal?: AbortSignal): Promise<Lease> {
    const token = randomUUID()
    let inherited: Lease['inherited']
    ownTokens.set(token, true)
    try {
      for (;;) {
        const note = typeof inherited === 'object' ? inherited.note : undefined
        if (await create(path, { ...thisProcess(), token, beat: 0, note })) {
          if (inherited) await sleep(TAKEOVER_MS)
          if (!inherited || (await readLock(path))?.includes(token))
            return new Lease(path, what, token, inherited)
        }
        const dead = await outlast(path, what, signal)
        if (dead === undefined || dead !== (await readLock(path))) continue
        log('info', 'lock', () => `taking over ${path}, whose holder has gone`)
        const record = parseLock(dead)
        inherited = record === 'foreign' ? undefined : record
        await disk.remove(path)
      }
    } catch (error) {
      ownTokens.delete(token)
      throw fileError(error, `write ${path}`)
    }
  }

  /** Rejects if the lease is lost. It looks at the disk only if the last beat is overdue. */
  async ensure(): Promise<void> {
    const { steady, wall } = this.#renewedAt
    const age = Math.max(performance.now() - steady, Date.now() - wall)
    if (this.#loss || age > TRUSTED_MS) await this.renew()
  }

  /** Beats now, and rejects if the lease is lost. `note` replaces the one that the next holder would find. */
  renew(note = this.#note): Promise<void> {
    this.#note = note
    this.#renewing = this.#renewing.catch(swallow).then(() => this.#write(false))
    return this.#renewing
  }

  /** With `keepNote`, the file stays for the next holder, who need not wait. */
  async release(keepNote = false): Promise<void> {
    clearInterval(this.#timer)
    await this.#renewing.catch(swallow)
    ownTokens.set(this.#token, false)
    try {
      if (keepNote) await this.#write(true)
      else if ((await readLock(this.#path))?.includes(this.#token)) await disk.remove(this.#path)
      ownTokens.delete(this.#token)
    } catch (error) {
      swallow(error)
    }
    this.#loss ??= new RootgetError(`${this.#what} is no longer locked`, ExitCode.busy)
  }

  async #write(ended: boolean): Promise<void> {
    if (this.#loss) throw this.#loss
    const startedAt = { steady: performance.now(), wall: Date.now() }
    const record = { ...thisProcess(), token: this.#token, beat: ++this.#beat, note: this.#note, ended }
    const isKept = await this.#rewrite(record).catch((error: unknown) => {
      throw fileError(error, `write ${this.#path}`)
    })
    if (isKept) this.#renewedAt = startedAt
    else {
      clearInterval(this.#timer)
      this.#loss = new RootgetError(
        `${this.#what} is no longer ours: its lock was removed, or taken over while this process stood still`,
        ExitCode.busy,
      )
      throw this.#loss
    }
  }

  /** The file is opened anew each time, which is when a network file system shows what others wrote. */
  async #rewrite(record: LockRecord): Promise<boolean> {
    const file = await disk
      .open(this.#path, constants.O_RDWR | constants.O_NOFOLLOW)
      .catch((error: unknown) => {
        if (codeOf(error) !== 'ENOENT') throw error
      })
    if (!file) return false
    try {
      const found = Buffer.alloc(LOCK_BYTES)
      await readFully(file, found, 0)
      if (!found.includes(this.#token)) return false
      await writeFully(file, formatLock(record), 0)
      return true
    } finally {
      await file.close()
    }
  }
}

/** Takes a lease, and returns the function that lets it go. */
export async function takeLock(path: string, what: string): Promise<() => Promise<void>> {
  const lease = await Lease.take(path, what)
  return () => lease.release()
}
