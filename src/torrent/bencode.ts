// Bencode (BEP 3). Reading takes keys in any order, as deployed torrents need; writing sorts them.
import { FormatError } from '../util/errors.js'

/** A string is a view of the bytes that were decoded. An integer past 2^53 is inexact, and `integerOf` refuses it. */
export type Value = number | Uint8Array | Value[] | Dictionary

/** By keys read as latin1, in the order that they came. Of a repeated key the first counts, as in libtorrent. */
export class Dictionary extends Map<string, Value> {
  readonly #source: Uint8Array
  readonly #start: number
  #end: number

  constructor(source: Uint8Array, start: number) {
    super()
    this.#source = source
    this.#start = start
    this.#end = start
  }

  /** The dictionary, byte for byte. */
  get raw(): Uint8Array {
    return this.#source.subarray(this.#start, this.#end)
  }

  endAt(end: number): this {
    this.#end = end
    return this
  }
}

/** Bytes that are bencode already, for `encode` to copy. */
export class Encoded {
  readonly bytes: Uint8Array

  constructor(bytes: Uint8Array) {
    this.bytes = bytes
  }
}

/** A string is written as UTF-8, and a key as latin1. A key whose value is `undefined` is left out. */
export type Encodable =
  | number
  | string
  | Uint8Array
  | Encoded
  | readonly Encodable[]
  | ReadonlyMap<string, Encodable | undefined>
  | { readonly [key: string]: Encodable | undefined }

export const MAX_DEPTH = 100
/** Keys count too, and a dictionary counts as three, for the memory that it takes. */
export const MAX_VALUES = 4_000_000
const MAX_DIGITS = 20

const COLON = ':'.charCodeAt(0)
const MINUS = '-'.charCodeAt(0)
const ZERO = '0'.charCodeAt(0)
const DICTIONARY = 'd'.charCodeAt(0)
const END = 'e'.charCodeAt(0)
const INTEGER = 'i'.charCodeAt(0)
const LIST = 'l'.charCodeAt(0)

class Reader {
  readonly #bytes: Buffer
  #count = 0
  at = 0

  constructor(bytes: Uint8Array) {
    this.#bytes = asBuffer(bytes)
  }

  value(depth: number): Value {
    const kind = this.#nextKind(depth)
    if (kind === INTEGER) return this.#integer()
    if (kind !== LIST && kind !== DICTIONARY) return this.#bytes.subarray(this.#skipString(), this.at)
    return kind === LIST ? this.#list(depth + 1) : this.#dictionary(depth + 1)
  }

  /** Holds a value to the limits, and builds nothing. */
  skip(depth: number): void {
    const kind = this.#nextKind(depth)
    if (kind === INTEGER) this.#integer()
    else if (kind !== LIST && kind !== DICTIONARY) this.#skipString()
    else for (this.at++; !this.#takes(END);) this.skip(depth + 1)
  }

  #nextKind(depth: number): number | undefined {
    const kind = this.#bytes[this.at]
    this.#spend(kind === DICTIONARY ? 3 : 1)
    if (depth >= MAX_DEPTH && (kind === LIST || kind === DICTIONARY))
      throw new FormatError(`bencode is nested more than ${MAX_DEPTH} deep`)
    return kind
  }

  #list(depth: number): Value[] {
    const list: Value[] = []
    this.at++
    while (!this.#takes(END)) list.push(this.value(depth))
    return list
  }

  #dictionary(depth: number): Dictionary {
    const dictionary = new Dictionary(this.#bytes, this.at++)
    while (!this.#takes(END)) {
      this.#spend(1)
      const key = this.#bytes.toString('latin1', this.#skipString(), this.at)
      const value = this.value(depth)
      if (!dictionary.has(key)) dictionary.set(key, value)
    }
    return dictionary.endAt(this.at)
  }

  #integer(): number {
    this.at++
    return this.#takes(MINUS) ? 0 - this.#digits(END) : this.#digits(END)
  }

  /** Returns where its bytes start. */
  #skipString(): number {
    const length = this.#digits(COLON)
    const start = this.at
    this.at += length
    if (this.at > this.#bytes.length) throw this.#fault()
    return start
  }

  #digits(terminator: number): number {
    const start = this.at
    let number = 0
    while (this.at - start < MAX_DIGITS) {
      const digit = (this.#bytes[this.at] ?? 0) - ZERO
      if (digit < 0 || digit > 9) break
      number = number * 10 + digit
      this.at++
    }
    if (this.at === start || !this.#takes(terminator)) throw this.#fault()
    return number
  }

  #takes(byte: number): boolean {
    if (this.#bytes[this.at] !== byte) return false
    this.at++
    return true
  }

  #spend(count: number): void {
    this.#count += count
    if (this.#count > MAX_VALUES) throw new FormatError(`bencode holds more than ${MAX_VALUES} values`)
  }

  #fault(): FormatError {
    return new FormatError(
      this.at >= this.#bytes.length ? 'bencode is cut short' : `bencode is malformed at byte ${this.at}`,
    )
  }
}

const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)

/** The value that `bytes` start with, and where it ends. Throws a FormatError. */
export function decodePrefix(bytes: Uint8Array): { value: Value; end: number } {
  // What has too many values is refused before they take any memory.
  if (bytes.length > MAX_VALUES / 2) new Reader(bytes).skip(0)
  const reader = new Reader(bytes)
  const value = reader.value(0)
  return { value, end: reader.at }
}

/** Bytes after the value are ignored, as other clients ignore them. Throws a FormatError. */
export const decode = (bytes: Uint8Array): Value => decodePrefix(bytes).value

function write(value: Encodable, parts: Uint8Array[]): void {
  if (typeof value === 'number') {
    if (!Number.isSafeInteger(value)) throw new RangeError(`bencode cannot hold the number ${value}`)
    parts.push(Buffer.from(`i${value}e`))
  } else if (typeof value === 'string') write(Buffer.from(value), parts)
  else if (value instanceof Uint8Array) parts.push(Buffer.from(`${value.length}:`), value)
  else if (value instanceof Encoded) parts.push(value.bytes)
  else if (Array.isArray(value)) {
    parts.push(Buffer.from('l'))
    for (const item of value as readonly Encodable[]) write(item, parts)
    parts.push(Buffer.from('e'))
  } else {
    const entries = (value instanceof Map ? [...value] : Object.entries(value)) as [string, Encodable?][]
    parts.push(Buffer.from('d'))
    for (const [key, item] of entries.sort(([a], [b]) => (a < b ? -1 : 1))) {
      if (item === undefined) continue
      write(Buffer.from(key, 'latin1'), parts)
      write(item, parts)
    }
    parts.push(Buffer.from('e'))
  }
}

export function encode(value: Encodable): Buffer {
  const parts: Uint8Array[] = []
  write(value, parts)
  return Buffer.concat(parts)
}

// Each accessor gives nothing for a value that is absent or of another type.

export const integerOf = (value: Value | undefined): number | undefined =>
  typeof value === 'number' && Number.isSafeInteger(value) ? value : undefined

export const bytesOf = (value: Value | undefined): Buffer | undefined =>
  value instanceof Uint8Array ? asBuffer(value) : undefined

/** Read as UTF-8. It is a stranger's text. */
export const textOf = (value: Value | undefined): string | undefined => bytesOf(value)?.toString()

export const listOf = (value: Value | undefined): Value[] | undefined =>
  Array.isArray(value) ? value : undefined

export const dictionaryOf = (value: Value | undefined): Dictionary | undefined =>
  value instanceof Dictionary ? value : undefined
