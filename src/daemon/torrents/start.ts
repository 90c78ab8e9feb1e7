// What a daemon's start does for the torrents that it lists.
import { sharedAbort } from '../../util/async.js'
import { messageOf } from '../../util/errors.js'
import { first } from '../../util/lists.js'
import type { Job } from '../queue/job.js'
import { Transfer, type TransferParts } from '../queue/transfer.js'
import { filesOnDisk } from './data.js'
import type { TorrentDocuments } from './documents.js'
import { outlineOf } from './outline.js'

export async function loadTorrents(jobs: readonly Job[], documents: TorrentDocuments): Promise<void> {
  for (const job of jobs) {
    if (!job.record.torrent) continue
    try {
      job.torrent = outlineOf(await documents.read(job.record.torrent))
    } catch (error) {
      job.note(messageOf(error))
    }
  }
  await documents.keepOnly(jobs.flatMap(({ record }) => record.torrent ?? []))
}

async function seedAgain(job: Job, parts: TransferParts, signal: AbortSignal): Promise<void> {
  // What the user has deleted or edited must not be fetched again.
  const lost = (await filesOnDisk(job)).find(({ state }) => state === 'changed' || state === 'missing')
  if (lost) throw new Error(`${lost.path} is ${lost.state}`)
  const transfer = new Transfer(job, signal, parts)
  await transfer.done(await transfer.start(first(await transfer.targets(new Map()))).done)
}

/** Checks and seeds, one after another, those that were being seeded for good. Returns the function that stops it. */
export function resumeSeeding(parts: TransferParts): () => Promise<void> {
  const stop = sharedAbort()
  const run = async (): Promise<void> => {
    for (const job of [...parts.queue.stopped()]) {
      if (stop.signal.aborted) return
      if (!job.record.torrent?.isSeeded || job.isForgotten || !parts.serving.wants(job.record)) continue
      const controller = new AbortController()
      const ended = seedAgain(job, parts, AbortSignal.any([stop.signal, controller.signal])).catch(
        (error) => {
          job.download = undefined
          if (!stop.signal.aborted) job.note(`it is not seeded: ${messageOf(error)}`)
        },
      )
      job.run = { controller, ended }
      await ended
      job.run = undefined
    }
  }
  const running = run()
  return () => {
    stop.abort()
    return running
  }
}
