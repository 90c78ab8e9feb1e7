import { lstat } from 'node:fs/promises'
import { dirname } from 'node:path'
import { discardPart } from '../../store/output/part-file.js'
import { swallow } from '../../util/debug-log.js'
import { disk } from '../../util/disk.js'
import { fileError, UsageError } from '../../util/errors.js'
import { confine } from '../confine.js'
import { deleteTorrentData } from '../torrents/data.js'
import type { Job } from './job.js'
import type { TransferParts } from './transfer.js'

/** Takes a download off the list and stops seeding it. Its data goes only with `deleteData`. */
export async function removeJob(job: Job, deleteData: boolean, parts: TransferParts): Promise<void> {
  const { queue, serving, state } = parts
  if (!job.isStopped) await queue.cancel(job)
  const { progress, file, base } = job.record
  const { path } = progress
  // A retry, or a second download of the same file, has the same path. The data goes with the last of them.
  const sharers = path ? queue.withPath(path).filter((other) => other !== job) : []
  const isShared = sharers.some((other) => (file ? other.record.file : !other.record.file))
  if (job.record.torrent) {
    await job.halt()
    if (path && deleteData) {
      await confine(path, { downloads: base, state })
      await deleteTorrentData(job, path, sharers)
    }
  } else if (path && !isShared) {
    if (deleteData) await confine(dirname(path), { downloads: base, state })
    const now = await lstat(path).catch(swallow)
    if (deleteData && now?.isDirectory())
      throw new UsageError(`${path} is a folder, which may hold your own files too, so it was not deleted`)
    const isReplaced = now && (now.size !== file?.size || now.mtimeMs !== file.mtimeMs)
    if (file && deleteData && isReplaced) {
      throw new UsageError(`${path} has changed since it was downloaded, so it was not deleted`)
    }
    if (file) await serving.remove(path)
    if (deleteData) {
      await (file ? disk.remove(path) : discardPart(path)).catch((error) =>
        Promise.reject(fileError(error, `delete ${path}`)),
      )
    }
  }
  await queue.forget(job)
}
