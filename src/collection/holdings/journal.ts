// Where each holding is on this machine. It is kept apart from the database, which is rebuilt from it.
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import { disk, readIfPresent, replaceFile, writeFully } from '../../util/disk.js'
import { DiskError, fileError, FormatError } from '../../util/errors.js'
import type { Entry } from './entries.js'
import { batchesOf, sharedRuns } from '../turns.js'

const VERSION = 1
const HEADER = `rootget-files ${VERSION}\n`
/** The file is written anew once it has this many more lines than twice what it needs. */
const SPARE_LINES = 1000
const LINES_AT_ONCE = 2048
const TEXT_AT_ONCE = 65_536
const NEWLINE = 10

/** That `follow` put a file here, or found it here as the catalogue lists it. */
export interface Origin {
  readonly catalog: string
  /** The content then. It is not the holding's if the file has been edited since. */
  readonly urn: string
  /** If not, it was the user's own, and is never deleted. */
  readonly fetched: boolean
  /** What the catalogue said of that then. */
  readonly executable?: boolean
  /** How many of the folders in its name `follow` did not make. Default: none. */
  readonly foundFolders?: number
}

export interface Holding extends Entry {
  /** Absolute. */
  readonly path: string
  /** The file's size and times when it was hashed. */
  readonly stamp: string
  /** `changed`: it has to be hashed again. `missing`: it cannot be read. Only what is `held` is served. */
  readonly state: 'held' | 'changed' | 'missing'
  readonly origin?: Origin
}

/** A path alone says that the holding is gone. */
type Line = Holding | { path: string }

const pathIn = (stateFolder: string): string => join(stateFolder, 'files.log')

const checksumOf = (json: string): string => crc32(json).toString(16).padStart(8, '0')

function lineOf(line: Line): string {
  const json = JSON.stringify(line)
  return `${checksumOf(json)} ${json}\n`
}

/** The JSON of a line's first string under `key`, with each byte as one character. */
function textOf(line: string, key: string): string {
  const start = line.indexOf(key) + key.length
  let end = line.indexOf('"', start)
  if (line.charAt(end - 1) === '\\')
    end = start + (/^(?:[^"\\]|\\.)*/.exec(line.slice(start))?.[0].length ?? 0)
  return start < key.length ? '' : line.slice(start, end)
}

const asText = (value: string): string => Buffer.from(JSON.stringify(value).slice(1, -1)).toString('latin1')

/** The holdings by path. Changes are appended to a file, so that one costs the same however many there are. */
export class Journal {
  readonly holdings = new Map<string, Holding>()
  /** Resolves once every change so far would survive a power cut. */
  readonly commit = sharedRuns(() => this.#commit())
  /** Lines that failed their checksum when the file was read. */
  damagedLines = 0
  readonly #path?: string
  #unsaved: string[] = []
  #lines = 0
  /** Where to append. Nothing if the file has to be written anew. */
  #end?: number
  /** It holds only some of the file's lines, so it must never write the file anew. */
  #isPartial = false

  /** Without a state folder it keeps nothing. */
  constructor(stateFolder?: string) {
    this.#path = stateFolder && pathIn(stateFolder)
  }

  /** Needs no lock: a line that is still being written is ignored. */
  static async read(stateFolder: string): Promise<Journal> {
    const journal = new Journal(stateFolder)
    const path = pathIn(stateFolder)
    const bytes = await readIfPresent(path)
    if (!bytes) return journal
    const [header = '', ...lines] = bytes.toString().split('\n')
    if (Number(/^rootget-files (\d+)$/.exec(header)?.[1]) > VERSION) {
      throw new FormatError(`${path} was written by a newer rootget`)
    }
    const torn = lines.pop() !== ''
    if (`${header}\n` !== HEADER) journal.damagedLines++
    for (const line of lines) {
      const json = line.slice(9)
      if (line.startsWith(checksumOf(json)) && json) journal.#apply(JSON.parse(json) as Line)
      else journal.damagedLines++
    }
    journal.#lines = lines.length
    if (!torn && journal.damagedLines === 0) journal.#end = bytes.length
    return journal
  }

  /** Reads no line until `recall`. */
  static partial(stateFolder: string): Journal {
    const journal = new Journal(stateFolder)
    journal.#isPartial = true
    return journal
  }

  /** Reads the holdings that have one of these paths or contents. Gives false if the file needs a whole reading. */
  async recall(paths: readonly string[], urns: readonly string[]): Promise<boolean> {
    const bytes = this.#path === undefined ? undefined : await readIfPresent(this.#path)
    if (bytes?.toString('latin1', 0, HEADER.length) !== HEADER || bytes.at(-1) !== NEWLINE) return false
    const [wantedPaths, wantedUrns] = [new Set(paths.map(asText)), new Set(urns.map(asText))]
    for (let start = HEADER.length; start < bytes.length;) {
      const end = bytes.indexOf(NEWLINE, Math.min(start + TEXT_AT_ONCE, bytes.length - 1))
      for (const line of bytes.toString('latin1', start, end).split('\n')) {
        const path = textOf(line, '"path":"')
        if (!wantedPaths.has(path) && !wantedUrns.has(textOf(line, '"urn":"'))) continue
        const json = Buffer.from(line.slice(9), 'latin1').toString()
        if (!line.startsWith(checksumOf(json))) return false
        wantedPaths.add(path)
        this.#apply(JSON.parse(json) as Line)
      }
      start = end + 1
    }
    this.#end = bytes.length
    return true
  }

  held(): Holding[] {
    return [...this.holdings.values()].filter((holding) => holding.state === 'held')
  }

  write(line: Line): void {
    this.#apply(line)
    if (this.#path) this.#unsaved.push(lineOf(line))
  }

  #apply(line: Line): void {
    if ('urn' in line) this.holdings.set(line.path, line)
    else this.holdings.delete(line.path)
  }

  async #commit(): Promise<void> {
    const [path, end, lines] = [this.#path, this.#end, this.#unsaved]
    if (!path || (lines.length === 0 && (end !== undefined || this.#isPartial))) return
    if (this.#isPartial && end === undefined)
      throw new DiskError(`cannot add to ${path}: an earlier write failed`)
    this.#unsaved = []
    this.#end = undefined
    this.#lines += lines.length
    try {
      if (end === undefined || (!this.#isPartial && this.#lines > 2 * this.holdings.size + SPARE_LINES)) {
        const holdings = [...this.holdings.values()]
        let length = HEADER.length
        function* pieces(): Generator<Buffer> {
          yield Buffer.from(HEADER)
          for (const batch of batchesOf(holdings, LINES_AT_ONCE)) {
            const bytes = Buffer.from(batch.map(lineOf).join(''))
            length += bytes.length
            yield bytes
          }
        }
        this.#lines = holdings.length
        await replaceFile(path, pieces(), 0o600)
        this.#end = length
      } else {
        const bytes = Buffer.from(lines.join(''))
        const file = await disk.open(path, 'r+')
        await writeFully(file, bytes, end)
          .then(() => file.sync())
          .finally(() => file.close())
        this.#end = end + bytes.length
      }
    } catch (error) {
      throw fileError(error, `write ${path}`)
    }
  }
}
