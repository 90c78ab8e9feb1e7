// Keeps what V8 has compiled of each script, for the next run. No failure here may fail a command.
//
// V8 compiles a function when it is first called, so a cache holds only what earlier runs have called. Each kind of
// run therefore adds to it once. A file is a digest, a line that names those kinds, and V8's data.
import { createHash, hash, randomUUID } from 'node:crypto'
import {
  closeSync,
  constants,
  fstatSync,
  lstatSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { basename, join } from 'node:path'
import { Script } from 'node:vm'
import { MiB } from '../../util/units.js'
import { isPrivate } from './cache-folder.js'

/** For all versions of rootget and of Node together. The oldest files go first. */
export const MAX_CACHE_BYTES = 32 * MiB
/** A file that has heard of this many is left as it is. */
export const MAX_KINDS = 64
/** A long run saves this early: it may be killed, and V8 drops the code that has not run for a while. */
const SAVE_AFTER_MS = 3000
const DIGEST_BYTES = 32
/** The kind of every run that fails, since it may not have come to what its command line usually calls. */
const FAILED = 'failed'

interface Entry {
  readonly kinds: readonly string[]
  readonly data: Buffer
}

interface Compiled {
  readonly path: string
  readonly source: Buffer
  readonly script: Script
  /** What the file had heard of when it was read. */
  readonly kinds: readonly string[]
}

const shortHash = (...parts: unknown[]): string => hash('sha256', JSON.stringify(parts)).slice(0, 12)

/** The command, the names of its flags and the schemes of its targets, but none of their values. */
export function kindOfRun(args: readonly string[]): string {
  // A line that starts with a target or a flag is a download.
  const command = /^\w*$/.test(args[0] ?? '') ? args[0] : 'get'
  const words = args.flatMap((arg) => /^(--[a-z-]+|-[a-z]|[a-z]+:)/i.exec(arg)?.[0] ?? [])
  return [command, ...new Set(words.sort())].join(' ')
}

/** V8 checks only the length of the source, and nothing of its own data: damage would crash it. */
const digestOf = (source: Buffer, body: Buffer): Buffer =>
  createHash('sha256').update(source).update(body).digest()

function readEntry(path: string, source: Buffer): Entry | undefined {
  let fd: number | undefined
  try {
    fd = openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK)
    const stats = fstatSync(fd)
    if (!stats.isFile() || !isPrivate(stats) || stats.size > MAX_CACHE_BYTES) return undefined
    const bytes = readFileSync(fd)
    const body = bytes.subarray(DIGEST_BYTES)
    if (!digestOf(source, body).equals(bytes.subarray(0, DIGEST_BYTES))) return undefined
    const lineEnd = body.indexOf('\n')
    return { kinds: body.toString('latin1', 0, lineEnd).trim().split(' '), data: body.subarray(lineEnd + 1) }
  } catch {
    return undefined
  } finally {
    if (fd !== undefined) closeSync(fd)
  }
}

function bytesOf(source: Buffer, { kinds, data }: Entry): Buffer {
  const names = kinds.join(' ')
  // V8 would copy data that does not start at a multiple of 8.
  const line = `${names.padEnd(names.length | 7)}\n`
  const body = Buffer.concat([Buffer.from(line), data])
  return Buffer.concat([digestOf(source, body), body])
}

/** It needs no sync, as a file that a crash has spoilt fails its digest. */
function write({ path, source, script, kinds }: Compiled, kind: string): void {
  const draft = `${path}.${randomUUID()}`
  // First, so that a folder which cannot be written costs no more than this.
  const fd = openSync(draft, 'wx', 0o600)
  try {
    writeFileSync(fd, bytesOf(source, { kinds: [...kinds, kind], data: script.createCachedData() }))
    renameSync(draft, path)
  } finally {
    closeSync(fd)
    rmSync(draft, { force: true })
  }
}

function prune(folder: string): void {
  const files = readdirSync(folder).flatMap((name) => {
    const path = join(folder, name)
    const stats = lstatSync(path, { throwIfNoEntry: false })
    return stats?.isFile() && /\.js-[\da-f]{12}\b/.test(name) ? { path, stats } : []
  })
  let total = 0
  for (const { path, stats } of files.sort((a, b) => b.stats.mtimeMs - a.stats.mtimeMs)) {
    total += stats.size
    if (total > MAX_CACHE_BYTES) rmSync(path, { force: true })
  }
}

export class CodeCache {
  readonly #folder: string
  readonly #kind: string
  readonly #unsaved: Compiled[] = []

  /** `folder` is from `cacheFolder`, and `kind` from `kindOfRun`. It saves by itself. */
  constructor(folder: string, kind: string) {
    this.#folder = folder
    this.#kind = shortHash(kind)
    const onExit = (code: number): void => this.#save(code === 0 ? this.#kind : FAILED)
    process.on('exit', onExit)
    setTimeout(() => {
      // By its end, a long run may have changed V8's flags, and no other could use its code.
      process.off('exit', onExit)
      this.#save(this.#kind)
    }, SAVE_AFTER_MS).unref()
  }

  compile(filename: string, source: Buffer): Script {
    const { version, arch, execPath, execArgv, env } = process
    const key = shortHash(filename, version, arch, execPath, execArgv, env.NODE_OPTIONS)
    const path = join(this.#folder, `${basename(filename)}-${key}`)
    const entry = readEntry(path, source)
    const script = new Script(source.toString(), { filename, cachedData: entry?.data })
    const kinds = entry && !script.cachedDataRejected ? entry.kinds : []
    if (!kinds.includes(this.#kind) && kinds.length < MAX_KINDS)
      this.#unsaved.push({ path, source, script, kinds })
    return script
  }

  #save(kind: string): void {
    const due = this.#unsaved.splice(0).filter(({ kinds }) => !kinds.includes(kind))
    try {
      for (const compiled of due) write(compiled, kind)
      if (due.length > 0) prune(this.#folder)
    } catch {
      // The disk is full or read-only. The next run compiles again.
    }
  }
}
