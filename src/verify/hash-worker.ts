import { parentPort } from 'node:worker_threads'
import { runJob, type Job } from './jobs.js'

// A copy, since a small Buffer would bring its whole pool along.
parentPort!.on('message', (job: Job) => parentPort!.postMessage(new Uint8Array(runJob(job))))
parentPort!.postMessage('ready')
