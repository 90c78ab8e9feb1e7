// A listed torrent's files on disk.
import { rmdir } from 'node:fs/promises'
import { dirname } from 'node:path'
import { pathsOf } from '../../download/torrent/layout.js'
import type { TorrentFileStatus } from '../../download/torrent/types.js'
import { discardPart } from '../../store/output/part-file.js'
import { hasWorkingFiles } from '../../store/output/working-files.js'
import { swallow } from '../../util/debug-log.js'
import { disk, entryAt } from '../../util/disk.js'
import { fileError, UsageError } from '../../util/errors.js'
import { isWithin } from '../../util/paths.js'
import type { Job } from '../queue/job.js'

type FileOnDisk = TorrentFileStatus & {
  /** `verified`: it is as the download left it, complete. `other`: the download did not finish it. */
  readonly state: 'verified' | 'changed' | 'missing' | 'other'
}

export async function filesOnDisk(job: Job): Promise<FileOnDisk[]> {
  const { progress, torrent: saved } = job.record
  const metainfo = job.torrent?.metainfo
  if (!metainfo || !progress.path) return []
  const { paths } = await pathsOf(metainfo, undefined, { output: progress.path })
  return job.torrentFiles().map((file, index) => {
    const path = paths[index] ?? file.path
    const now = entryAt(path)
    if (!file.isChosen || file.completedBytes < file.size) return { ...file, path, state: 'other' }
    const isSame = now?.isFile() && now.size === file.size && Math.floor(now.mtimeMs) <= (saved?.leftAt ?? 0)
    return { ...file, path, state: isSame ? 'verified' : now ? 'changed' : 'missing' }
  })
}

/** Deletes its verified files and its parts, but for those of `others`, and then the folders that this empties. */
export async function deleteTorrentData(job: Job, top: string, others: readonly Job[]): Promise<void> {
  const shared = new Set(
    (await Promise.all(others.map(filesOnDisk))).flat().flatMap((file) => (file.isChosen ? file.path : [])),
  )
  const files = (await filesOnDisk(job)).filter(({ path }) => !shared.has(path))
  const changed = files.find(
    ({ state, size }) => state === 'changed' && (size > 0 || job.record.status === 'complete'),
  )
  if (changed)
    throw new UsageError(`${changed.path} has changed since it was downloaded, so nothing was deleted`)
  const folders = new Set<string>()
  for (const { path, state } of files) {
    try {
      if (state === 'verified') await disk.remove(path)
      if (hasWorkingFiles(path)) await discardPart(path)
    } catch (error) {
      throw fileError(error, `delete ${path}`)
    }
    for (let folder = dirname(path); isWithin(top, folder); folder = dirname(folder)) folders.add(folder)
  }
  for (const folder of [...folders].sort().reverse()) await rmdir(folder).catch(swallow)
}
