import { parentPort } from 'node:worker_threads'
import { runFileJob, runStretch } from './file-jobs.js'
import { runJob, type FileJob, type Job, type StretchJob } from './jobs.js'

const port = parentPort
if (!port) throw new Error('this file runs only as a worker')

port.on('message', (job: Job | FileJob | StretchJob) => {
  const digests = 'file' in job ? runFileJob(job) : 'stretch' in job ? runStretch(job) : runJob(job)
  // A copy, since a small Buffer would bring its whole pool along.
  port.postMessage(digests && new Uint8Array(digests))
})
port.postMessage('ready')
