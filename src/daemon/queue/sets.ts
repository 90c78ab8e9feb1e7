// The files of a set that is no torrent: a folder's link, a Metalink or a repository.
import type { Dirent } from 'node:fs'
import { lstat, opendir } from 'node:fs/promises'
import { join } from 'node:path'
import { isFolderLink } from '../../link/catalog-prefix.js'
import { swallow } from '../../util/debug-log.js'
import { confine } from '../confine.js'
import { MAX_FILES_SHOWN, type SetFileView, type SetView } from '../views.js'
import type { Job } from './job.js'
import type { Queue } from './queue.js'

/** Bounds the walk of a folder that holds mostly folders. */
const MAX_ENTRIES_READ = 2 * MAX_FILES_SHOWN

/** What the downloads that were added as one Metalink or repository have in common. */
export const setOf = ({ record }: Job): string | undefined => record.following ?? record.set

const byName = (a: SetFileView, b: SetFileView): number => (a.name < b.name ? -1 : Number(a.name > b.name))

function memberView(job: Job): SetFileView {
  const { gid, name, status, size, completedBytes } = job.view()
  return { gid, name: job.record.target?.name ?? name, status, size, completedBytes }
}

/** Without rootget's working files, which are all that a file on its way has. Links are not followed.
 * A folder that cannot be read counts as empty. */
async function* entriesUnder(top: string): AsyncGenerator<[name: string, entry: Dirent]> {
  const folders = ['']
  for (const folder of folders) {
    for await (const entry of (await opendir(join(top, folder)).catch(swallow)) ?? []) {
      if (entry.name.startsWith('.rootget-')) continue
      if (entry.isDirectory()) folders.push(`${folder}${entry.name}/`)
      yield [folder + entry.name, entry]
    }
  }
}

/** A folder's listing is read a page at a time and not kept, so this tells what is on the disk. */
async function folderView({ record }: Job, state: string): Promise<SetView> {
  const { path } = record.progress
  if (!path) return { kind: 'folder', files: [], more: false }
  await confine(path, { downloads: record.base, state })
  const names: string[] = []
  let read = 0
  let more = false
  for await (const [name, entry] of entriesUnder(path)) {
    more = ++read > MAX_ENTRIES_READ || names.length === MAX_FILES_SHOWN
    if (more) break
    if (entry.isFile()) names.push(name)
  }
  const files = await Promise.all(
    names.map(async (name): Promise<SetFileView> => {
      const stats = await lstat(join(path, name)).catch(swallow)
      return { name, status: 'complete', size: stats?.size }
    }),
  )
  return { kind: 'folder', files: files.sort(byName), more }
}

/** Nothing for a single file, or for a torrent, whose detail has its files. */
export async function setViewOf(job: Job, queue: Queue, state: string): Promise<SetView | null> {
  if (job.record.uris.some(isFolderLink)) return folderView(job, state)
  const id = job.record.followedBy ? job.gid : setOf(job)
  if (!id) return null
  const members = queue.all().filter((other) => setOf(other) === id)
  const files = members.map(memberView).sort(byName).slice(0, MAX_FILES_SHOWN)
  return { kind: 'downloads', id, files, more: members.length > files.length }
}
