// aria2's methods. Where one refuses what aria2 refuses, it does so in aria2's words, which clients match.
import { randomBytes } from 'node:crypto'
import * as v from 'valibot'
import { parseMetalink } from '../../link/metalink.js'
import { readTorrent } from '../../link/torrent/file.js'
import { ARIA2_FEATURES } from '../../options/aria2.js'
import { headersOf } from '../../options/requests.js'
import { readOptions, settingsOf } from '../../options/texts.js'
import { UNSET_LIMITS } from '../../options/topics/patience.js'
import { UsageError } from '../../util/errors.js'
import { confine } from '../confine.js'
import type { Job } from '../queue/job.js'
import type { Services } from '../services.js'
import type { DownloadState } from '../views.js'
import { filesOf, peersOf, serversOf, statusOf, urisOf } from './aria2-status.js'
import { count, integer, method, strings, struct, type Method, type Methods } from './method.js'

const gid = v.string()
const keys = v.optional(strings)
const options = v.optional(struct, {})
const position = v.optional(count)

const UNFINISHED: DownloadState[] = ['active', 'waiting', 'paused']
const STOPPED: DownloadState[] = ['complete', 'error', 'removed']

const ok = async (work: unknown): Promise<'OK'> => (await work, 'OK')

/** A negative offset counts from the end, and reverses the order. */
function page(jobs: readonly Job[], offset: number, length: number): Job[] {
  const [ordered, start] = offset < 0 ? [jobs.toReversed(), -offset - 1] : [jobs, offset]
  return ordered.slice(start, start + length)
}

export function aria2Methods(services: Services): Methods {
  const { queue, intake, global, client } = services
  const sessionId = randomBytes(20).toString('hex')

  /** In `refusal`, # stands for "GID#" and the gid. */
  function find(id: string, states: DownloadState[], refusal: string): Job {
    const job = queue.find(id)
    if (!states.includes(job.record.status)) throw new UsageError(refusal.replace('#', `GID#${job.gid}`))
    return job
  }
  const having = (...states: DownloadState[]): Job[] =>
    [...queue.active(), ...queue.waiting()].filter(({ record }) => states.includes(record.status))
  const list = (jobs: () => readonly Job[]): Method =>
    method([integer, count, keys], (offset, length, keys) =>
      page(jobs(), offset, length).map((job) => statusOf(job, keys)),
    )

  const pause = method([gid], async (id) => {
    const job = find(id, ['active', 'waiting'], '# cannot be paused now')
    await queue.pause([job])
    return job.gid
  })
  const pauseAll = method([], () => ok(queue.pause(having('active', 'waiting'))))
  const remove = method([gid], async (id) => {
    const job = find(id, UNFINISHED, 'Active Download not found for #')
    const wasActive = job.record.status === 'active'
    await queue.cancel(job)
    if (!wasActive) await queue.forget(job)
    return job.gid
  })
  const shutdown = method([], () => ok(services.requestStop()))

  const methods: Methods = {
    addUri: method([strings, options, position], (uris, given, position) =>
      intake.addUris(uris, readOptions(given, 'add'), position),
    ),
    addTorrent: method(
      [v.string(), v.optional(strings, []), options, position],
      (base64, uris, given, position) => {
        const torrent = readTorrent(Buffer.from(base64, 'base64'), { source: 'the torrent' })
        return intake.addTorrent(torrent, uris, readOptions(given, 'add'), position)
      },
    ),
    addMetalink: method([v.string(), options, position], async (base64, given, position) => {
      const targets = parseMetalink(Buffer.from(base64, 'base64'))
      return intake.addMetalink(targets, readOptions(given, 'add'), position)
    }),

    tellStatus: method([gid, keys], (id, keys) => statusOf(queue.find(id), keys)),
    tellActive: method([keys], (keys) => queue.active().map((job) => statusOf(job, keys))),
    tellWaiting: list(() => queue.waiting()),
    tellStopped: list(() => queue.stopped()),
    getFiles: method([gid], (id) => filesOf(queue.find(id))),
    getUris: method([gid], (id) => urisOf(find(id, UNFINISHED, 'No URI data is available for #'))),
    getServers: method([gid], (id) => serversOf(find(id, ['active'], 'No active download for #'))),
    getPeers: method([gid], (id) => {
      const job = queue.find(id)
      return peersOf(job.isSeedingTorrent ? job : find(id, UNFINISHED, 'No peer data is available for #'))
    }),

    pause,
    forcePause: pause,
    pauseAll,
    forcePauseAll: pauseAll,
    unpause: method([gid], async (id) => {
      const job = find(id, ['paused'], '# cannot be unpaused now')
      await queue.resume([job])
      return job.gid
    }),
    unpauseAll: method([], () => ok(queue.resume(having('paused')))),
    remove,
    forceRemove: remove,
    removeDownloadResult: method([gid], (id) =>
      ok(queue.forget(find(id, STOPPED, 'Could not remove download result of #'))),
    ),
    purgeDownloadResult: method([], () =>
      ok(Promise.all([...queue.stopped()].map((job) => queue.forget(job)))),
    ),
    changePosition: method([gid, integer, v.picklist(['POS_SET', 'POS_CUR', 'POS_END'])], (id, by, from) => {
      const job = find(id, ['waiting', 'paused'], '# not found in the waiting queue.')
      const origins = { POS_SET: 0, POS_CUR: queue.positionOf(job), POS_END: queue.waiting().length - 1 }
      return queue.move(job, origins[from] + by)
    }),
    changeUri: method([gid, count, strings, strings, position], (id, index, gone, added, position) => {
      const job = find(id, UNFINISHED, 'Cannot remove URIs from #')
      if (index !== 1) throw new UsageError('fileIndex is out of range')
      return intake.changeUris(job, gone, added, position)
    }),

    getOption: method([gid], (id) => {
      const job = queue.find(id)
      return { ...job.record.options, 'rootget-retry': job.gid }
    }),
    changeOption: method([gid, struct], (id, given) => {
      const job = find(id, UNFINISHED, 'Cannot change option for #')
      return ok(intake.changeOptions(job, readOptions(given, 'change')))
    }),
    getGlobalOption: method([], () => ({ ...UNSET_LIMITS, ...global.values })),
    changeGlobalOption: method([struct], async (given) => {
      const changes = { ...readOptions(given, 'global') }
      // A header that no download could use is refused now.
      headersOf(settingsOf(changes))
      if (changes.dir) changes.dir = await confine(changes.dir, services.folders)
      const stored = global.change(changes)
      services.applyOptions()
      return ok(stored)
    }),

    getGlobalStat: method([], () => {
      const { speed, uploadSpeed } = client.totals()
      return {
        downloadSpeed: String(Math.round(speed)),
        uploadSpeed: String(Math.round(uploadSpeed)),
        numActive: String(queue.active().length),
        numWaiting: String(queue.waiting().length),
        numStopped: String(queue.stopped().length),
        numStoppedTotal: String(queue.stoppedTotal),
      }
    }),
    getVersion: method([], () => ({
      version: services.version,
      enabledFeatures: ARIA2_FEATURES,
    })),
    getSessionInfo: method([], () => ({ sessionId })),
    saveSession: method([], () => ok(services.saveSession())),
    shutdown,
    forceShutdown: shutdown,
  }
  return Object.fromEntries(Object.entries(methods).map(([name, run]) => [`aria2.${name}`, run]))
}
