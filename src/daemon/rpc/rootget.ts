// What aria2 has no word for. Numbers and booleans are JSON's own here.
import { resolve } from 'node:path'
import * as v from 'valibot'
import { innerPath } from '../../download/torrent/layout.js'
import { isFolderLink } from '../../link/catalog-prefix.js'
import { formatTorrentMagnet } from '../../link/torrent/magnet.js'
import { gatewayPath } from '../../net/http/gateway.js'
import { NotFoundError, UsageError } from '../../util/errors.js'
import { VERSION } from '../../util/package.js'
import { quoted } from '../../util/text.js'
import { SCHEME_NAMES } from '../../verify/roots.js'
import { PATTERNS } from '../collections.js'
import type { Job } from '../queue/job.js'
import { removeJob } from '../queue/removal.js'
import { setViewOf } from '../queue/sets.js'
import { servingOf, type Services } from '../services.js'
import { MAX_FILES_SHOWN } from '../views.js'
import type { DaemonView, DownloadDetail, FolderView, HoldingsPage, HoldingView } from '../views.js'
import { manyMethods } from './many.js'
import { count, method, pageLength, struct, type Methods } from './method.js'
import { optionFaults } from './option-faults.js'

const NOT_SERVING = 'no folder is seeded: the daemon was started with --no-seed'

const gid = v.string()
const flag = v.optional(v.boolean(), false)

/** A tracker's URL can hold a passkey, so the link has none. */
function torrentDetail(job: Job): Partial<DownloadDetail> {
  if (!job.torrent) return {}
  const { metainfo } = job.torrent
  const link = formatTorrentMagnet({ ...job.torrent, trackers: [], webSeeds: [] })
  if (!metainfo?.isFolder) return { link }
  const names = metainfo.files.slice(0, MAX_FILES_SHOWN).map((file) => innerPath(metainfo, file))
  const shown = job.torrentFiles().slice(0, MAX_FILES_SHOWN)
  const files = shown.map(({ path, ...file }, index) => ({ ...file, name: names[index] ?? path }))
  return { link, files, fileCount: metainfo.files.length }
}

export function rootgetMethods(services: Services): Methods {
  const { queue, client, serving, collections, access } = services
  const startedAt = Date.now()

  function streamPath(urn: string | undefined, name: string): string | undefined {
    if (!urn || !client.servedFiles.get(urn)) return undefined
    return access.signed(`/${gatewayPath({ urn, name })}`)
  }

  function detailOf(job: Job): DownloadDetail {
    const view = job.view()
    const { urn, size, name } = view
    const { sources, cells = [] } = job.progress()
    return {
      ...view,
      sources: job.download
        ? sources
        : sources.map((source) => ({
            ...source,
            state: source.state === 'active' || source.state === 'resting' ? 'idle' : source.state,
            speed: 0,
            connections: 0,
          })),
      // A folder's bytes have no order to draw.
      map: job.record.uris.some(isFolderLink) ? [] : cells,
      notes: job.record.notes,
      downloadLimit: Number(job.record.options['max-download-limit']),
      link: urn && client.link({ urn, size, name }),
      streamPath: streamPath(urn, name),
      ...torrentDetail(job),
    }
  }

  function holdingsPage(offset: number, length: number, search: string): HoldingsPage {
    const needle = search.toLowerCase()
    const page: HoldingView[] = []
    let matches = 0
    for (const { urn, size, name, path, state } of serving.files()) {
      if (!`${name}\n${urn}`.toLowerCase().includes(needle) || matches++ < offset) continue
      if (page.length === length) return { holdings: page, more: true }
      const link = client.link({ urn, size, name })
      page.push({ urn, size, name, path, state, link, streamPath: streamPath(urn, name) })
    }
    return { holdings: page, more: false }
  }

  return {
    'rootget.getStatus': method([], (): DaemonView => {
      const { speed, uploadSpeed } = client.totals()
      return {
        version: VERSION,
        pid: process.pid,
        startedAt,
        dir: services.folders.downloads,
        addresses: client.addresses(),
        gateway: client.gatewayUrl,
        downloads: queue.counts(),
        holdings: serving.count,
        serving: servingOf(services),
        speed: Math.round(speed),
        uploadSpeed: Math.round(uploadSpeed),
        history: services.speeds,
      }
    }),
    'rootget.listDownloads': method(
      [v.optional(count, 0), v.optional(count, Number.MAX_SAFE_INTEGER)],
      (offset, length) =>
        queue
          .listed()
          .slice(offset, offset + length)
          .map((job) => job.view()),
    ),
    'rootget.getDownload': method([gid], (id) => detailOf(queue.find(id))),
    'rootget.getSet': method([gid], (id) => setViewOf(queue.find(id), queue, services.state)),
    'rootget.checkOptions': method([struct], (given) => optionFaults(given, services.intake)),
    ...manyMethods(services),
    'rootget.resume': method([gid], async (id) => {
      const job = queue.find(id)
      const { status } = job.record
      if (status === 'complete') throw new UsageError(`${job.gid} is complete already`)
      if (status !== 'active' && status !== 'waiting') await queue.resume([job])
      return job.gid
    }),
    'rootget.remove': method([gid, v.optional(v.object({ deleteData: flag }), {})], async (id, options) => {
      if (collections.has(id)) {
        if (options.deleteData)
          throw new UsageError(`${id} is a folder: only a download's data can be deleted`)
        await collections.remove(id)
        return id
      }
      const job = queue.find(id)
      await removeJob(job, options.deleteData, services)
      return job.gid
    }),

    'rootget.listHoldings': method(
      [v.optional(count, 0), v.optional(pageLength, 100), v.optional(v.string(), '')],
      holdingsPage,
    ),
    'rootget.removeHolding': method([v.string()], async (path) => {
      if (!(await serving.remove(resolve(path))))
        throw new NotFoundError(`${quoted(path, 200)} is not being seeded`)
      return 'OK'
    }),

    'rootget.listFolders': method([], () =>
      collections.views().map((view): FolderView => {
        if (serving.enabled) return view
        return {
          ...view,
          catalogLink: undefined,
          ...(view.kind === 'seed' && { status: 'error', error: NOT_SERVING }),
        }
      }),
    ),
    'rootget.seed': method(
      [
        v.string(),
        v.optional(
          v.object({
            catalog: flag,
            allowEmpty: flag,
            scheme: v.optional(v.picklist(SCHEME_NAMES)),
            ...PATTERNS,
          }),
          {},
        ),
      ],
      (path, options) => {
        if (!serving.enabled) throw new UsageError(NOT_SERVING)
        return collections.add({ kind: 'seed', path, ...options })
      },
    ),
    'rootget.follow': method(
      [
        v.string(),
        v.object({
          dir: v.string(),
          shard: v.optional(v.string()),
          delete: flag,
          maxDelete: v.optional(count),
          ...PATTERNS,
        }),
      ],
      (link, { dir, ...options }) => collections.add({ kind: 'follow', path: dir, link, ...options }),
    ),
  }
}
