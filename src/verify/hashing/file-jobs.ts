// The jobs whose data a worker reads for itself. Each gives nothing if the file cannot be read: that failure is left
// for the caller to meet again, and to word.
import { readSync } from 'node:fs'
import { readBuffer } from '../../util/buffer-pool.js'
import { lengthOf, piecesOf, type ByteRange } from '../../util/ranges.js'
import { KiB } from '../../util/units.js'
import { STATE_BYTES } from '../kernels/sha256.js'
import { treeSchemeOf } from '../roots.js'
import { record, runJob, type FileJob, type StretchJob } from './jobs.js'
import { jobBytes } from './row-folder.js'

/** Bytes that this thread has just read are still in its cache, if they are no more than this. It is one fingerprint's worth. */
const PIECE_BYTES = 256 * KiB

let buffer = readBuffer(0)

function read(fd: number, piece: ByteRange): Uint8Array | undefined {
  const length = lengthOf(piece)
  if (buffer.length < length) buffer = readBuffer(length)
  try {
    return readSync(fd, buffer, 0, length, piece.start) === length ? buffer.subarray(0, length) : undefined
  } catch {
    return undefined
  }
}

export function runFileJob({ file, ...job }: FileJob): Uint8Array | undefined {
  const step = jobBytes(treeSchemeOf(job), PIECE_BYTES)
  const rows: Uint8Array[] = []
  for (const piece of piecesOf({ start: job.offset, end: job.offset + file.length }, step)) {
    const data = read(file.fd, piece)
    if (!data) return undefined
    rows.push(runJob({ ...job, offset: piece.start, data }))
  }
  return Buffer.concat(rows)
}

export function runStretch({ stretch, ...job }: StretchJob): Uint8Array | undefined {
  const step = Math.max(PIECE_BYTES, job.segment)
  const allStates: Uint8Array[] = []
  const allNodes: Uint8Array[] = []
  for (const piece of piecesOf({ start: job.offset, end: job.offset + stretch.length }, step)) {
    const data = read(stretch.fd, piece)
    if (!data) return undefined
    const starts = allStates.at(-1)?.subarray(-STATE_BYTES) ?? job.starts
    const [states, nodes] = record({ ...job, starts, offset: piece.start }, data)
    allStates.push(states)
    allNodes.push(nodes)
  }
  return Buffer.concat([...allStates, ...allNodes])
}
