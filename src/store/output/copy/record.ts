// What earlier runs have put in a copy of a folder: which entries may be replaced, and which need not be hashed again.
// It is a cache. Its lines stay on disk, and memory holds only where they are, since a folder may have millions.
import { closeSync, constants, fstatSync, openSync, readSync, renameSync, rmSync, writeSync } from 'node:fs'
import { swallow } from '../../../util/debug-log.js'
import { temporaryFor } from '../../../util/disk.js'
import { FileExistsError, fileError } from '../../../util/errors.js'
import { KiB } from '../../../util/units.js'

const HEADER = 'rootget-folder 1\n'
const MAX_LINE_BYTES = 64 * KiB
const USUAL_LINE_BYTES = 512
const SPARE_LINES = 1000
const NEWLINE = 10

export interface Placed {
  readonly name: string
  /** Says what it was: a file's size and root, a link's target, or a folder. */
  readonly content: string
  /** What the file looked like then. */
  readonly stamp: string
  /** rootget made it. One that was found here, and matched, may be updated but is never removed. */
  readonly isMade: boolean
  /** Short hashes of the senders and mirrors in the link that brought it. */
  readonly senders: readonly string[]
}

export function parsePlaced(line: string): Placed | undefined {
  try {
    const [name, content, stamp, isMade, from] = JSON.parse(line) as unknown[]
    const isWhole = typeof name === 'string' && typeof content === 'string' && typeof stamp === 'string'
    const senders = typeof from === 'string' && from !== '' ? from.split(' ') : []
    return isWhole ? { name, content, stamp, isMade: isMade === 1, senders } : undefined
  } catch {
    return undefined
  }
}

const lineOf = ({ name, content, stamp, isMade, senders }: Placed): string =>
  `${JSON.stringify([name, content, stamp, Number(isMade), senders.join(' ')])}\n`

/** 52 bits, and never 0. Texts with the same number only make the record forget one of them. */
function numberOf(text: string): number {
  let [a, b] = [0x811c9dc5, 0x9e3779b9]
  for (let at = 0; at < text.length; at++) {
    a = Math.imul(a ^ text.charCodeAt(at), 0x01000193)
    b = Math.imul((b ^ (b >>> 15)) + text.charCodeAt(at), 0x85ebca6b)
  }
  return (a >>> 12) * 2 ** 32 + ((b ^ (b >>> 16)) >>> 0) + 1
}

/** A hash table from texts to positions, as pairs of numbers. */
class Positions {
  size = 0
  #pairs = new Float64Array(2048)

  get(text: string): number | undefined {
    const slot = this.#slotOf(numberOf(text))
    return this.#pairs[slot] ? this.#pairs[slot + 1] : undefined
  }

  set(text: string, position: number): void {
    this.#put(numberOf(text), position)
    if (3 * this.size < this.#pairs.length) return
    const old = this.#pairs
    this.#pairs = new Float64Array(2 * old.length)
    this.size = 0
    for (let slot = 0; slot < old.length; slot += 2)
      if (old[slot]) this.#put(old[slot] ?? 0, old[slot + 1] ?? 0)
  }

  #put(key: number, position: number): void {
    const slot = this.#slotOf(key)
    if (!this.#pairs[slot]) this.size++
    this.#pairs[slot] = key
    this.#pairs[slot + 1] = position
  }

  #slotOf(key: number): number {
    const pairs = this.#pairs
    let slot = (2 * key) % pairs.length
    while (pairs[slot] && pairs[slot] !== key) slot = (slot + 2) % pairs.length
    return slot
  }
}

/** One process at a time may have it open. */
export class CopyRecord {
  readonly #file: number
  readonly #byName = new Positions()
  readonly #byContent = new Positions()
  readonly #buffer = Buffer.allocUnsafe(MAX_LINE_BYTES)
  #unwritten = ''
  #written = 0
  #length = 0
  #lines = 0

  constructor(private readonly path: string) {
    const { O_RDWR, O_CREAT, O_APPEND, O_NOFOLLOW } = constants
    try {
      this.#file = openSync(path, O_RDWR | O_CREAT | O_APPEND | O_NOFOLLOW)
    } catch (error) {
      throw fileError(error, `write ${path}`)
    }
    this.#written = this.#length = fstatSync(this.#file).size
    const start = this.#read(0, HEADER.length).toString()
    if (!HEADER.startsWith(start)) {
      closeSync(this.#file)
      throw new FileExistsError(`${path} is in the way, and is no record that this rootget can read`)
    }
    for (const [placed, position] of this.#all()) this.#index(placed, position)
    // A crash may have cut the last line short.
    if (start !== HEADER) this.#append(HEADER.slice(start.length))
    else if (this.#read(this.#length - 1, 1)[0] !== NEWLINE) this.#append('\n')
  }

  named(name: string): Placed | undefined {
    const placed = this.#at(this.#byName.get(name))
    return placed?.name === name ? placed : undefined
  }

  /** The last entry that had this content. It may have another by now. */
  holding(content: string): Placed | undefined {
    const placed = this.#at(this.#byContent.get(content))
    return placed?.content === content ? placed : undefined
  }

  add(placed: Placed): void {
    this.#index(placed, this.#length)
    this.#append(lineOf(placed))
  }

  flush(): void {
    try {
      if (this.#unwritten) writeSync(this.#file, this.#unwritten)
    } catch (error) {
      swallow(error)
    }
    this.#unwritten = ''
    this.#written = this.#length
  }

  close(): void {
    this.flush()
    try {
      if (this.#lines > 2 * this.#byName.size + SPARE_LINES) this.#dropOldLines()
    } catch (error) {
      swallow(error)
    }
    closeSync(this.#file)
  }

  #dropOldLines(): void {
    const temporary = temporaryFor(this.path)
    rmSync(temporary, { force: true })
    const file = openSync(temporary, 'wx')
    try {
      writeSync(file, HEADER)
      for (const [placed, position] of this.#all())
        if (this.#byName.get(placed.name) === position) writeSync(file, lineOf(placed))
    } finally {
      closeSync(file)
    }
    renameSync(temporary, this.path)
  }

  #index({ name, content }: Placed, position: number): void {
    this.#byName.set(name, position)
    this.#byContent.set(content, position)
    this.#lines++
  }

  #append(text: string): void {
    this.#unwritten += text
    this.#length += Buffer.byteLength(text)
    if (this.#unwritten.length > MAX_LINE_BYTES) this.flush()
  }

  #read(position: number, length: number): Buffer {
    return this.#buffer.subarray(0, readSync(this.#file, this.#buffer, 0, length, position))
  }

  #at(position: number | undefined): Placed | undefined {
    if (position === undefined) return undefined
    if (position >= this.#written) this.flush()
    let bytes = this.#read(position, USUAL_LINE_BYTES)
    if (!bytes.includes(NEWLINE)) bytes = this.#read(position, MAX_LINE_BYTES)
    return parsePlaced(bytes.toString('utf8', 0, bytes.indexOf(NEWLINE)))
  }

  /** A line that cannot be read is passed over. */
  *#all(): Generator<[Placed, number]> {
    for (let position = HEADER.length; position < this.#written;) {
      const bytes = this.#read(position, MAX_LINE_BYTES)
      let start = 0
      for (let end = bytes.indexOf(NEWLINE); end >= 0; start = end + 1, end = bytes.indexOf(NEWLINE, start)) {
        const placed = parsePlaced(bytes.toString('utf8', start, end))
        if (placed) yield [placed, position + start]
      }
      position += start || MAX_LINE_BYTES
    }
  }
}
