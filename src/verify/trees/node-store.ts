import { randomUUID } from 'node:crypto'
import { closeSync, openSync, readSync, rmSync, writeSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileError, InterruptedError } from '../../util/errors.js'
import { piecesOf } from '../../util/ranges.js'
import { KiB } from '../../util/units.js'

const PAGE = 32 * KiB
const MAX_PAGES = 96

/** A sparse array of bytes that keeps 3 MiB in memory, and the rest in a nameless temporary file. */
export class NodeStore {
  /** The least recently used comes first. */
  readonly #pages = new Map<number, { bytes: Uint8Array; dirty: boolean }>()
  readonly #length: number
  #file: number | undefined
  #closed = false

  constructor(length: number) {
    this.#length = length
  }

  write(at: number, bytes: Uint8Array): void {
    for (const { start, end } of piecesOf({ start: at, end: at + bytes.length }, PAGE)) {
      const page = this.#page(Math.floor(start / PAGE))
      page.bytes.set(bytes.subarray(start - at, end - at), start % PAGE)
      page.dirty = true
    }
  }

  read(at: number, into: Uint8Array): void {
    for (const { start, end } of piecesOf({ start: at, end: at + into.length }, PAGE)) {
      const { bytes } = this.#page(Math.floor(start / PAGE))
      into.set(bytes.subarray(start % PAGE, (start % PAGE) + end - start), start - at)
    }
  }

  close(): void {
    if (this.#file !== undefined) closeSync(this.#file)
    this.#file = undefined
    this.#closed = true
    this.#pages.clear()
  }

  #page(number: number): { bytes: Uint8Array; dirty: boolean } {
    if (this.#closed) throw new InterruptedError()
    let page = this.#pages.get(number)
    if (page) this.#pages.delete(number)
    else {
      try {
        const bytes =
          this.#pages.size < MAX_PAGES ? new Uint8Array(Math.min(PAGE, this.#length)) : this.#evict()
        if (this.#file !== undefined) readSync(this.#file, bytes, 0, PAGE, number * PAGE)
        page = { bytes, dirty: false }
      } catch (error) {
        throw fileError(error, `keep a hash tree in ${tmpdir()}`)
      }
    }
    this.#pages.set(number, page)
    return page
  }

  #evict(): Uint8Array {
    const [oldest] = this.#pages
    if (!oldest) throw new RangeError('there is no page to evict')
    const [number, { bytes, dirty }] = oldest
    if (this.#file === undefined) {
      const path = join(tmpdir(), `rootget-${randomUUID()}`)
      this.#file = openSync(path, 'wx+', 0o600)
      rmSync(path)
    }
    for (let done = 0; dirty && done < PAGE;) {
      done += writeSync(this.#file, bytes, done, PAGE - done, number * PAGE + done)
    }
    this.#pages.delete(number)
    return bytes.fill(0)
  }
}
