// Hashes a folder as it is now, and makes its listing.
import { lstatSync, readlinkSync, type Stats } from 'node:fs'
import { opendir, realpath, stat } from 'node:fs/promises'
import { basename, join, resolve } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { Selection, type Patterns } from '../../link/selection.js'
import {
  attributesOf,
  isWorkingName,
  linkFault,
  partFault,
  pathFault,
} from '../../store/output/copy/rules.js'
import { codeOf, DiskError, fileError, throwIfInterrupted, UsageError } from '../../util/errors.js'
import { checkKeys } from '../../util/option-keys.js'
import { printable } from '../../util/text.js'
import type { Hashed, HashOptions } from '../../verify/hashing/files.js'
import { DEFAULT_SCHEME, schemeOf } from '../../verify/roots.js'
import type { SchemeName } from '../../verify/types.js'
import { digestAt } from './local.js'
import { PageBuilder } from './pages.js'
import { encodeHead, hashOfHead, hexOf, LISTING_FOLDER, MAX_ENTRIES, nameUnder } from './records.js'
import { SMALL_FILE_BYTES, type FolderEntry, type Hashing, type Head } from './records.js'

/** Small files are read on this thread, which gives way this often. */
const TURN_MS = 20

export interface FolderHashOptions {
  /** Which of its files. Default: all. */
  selection?: Patterns
  /** Default: `fuchsia`. */
  scheme?: SchemeName
  /** THEX only. Default: 1024. */
  leafSize?: number
  signal?: AbortSignal
  /** Gets what has been hashed so far. */
  onProgress?: (hashed: { files: number; bytes: number }) => void
  /** Names each entry that is left out, with the reason. The text is printable. */
  onNote?: (text: string) => void
}

export interface ScanSink {
  /** `folder` is the one whose entries it lists. The head is a page too. */
  page(hash: string, bytes: Uint8Array, folder: string): void
  /** Hashes a file that is too large for a batch. */
  large(path: string, options: HashOptions): Promise<Hashed>
  /** A path to leave out, such as the node's own state. */
  readonly hidden?: string
}

export interface Scanned {
  readonly hash: string
  readonly head: Head
  /** Entries that could not be carried. */
  readonly leftOut: number
}

const utf8 = (bytes: Buffer): string | undefined =>
  Buffer.from(bytes.toString()).equals(bytes) ? bytes.toString() : undefined

class Scan {
  readonly totals = { entries: 0, files: 0, size: 0 }
  leftOut = 0
  #turnAt = performance.now()

  constructor(
    private readonly root: string,
    private readonly hashing: Hashing,
    private readonly selection: Selection,
    private readonly sink: ScanSink,
    private readonly options: FolderHashOptions,
  ) {}

  async list(folder: string): Promise<PageBuilder> {
    const builder = new PageBuilder()
    // Latin-1 keeps the bytes of a name, whatever its encoding.
    for await (const found of await opendir(join(this.root, folder), {
      encoding: 'latin1',
      bufferSize: 256,
    })) {
      if (performance.now() - this.#turnAt > TURN_MS) await this.#giveWay()
      const bytes = Buffer.from(found.name, 'latin1')
      const part = bytes.toString()
      const name = nameUnder(folder, part)
      if (name === LISTING_FOLDER || isWorkingName(part) || this.selection.excludes(name)) continue
      const fault = utf8(bytes) === undefined ? 'its name is not in UTF-8' : pathFault(name)
      const entry =
        fault ?? (await this.#entryAt(name, part).catch((error: unknown) => this.#reasonOf(error)))
      if (typeof entry === 'string') this.#leaveOut(name, entry)
      if (typeof entry !== 'object') continue
      if (++this.totals.entries > MAX_ENTRIES)
        throw new UsageError(`the folder has over ${MAX_ENTRIES} entries`)
      builder.add(entry)
    }
    return builder
  }

  async #giveWay(): Promise<void> {
    this.options.onProgress?.({ files: this.totals.files, bytes: this.totals.size })
    await nextTurn()
    throwIfInterrupted(this.options.signal)
    this.#turnAt = performance.now()
  }

  #leaveOut(name: string, reason: string): void {
    this.leftOut++
    this.options.onNote?.(printable(`${join(this.root, name)} is left out: ${reason}`))
  }

  /** A failure to read one entry is its reason. Any other ends the scan. */
  #reasonOf(error: unknown): string {
    throwIfInterrupted(this.options.signal)
    const { syscall } = ((error as Error).cause ?? error) as { syscall?: string }
    const isOurs = syscall !== undefined && !(error instanceof SinkFailure)
    if (!isOurs || codeOf(error) === 'EMFILE') throw error
    return fileError(error, 'read it').message
  }

  /** A text is the reason why it cannot be carried. Nothing if it is not chosen. */
  async #entryAt(name: string, part: string): Promise<FolderEntry | string | undefined> {
    const path = join(this.root, name)
    if (path === this.sink.hidden) return "it holds this node's keys"
    const stats = lstatSync(path)
    const { mtimeMs, executable } = attributesOf(stats)
    if (stats.isDirectory()) {
      if (!this.selection.mayHold(name)) return undefined
      const builder = await this.list(name)
      if (builder.count === 0 && !this.selection.has(`${name}/`)) return undefined
      return {
        kind: 'folder',
        name: part,
        mtimeMs,
        ...builder.finish((...page) => this.sink.page(...page, name)),
      }
    }
    if (!this.selection.has(name)) return undefined
    if (stats.isSymbolicLink()) {
      const target = utf8(readlinkSync(path, 'buffer'))
      if (target === undefined) return 'its target is not in UTF-8'
      return linkFault(this.root, name, target) ?? { kind: 'link', name: part, mtimeMs, target }
    }
    if (!stats.isFile()) return 'it is a device, a socket or a named pipe'
    const digest = await this.#digestOf(path, stats)
    if (digest === undefined) return 'it changed while it was being hashed'
    this.totals.files++
    this.totals.size += stats.size
    return { kind: 'file', name: part, mtimeMs, executable, size: stats.size, digest }
  }

  async #digestOf(path: string, { size }: Stats): Promise<string | undefined> {
    if (size <= SMALL_FILE_BYTES) return digestAt(path, size, this.hashing)
    const { files, size: before } = this.totals
    const onProgress = (bytes: number): void => this.options.onProgress?.({ files, bytes: before + bytes })
    const hashed = await this.sink.large(path, { ...this.hashing, signal: this.options.signal, onProgress })
    return hashed.size === size ? hexOf(hashed.root.digest) : undefined
  }
}

/** The sink could not keep what it was given, which is no fault of the entry. */
export class SinkFailure extends DiskError {}

/** The real path of a folder. */
export async function folderAt(path: string): Promise<string> {
  try {
    if ((await stat(path)).isDirectory()) return await realpath(path)
  } catch (error) {
    throw fileError(error, `read ${path}`)
  }
  throw new UsageError(`--folder needs a folder, and ${path} is not one`)
}

export async function scanFolder(
  path: string,
  sink: ScanSink,
  options: FolderHashOptions,
  name = basename(resolve(path)),
): Promise<Scanned> {
  checkKeys(options)
  const hashing = { scheme: options.scheme ?? DEFAULT_SCHEME, leafSize: options.leafSize }
  schemeOf(hashing)
  const selection = new Selection(options.selection)
  const scan = new Scan(await folderAt(path), hashing, selection, sink, options)
  const builder = await scan
    .list('')
    .catch((error: unknown) => Promise.reject(fileError(error, `read ${path}`)))
  selection.requireAllUsed()
  const top = builder.finish((...page) => sink.page(...page, ''))
  const head = { ...hashing, ...scan.totals, name: partFault(name) ? 'folder' : name, top }
  const bytes = encodeHead(head)
  const hash = hashOfHead(bytes)
  sink.page(hash, bytes, '')
  return { hash, head, leftOut: scan.leftOut }
}
