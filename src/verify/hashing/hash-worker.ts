import { readSync } from 'node:fs'
import { parentPort } from 'node:worker_threads'
import { readBuffer } from '../../util/buffer-pool.js'
import { lengthOf, piecesOf } from '../../util/ranges.js'
import { KiB } from '../../util/units.js'
import { treeSchemeOf } from '../roots.js'
import { runJob, type FileJob, type Job } from './jobs.js'
import { jobBytes } from './row-folder.js'

const port = parentPort
if (!port) throw new Error('this file runs only as a worker')

/** Bytes that this thread has just read are still in its cache, if they are no more than this. */
const PIECE_BYTES = 256 * KiB

let buffer = readBuffer(0)

function read(fd: number, position: number, length: number): Uint8Array | undefined {
  if (buffer.length < length) buffer = readBuffer(length)
  try {
    return readSync(fd, buffer, 0, length, position) === length ? buffer.subarray(0, length) : undefined
  } catch {
    return undefined
  }
}

/** Nothing if the file cannot be read: that failure is left for the caller to meet and word. */
function runFileJob({ file, ...job }: FileJob): Uint8Array | undefined {
  const step = 'scheme' in job ? jobBytes(treeSchemeOf(job), PIECE_BYTES) : file.length
  const rows: Uint8Array[] = []
  for (const piece of piecesOf({ start: job.offset, end: job.offset + file.length }, step)) {
    const data = read(file.fd, piece.start, lengthOf(piece))
    if (!data) return undefined
    rows.push(runJob({ ...job, offset: piece.start, data }))
  }
  return Buffer.concat(rows)
}

port.on('message', (job: Job | FileJob) => {
  const digests = 'file' in job ? runFileJob(job) : runJob(job)
  // A copy, since a small Buffer would bring its whole pool along.
  port.postMessage(digests && new Uint8Array(digests))
})
port.postMessage('ready')
