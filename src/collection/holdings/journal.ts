// Where each holding is on this machine. It is kept apart from the database, which is rebuilt from it.
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import { disk, readIfPresent, replaceFile, writeFully } from '../../util/disk.js'
import { fileError, FormatError } from '../../util/errors.js'
import type { Entry } from './entries.js'
import { sharedRuns } from '../turns.js'

const VERSION = 1
const HEADER = `rootget-files ${VERSION}\n`
/** The file is written anew once it has this many more lines than twice what it needs. */
const SPARE_LINES = 1000

/** That `follow` put a file here, or found it here as the catalogue lists it. */
export interface Origin {
  readonly catalog: string
  /** The content then. It is not the holding's if the file has been edited since. */
  readonly urn: string
  readonly fetched: boolean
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
    if (!path || (lines.length === 0 && end !== undefined)) return
    this.#unsaved = []
    this.#end = undefined
    this.#lines += lines.length
    try {
      if (end === undefined || this.#lines > 2 * this.holdings.size + SPARE_LINES) {
        const bytes = Buffer.from(HEADER + Array.from(this.holdings.values(), lineOf).join(''))
        this.#lines = this.holdings.size
        await replaceFile(path, bytes, 0o600)
        this.#end = bytes.length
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
