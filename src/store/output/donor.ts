// A local file that may hold some of a download's bytes. It is only ever read.
import { constants } from 'node:fs'
import { open, type FileHandle } from 'node:fs/promises'
import { isZeros } from '../../util/bytes.js'
import { entryAt, readFully, readStart } from '../../util/disk.js'
import { fileError, FileExistsError, throwIfInterrupted } from '../../util/errors.js'
import { lengthOf, piecesOf, RangeSet, type ByteRange } from '../../util/ranges.js'
import { KiB, MiB } from '../../util/units.js'
import { aria2RecordOf } from './aria2-record.js'

/** A run of zeros this long may be a hole that some program had yet to fill. */
const HOLE = Buffer.alloc(256)
/** A shorter run between two holes is not worth the requests that it would split. */
const SHORTEST_RUN = 256 * KiB
const MAX_CONTROL_BYTES = 16 * MiB

export interface Readable {
  /** What lies past the end reads as zeros. */
  read(offset: number, into: Uint8Array): Promise<void>
}

/** Reads `ranges` in pieces, each valid until the next is asked for. */
export async function* piecesIn(
  file: Readable,
  ranges: Iterable<ByteRange>,
  signal: AbortSignal,
): AsyncGenerator<{ offset: number; bytes: Buffer }> {
  const buffer = Buffer.allocUnsafe(MiB)
  for (const range of ranges) {
    for (const piece of piecesOf(range, MiB)) {
      throwIfInterrupted(signal)
      const bytes = buffer.subarray(0, lengthOf(piece))
      await file.read(piece.start, bytes)
      yield { offset: piece.start, bytes }
    }
  }
}

/** The runs of zeros that are as long as a hole, or that touch an end and so may be part of one. */
function* zerosIn(bytes: Buffer): Generator<ByteRange> {
  if (isZeros(bytes)) {
    yield { start: 0, end: bytes.length }
    return
  }
  for (let start = 0; start >= 0;) {
    let end = start
    while (bytes[end] === 0) end++
    yield { start, end }
    start = bytes.indexOf(HOLE, end + 1)
  }
  yield { start: bytes.findLastIndex((byte) => byte !== 0) + 1, end: bytes.length }
}

/** The part of `ranges` that is not a hole. */
export async function withoutHoles(
  file: Readable,
  ranges: readonly ByteRange[],
  signal: AbortSignal,
): Promise<RangeSet> {
  const zeros = new RangeSet()
  for await (const { offset, bytes } of piecesIn(file, ranges, signal)) {
    for (const { start, end } of zerosIn(bytes)) zeros.add({ start: offset + start, end: offset + end })
  }
  const holes = new RangeSet(zeros.ranges.filter((run) => lengthOf(run) >= HOLE.length))
  const filled = new RangeSet(ranges).subtract(holes)
  return new RangeSet(filled.ranges.filter((run) => run.start === 0 || lengthOf(run) >= SHORTEST_RUN))
}

/** The finished pieces in aria2's control file, version 1. Nothing if it is not one, or is for another size. */
export function parseAria2Control(bytes: Buffer, size: number): RangeSet | undefined {
  // A version and four bytes of flags come first, and then a torrent's hash with its length.
  if (bytes.length < 10 || bytes.readUInt16BE(0) !== 1) return undefined
  const fields = bytes.subarray(10 + bytes.readUInt32BE(6))
  if (fields.length < 24 || Number(fields.readBigUInt64BE(4)) !== size) return undefined
  const pieceLength = fields.readUInt32BE(0)
  const bits = fields.subarray(24, 24 + fields.readUInt32BE(20))
  const count = Math.ceil(size / pieceLength)
  if (bits.length !== Math.ceil(count / 8)) return undefined
  const finished = new RangeSet()
  for (let piece = 0; piece < count; piece++) {
    if (bits.readUInt8(piece >> 3) & (0x80 >> (piece % 8)))
      finished.add({ start: piece * pieceLength, end: Math.min(size, (piece + 1) * pieceLength) })
  }
  return finished
}

export class Donor implements Readable {
  private constructor(
    readonly path: string,
    readonly size: number,
    private readonly file: FileHandle,
  ) {}

  static async open(path: string): Promise<Donor> {
    try {
      const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK)
      return new Donor(path, (await file.stat()).size, file)
    } catch (error) {
      throw fileError(error, `read ${path}`)
    }
  }

  async read(offset: number, into: Uint8Array): Promise<void> {
    try {
      into.fill(0, await readFully(this.file, into, offset))
    } catch (error) {
      throw fileError(error, `read ${this.path}`)
    }
  }

  /** What it has of a file of `size` bytes, as far as can be told without a hash. */
  async filled(size: number, signal: AbortSignal): Promise<RangeSet> {
    const all = { start: 0, end: Math.min(size, this.size) }
    const controlPath = aria2RecordOf(this.path)
    const control = entryAt(controlPath)
    if (!control?.isFile()) return withoutHoles(this, [all], signal)
    const bytes = await readStart(controlPath, Math.min(control.size, MAX_CONTROL_BYTES))
    const finished = bytes && parseAria2Control(bytes, size)
    if (finished) return new RangeSet(finished.within(all))
    throw new FileExistsError(
      `${this.path} is an unfinished download of aria2's, and ${controlPath} is damaged or for another file. ` +
        'Without -c, --allow-overwrite fetches it anew',
    )
  }

  /** Whether `other` has each byte that this has. A zero may be a hole, and counts for nothing. */
  async isPartOf(other: Readable, signal: AbortSignal): Promise<boolean> {
    const buffer = Buffer.allocUnsafe(MiB)
    for await (const { offset, bytes } of piecesIn(this, [{ start: 0, end: this.size }], signal)) {
      if (isZeros(bytes)) continue
      const theirs = buffer.subarray(0, bytes.length)
      await other.read(offset, theirs)
      if (!bytes.equals(theirs) && bytes.some((byte, at) => byte !== 0 && byte !== theirs[at])) return false
    }
    return true
  }

  close(): Promise<void> {
    return this.file.close()
  }
}
