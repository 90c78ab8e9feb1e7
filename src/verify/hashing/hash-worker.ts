import { readSync } from 'node:fs'
import { parentPort } from 'node:worker_threads'
import { readBuffer } from '../../util/buffer-pool.js'
import { runJob, type FileJob, type Job } from './jobs.js'

const port = parentPort
if (!port) throw new Error('this file runs only as a worker')

let buffer = readBuffer(0)

/** Bytes that this thread has just read are still in its cache. A failure is left for the caller to meet and word. */
function withData({ file, ...job }: FileJob): Job | undefined {
  if (buffer.length < file.length) buffer = readBuffer(file.length)
  try {
    const isWhole = readSync(file.fd, buffer, 0, file.length, job.offset) === file.length
    return isWhole ? { ...job, data: buffer.subarray(0, file.length) } : undefined
  } catch {
    return undefined
  }
}

port.on('message', (asked: Job | FileJob) => {
  const job = 'file' in asked ? withData(asked) : asked
  // A copy, since a small Buffer would bring its whole pool along.
  port.postMessage(job && new Uint8Array(runJob(job)))
})
port.postMessage('ready')
