// What repositories have put in a folder, so that a later run knows which files it may replace, and which it need not
// hash again. It is a cache: without it files are hashed, and one that differs is left alone.
import { appendFileSync, closeSync, constants, fstatSync, mkdirSync, openSync, readFileSync } from 'node:fs'
import { renameSync, rmSync, writeFileSync, type Stats } from 'node:fs'
import { dirname, join } from 'node:path'
import { swallow } from '../../util/debug-log.js'
import { entryAt, temporaryFor } from '../../util/disk.js'
import { MiB } from '../../util/units.js'

export const RECORD_NAME = '.rootget-files'
const HEADER = 'rootget-files 1\n'
const MAX_RECORD_BYTES = 256 * MiB
/** Of one file. Only a run that is cut short adds one without settling which is there. */
const MAX_VERSIONS = 8
const MAX_OPEN_RECORDS = 16
const SPARE_LINES = 100

export interface Version {
  readonly repository: string
  readonly name: string
  /** `sha-256=HEX` or `git-blob=HEX`. */
  readonly hash: string
  readonly size: number
  /** What the file looked like when it was known to be this version. Nothing if it was only being fetched. */
  readonly stamp?: string
  readonly urn?: string
}

/** A program can set a file's time of last change back, but not its ctime. */
export const stampOf = ({ size, ino, mtimeMs, ctimeMs }: Stats): string =>
  `${size} ${ino} ${mtimeMs} ${ctimeMs}`

function versionIn(line: string): Version | undefined {
  try {
    const { repository, name, hash, size, stamp, urn } = JSON.parse(line) as Record<string, unknown>
    const text = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined)
    const isWhole = typeof repository === 'string' && typeof name === 'string' && typeof hash === 'string'
    if (!isWhole || typeof size !== 'number') return undefined
    return { repository, name, hash, size, stamp: text(stamp), urn: text(urn) }
  } catch {
    return undefined
  }
}

/** Nothing if it is not a record of this version. A line that cannot be read is passed over. */
export function parseSetRecord(text: string): Version[] | undefined {
  if (!text.startsWith(HEADER) && !HEADER.startsWith(text)) return undefined
  return text.split('\n').flatMap((line) => (line.startsWith('{') && versionIn(line)) || [])
}

/** Each starts a line of its own, even after one that a crash has cut short. */
const lineOf = (version: Version): string => `\n${JSON.stringify(version)}`
const keyOf = (repository: string, name: string): string => `${repository}:${name}`
const stampAt = (path: string): string | undefined => {
  const stats = entryAt(path)
  return stats && stampOf(stats)
}

export class SetRecord {
  static readonly #open = new Map<string, SetRecord>()
  readonly #versions = new Map<string, Version[]>()
  #stamp: string | undefined
  #lines = 0
  /** Something else has the name, and is left as it is. */
  #isForeign = false

  private constructor(private readonly path: string) {
    const stats = entryAt(path)
    if (!stats) return
    this.#stamp = stampOf(stats)
    const versions = stats.isFile() && stats.size <= MAX_RECORD_BYTES ? this.#read() : undefined
    this.#isForeign = versions === undefined
    for (const version of versions ?? []) this.#take(version)
  }

  /** It is read again only if another process has written it. */
  static in(folder: string): SetRecord {
    const path = join(folder, RECORD_NAME)
    const known = SetRecord.#open.get(path)
    if (known && known.#stamp === stampAt(path)) return known
    if (SetRecord.#open.size >= MAX_OPEN_RECORDS) SetRecord.#open.clear()
    const record = new SetRecord(path)
    SetRecord.#open.set(path, record)
    return record
  }

  /** Those that the file may be, the latest first. */
  versionsOf(repository: string, name: string): readonly Version[] {
    return this.#versions.get(keyOf(repository, name)) ?? []
  }

  /** With a stamp, it takes the place of the file's other versions. */
  add(version: Version): void {
    const isKnown = ({ hash, stamp }: Version): boolean =>
      hash === version.hash && (version.stamp ?? stamp) === stamp
    if (this.#isForeign || this.versionsOf(version.repository, version.name).some(isKnown)) return
    this.#take(version)
    try {
      if (this.#lines > (MAX_VERSIONS + 1) * this.#versions.size + SPARE_LINES) this.#rewrite()
      else this.#append(version)
      this.#stamp = stampAt(this.path)
    } catch (error) {
      swallow(error)
    }
  }

  #read(): Version[] | undefined {
    try {
      return parseSetRecord(readFileSync(this.path, 'utf8'))
    } catch (error) {
      return swallow(error)
    }
  }

  #take(version: Version): void {
    const { repository, name, stamp } = version
    const others = stamp === undefined ? this.versionsOf(repository, name) : []
    this.#versions.set(keyOf(repository, name), [version, ...others].slice(0, MAX_VERSIONS))
    this.#lines++
  }

  #append(version: Version): void {
    const { O_WRONLY, O_APPEND, O_CREAT, O_NOFOLLOW } = constants
    mkdirSync(dirname(this.path), { recursive: true })
    const file = openSync(this.path, O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW)
    try {
      appendFileSync(file, HEADER.slice(fstatSync(file).size) + lineOf(version))
    } finally {
      closeSync(file)
    }
  }

  #rewrite(): void {
    const versions = [...this.#versions.values()].flatMap((each) => each.toReversed())
    const temporary = temporaryFor(this.path)
    rmSync(temporary, { force: true })
    writeFileSync(temporary, HEADER + versions.map(lineOf).join(''), { flag: 'wx' })
    renameSync(temporary, this.path)
    this.#lines = versions.length
  }
}
