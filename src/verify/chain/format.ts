// FILE.sha256.tree: see docs/formats.md.
import { FormatError, UsageError } from '../../util/errors.js'
import { GiB, KiB, MiB } from '../../util/units.js'
import { STATE_BYTES } from '../kernels/sha256.js'
import type { TreeBytes } from '../scheme.js'
import { statedSize } from '../trees/shape.js'

/** What `inspect` calls it. */
export const CHAIN_LAYOUT = 'SHA-256 states'
const MAGIC = Buffer.from('SHACHAIN')
const VERSION = 1
export const HEADER_BYTES = 24
const SHORTEST_SEGMENT = 64 * KiB
const LONGEST_SEGMENT = 16 * MiB
/** So a chain takes 8 MiB at most, and is kept in memory. */
const MAX_SEGMENTS = 2 ** 18
export const MAX_CHAIN_BYTES = HEADER_BYTES + MAX_SEGMENTS * STATE_BYTES
export const MAX_CHAINED_BYTES = MAX_SEGMENTS * LONGEST_SEGMENT

/** It follows from the size, so that all chains of one file have their states at the same places. */
export function segmentLengthFor(size: number): number {
  if (size > MAX_CHAINED_BYTES)
    throw new UsageError(`a SHA-256 chain covers ${MAX_CHAINED_BYTES / GiB} GiB at most`)
  let length = SHORTEST_SEGMENT
  while (length * MAX_SEGMENTS < size) length *= 2
  return length
}

/** An empty file has one segment. */
export const segmentCountFor = (size: number): number => Math.max(1, Math.ceil(size / segmentLengthFor(size)))

export const startsChain = (head: Buffer): boolean => head.subarray(0, MAGIC.length).equals(MAGIC)

export function chainHeader(size: number): Buffer {
  const header = Buffer.alloc(HEADER_BYTES)
  header.set(MAGIC)
  header.writeUInt32BE(VERSION, 8)
  header.writeBigUInt64BE(BigInt(size), 12)
  header.writeUInt32BE(segmentLengthFor(size), 20)
  return header
}

/** The size that a chain file states. Throws a FormatError for what is no chain of a file of `trusted` bytes. */
export function sizeInChain({ head, total }: Pick<TreeBytes, 'head' | 'total'>, trusted?: number): number {
  if (head.length < HEADER_BYTES || !startsChain(head)) throw new FormatError('it is not a SHA-256 chain')
  const version = head.readUInt32BE(8)
  if (version !== VERSION)
    throw new FormatError(`it is a chain of version ${version}, and this rootget reads ${VERSION}`)
  const size = statedSize(head.readBigUInt64BE(12), trusted)
  if (size > MAX_CHAINED_BYTES) throw new FormatError('it states an impossible size')
  if (head.readUInt32BE(20) !== segmentLengthFor(size))
    throw new FormatError(`its segments do not fit a file of ${size} bytes`)
  // The first state and the digest are never taken from a file.
  if (total !== HEADER_BYTES + (segmentCountFor(size) - 1) * STATE_BYTES)
    throw new FormatError(`its length does not fit a file of ${size} bytes`)
  return size
}
