// Methods that find downloads, and act on many in one call.
import pLimit from 'p-limit'
import * as v from 'valibot'
import { messageOf } from '../../util/errors.js'
import type { Job } from '../queue/job.js'
import { MAX_RESULTS, MAX_UNFINISHED } from '../queue/queue.js'
import { removeJob } from '../queue/removal.js'
import { setOf } from '../queue/sets.js'
import type { Services } from '../services.js'
import { DOWNLOAD_STATES, type DownloadFilter, type DownloadsPage, type RemovalFault } from '../views.js'
import type { DownloadState } from '../views.js'
import { count, method, pageLength, strings, type Methods } from './method.js'

/** A filter ignores case and accents. */
const plainLetters = (text: string): string => text.normalize('NFD').replace(/\p{M}/gu, '').toLowerCase()

const MAX_GIDS = MAX_UNFINISHED + MAX_RESULTS
/** Removals that overlap share their syncs. */
const REMOVALS_AT_ONCE = 32

const gids = v.pipe(strings, v.maxLength(MAX_GIDS, `must have at most ${MAX_GIDS} ids`))
const filter = v.optional(
  v.object({
    text: v.optional(v.string()),
    status: v.optional(v.picklist(DOWNLOAD_STATES)),
    set: v.optional(v.string()),
  }),
  {},
)
const removal = v.optional(v.object({ deleteData: v.optional(v.boolean(), false) }), {})

/** Whether a file goes depends on the other downloads of its path, so those must be removed in turn. */
function groupedByPath(jobs: readonly Job[]): Job[][] {
  const groups = new Map<string, Job[]>()
  for (const job of jobs) {
    const key = job.record.progress.path ?? job.gid
    groups.set(key, [...(groups.get(key) ?? []), job])
  }
  return [...groups.values()]
}

export function manyMethods(services: Services): Methods {
  const { queue } = services

  function matching({ text = '', status, set }: DownloadFilter): Job[] {
    const needle = plainLetters(text)
    const hasText = (job: Job): boolean =>
      plainLetters(`${job.name}\n${job.record.target?.name ?? ''}`).includes(needle)
    return queue
      .listed()
      .filter((job) => (!status || job.record.status === status) && (!set || setOf(job) === set))
      .filter((job) => needle === '' || hasText(job))
  }

  /** States change while a caller chooses, so one that is gone or in another state is passed over. */
  function having(ids: readonly string[], states: readonly DownloadState[]): Job[] {
    const wanted = new Set(ids)
    return queue.listed().filter(({ gid, record }) => wanted.has(gid) && states.includes(record.status))
  }

  async function removeAll(ids: readonly string[], deleteData: boolean): Promise<RemovalFault[]> {
    const jobs = having(ids, DOWNLOAD_STATES)
    // Otherwise each place that is freed would start one of them.
    await queue.pause(having(ids, ['waiting']))
    const faults: RemovalFault[] = []
    await pLimit(REMOVALS_AT_ONCE).map(groupedByPath(jobs), async (group) => {
      for (const job of group) {
        await removeJob(job, deleteData, services).catch((error: unknown) =>
          faults.push({ gid: job.gid, message: messageOf(error) }),
        )
      }
    })
    return faults
  }

  return {
    'rootget.findDownloads': method(
      [filter, v.optional(count, 0), v.optional(pageLength, 100)],
      (wanted, offset, length): DownloadsPage => {
        const jobs = matching(wanted)
        return { downloads: jobs.slice(offset, offset + length).map((job) => job.view()), total: jobs.length }
      },
    ),
    'rootget.findGids': method([filter], (wanted) => matching(wanted).map(({ gid }) => gid)),
    'rootget.getStates': method([gids], (ids) => ids.map((id) => queue.get(id)?.record.status ?? null)),
    'rootget.pauseMany': method([gids], async (ids) => {
      const jobs = having(ids, ['active', 'waiting'])
      await queue.pause(jobs)
      return jobs.length
    }),
    'rootget.resumeMany': method([gids], async (ids) => {
      const jobs = having(ids, ['paused', 'error', 'removed'])
      await queue.resume(jobs)
      return jobs.length
    }),
    'rootget.removeMany': method([gids, removal], (ids, { deleteData }) => removeAll(ids, deleteData)),
  }
}
