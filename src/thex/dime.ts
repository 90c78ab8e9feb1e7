// DIME records in the draft -02 layout, which every THEX program uses although the memo cites -01.
import { FormatError } from '../util/errors.js'

export const HEADER_BYTES = 12
const VERSION = 0x08
const FIRST = 0x04
const LAST = 0x02
const CHUNKED = 0x01

export const TypeFormat = { media: 1, uri: 2 } as const

/** Where a record's parts lie in the message. */
export interface DimeRecord {
  readonly last: boolean
  /** The next record carries on this one's data. */
  readonly chunked: boolean
  readonly typeAt: number
  readonly typeLength: number
  readonly dataAt: number
  readonly dataLength: number
  /** Where the next record starts. */
  readonly end: number
}

const padded = (length: number): number => Math.ceil(length / 4) * 4

/** Whether `head` starts as a THEX message does: a first record that is not the last, with a named type and no options. */
export const startsDime = (head: Buffer): boolean =>
  head.length >= HEADER_BYTES &&
  (head.readUInt8(0) & ~CHUNKED) === (VERSION | FIRST) &&
  [TypeFormat.media << 4, TypeFormat.uri << 4].includes(head.readUInt8(1)) &&
  head.readUInt16BE(6) < 256 &&
  head[8] === 0

/** Reads the header of the record that starts at `at`. */
export function parseRecord(header: Buffer, at: number): DimeRecord {
  if (header.length < HEADER_BYTES) throw new FormatError('its DIME message ends in the middle')
  const flags = header.readUInt8(0)
  if ((flags & 0xf8) !== VERSION) throw new FormatError('it holds a record that is not DIME version 1')
  const typeAt = at + HEADER_BYTES + padded(header.readUInt16BE(2)) + padded(header.readUInt16BE(4))
  const typeLength = header.readUInt16BE(6)
  const dataAt = typeAt + padded(typeLength)
  const dataLength = header.readUInt32BE(8)
  return {
    last: (flags & LAST) !== 0,
    chunked: (flags & CHUNKED) !== 0,
    typeAt,
    typeLength,
    dataAt,
    dataLength,
    end: dataAt + padded(dataLength),
  }
}

export const withPadding = (bytes: Buffer): Buffer => Buffer.concat([bytes], padded(bytes.length))

/** All of a record that comes before its data. */
export function formatRecordHead(record: {
  place: 'first' | 'last'
  format: number
  id: string
  type: string
  dataLength: number
}): Buffer {
  const header = Buffer.alloc(HEADER_BYTES)
  header[0] = VERSION | (record.place === 'first' ? FIRST : LAST)
  header[1] = record.format << 4
  header.writeUInt16BE(record.id.length, 4)
  header.writeUInt16BE(record.type.length, 6)
  header.writeUInt32BE(record.dataLength, 8)
  return Buffer.concat([header, withPadding(Buffer.from(record.id)), withPadding(Buffer.from(record.type))])
}
