// The queue on disk. Changes are appended to one file, and those made together share one sync.
import { readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import pLimit from 'p-limit'
import * as v from 'valibot'
import { sharedRuns } from '../../collection/turns.js'
import { disk, readIfPresent, replaceFile, syncFolder, writeFully } from '../../util/disk.js'
import { codeOf, fileError } from '../../util/errors.js'
import { MiB } from '../../util/units.js'
import type { Log } from '../log.js'
import { RecordFile } from '../record-file.js'
import { NewerStateError, PRIVATE_FILE, type DaemonFiles } from '../state.js'
import { TorrentDocuments } from '../torrents/documents.js'
import { jobRecord, type JobRecord } from './record.js'

const VERSION = 1
const HEADER = `rootget-queue ${VERSION}`
/** The file is written anew once it is this much longer than twice what it needs. */
const SPARE_BYTES = MiB
const FILES_AT_ONCE = 16

const change = v.union([jobRecord, v.object({ forgotten: v.string() })])
type Change = v.InferOutput<typeof change>

const checksumOf = (json: string): string => crc32(json).toString(16).padStart(8, '0')

function lineOf(change: Change): Buffer {
  const json = JSON.stringify(change)
  return Buffer.from(`${checksumOf(json)} ${json}\n`)
}

function changeIn(line: string): Change | undefined {
  const json = line.slice(9)
  if (json === '' || !line.startsWith(checksumOf(json))) return undefined
  const result = v.safeParse(change, JSON.parse(json))
  return result.success ? result.output : undefined
}

export class QueueStore {
  readonly torrents: TorrentDocuments
  readonly #files: DaemonFiles
  /** The latest line of each download. */
  readonly #lines = new Map<string, Buffer>()
  readonly #commit = sharedRuns(() => this.#write())
  #unsaved: Buffer[] = []
  #neededBytes = 0
  #rewriteWanted = false
  /** Where to append. Nothing if the file has to be written anew. */
  #end: number | undefined

  constructor(files: DaemonFiles) {
    this.#files = files
    this.torrents = new TorrentDocuments(join(files.folder, 'torrents'))
  }

  /** Reads the queue, and takes over the file for each download that rootget 0.1 kept. */
  async load(log: Log): Promise<JobRecord[]> {
    const changes = await this.#readChanges(log)
    const paths = await this.#separateFiles()
    const separate = await pLimit(FILES_AT_ONCE).map(paths, (path) =>
      new RecordFile(path, jobRecord).read(log),
    )
    const records = new Map<string, JobRecord>()
    for (const change of [...separate, ...changes]) {
      if (change && 'forgotten' in change) records.delete(change.forgotten)
      else if (change) records.set(change.gid, change)
    }
    for (const record of records.values()) this.#keep(record.gid, lineOf(record))
    if (paths.length > 0) await this.#takeOver(paths)
    return [...records.values()]
  }

  /** Resolves once the record, as it is now, would survive a power cut. */
  save(record: JobRecord): Promise<void> {
    const line = lineOf(record)
    this.#keep(record.gid, line)
    this.#unsaved.push(line)
    return this.#commit()
  }

  forget(gid: string): Promise<void> {
    this.#keep(gid, undefined)
    this.#unsaved.push(lineOf({ forgotten: gid }))
    return this.#commit()
  }

  /** Drops the lines that later ones replace, and with them the credentials of forgotten downloads. */
  close(): Promise<void> {
    return this.#rewrite()
  }

  #keep(gid: string, line: Buffer | undefined): void {
    this.#neededBytes += (line?.length ?? 0) - (this.#lines.get(gid)?.length ?? 0)
    if (line) this.#lines.set(gid, line)
    else this.#lines.delete(gid)
  }

  async #readChanges(log: Log): Promise<(Change | undefined)[]> {
    const path = this.#files.queueLog
    const bytes = await readIfPresent(path)
    if (!bytes) return []
    const [header = '', ...lines] = bytes.toString().split('\n')
    const version = Number(/^rootget-queue (\d+)$/.exec(header)?.[1])
    if (version > VERSION) {
      throw new NewerStateError(
        `${path} was written by a newer rootget (format ${version}): upgrade to open it`,
      )
    }
    // A line that a crash cut short was never acknowledged.
    const isTorn = lines.pop() !== ''
    const changes = lines.map(changeIn)
    if (header !== HEADER || changes.includes(undefined)) {
      const keptAs = `${path}.damaged`
      log.error({ keptAs }, `${path} is damaged: going on with the lines that are sound`)
      await replaceFile(keptAs, bytes, PRIVATE_FILE).catch((error: unknown) => {
        throw fileError(error, `write ${keptAs}`)
      })
    } else if (!isTorn) this.#end = bytes.length
    return changes
  }

  async #separateFiles(): Promise<string[]> {
    const folder = this.#files.queue
    const names = await readdir(folder).catch((error: unknown) => {
      if (codeOf(error) === 'ENOENT') return []
      throw fileError(error, `read ${folder}`)
    })
    return names.filter((name) => /^[\da-f]{16}\.json$/.test(name)).map((name) => join(folder, name))
  }

  async #takeOver(paths: readonly string[]): Promise<void> {
    await this.#rewrite()
    try {
      await pLimit(FILES_AT_ONCE).map(paths, (path) => disk.remove(path))
      await syncFolder(this.#files.queue)
    } catch (error) {
      throw fileError(error, `empty ${this.#files.queue}`)
    }
  }

  #rewrite(): Promise<void> {
    this.#rewriteWanted = true
    return this.#commit()
  }

  async #write(): Promise<void> {
    const path = this.#files.queueLog
    const end = this.#rewriteWanted ? undefined : this.#end
    const added = Buffer.concat(this.#unsaved)
    this.#unsaved = []
    this.#rewriteWanted = false
    this.#end = undefined
    try {
      if (end === undefined || end + added.length > 2 * this.#neededBytes + SPARE_BYTES) {
        const bytes = Buffer.concat([Buffer.from(`${HEADER}\n`), ...this.#lines.values()])
        await replaceFile(path, bytes, PRIVATE_FILE)
        this.#end = bytes.length
        return
      }
      const file = await disk.open(path, 'r+')
      await writeFully(file, added, end)
        .then(() => file.sync())
        .finally(() => file.close())
      this.#end = end + added.length
    } catch (error) {
      throw fileError(error, `write ${path}`)
    }
  }
}
