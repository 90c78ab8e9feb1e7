// The jobs whose data a worker reads for itself. Each gives nothing if the file cannot be read: that failure is left
// for the caller to meet again, and to word.
import { readSync } from 'node:fs'
import { readBuffer } from '../../util/buffer-pool.js'
import { lengthOf, piecesOf, type ByteRange } from '../../util/ranges.js'
import { STATE_BYTES } from '../kernels/sha256.js'
import { CELL_BYTES } from './fingerprints.js'
import { record, runJob, type FileJob, type StretchJob } from './jobs.js'

/** A stretch is read in pieces that stay in the processor's cache, and are whole cells of fingerprints. */
const PIECE_BYTES = CELL_BYTES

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
  const data = read(file.fd, { start: job.offset, end: job.offset + file.length })
  return data && runJob({ ...job, data })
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
