// A download in aria2's shapes, where numbers and booleans are strings.
import { join } from 'node:path'
import type { SourceStatus } from '../../download/types.js'
import type { Job } from '../queue/job.js'
import { piecesFor } from '../queue/progress.js'
import { shownUri } from '../queue/uris.js'
import { torrentFields, torrentPeer } from './aria2-torrent.js'

export function urisOf({ record }: Job): object[] {
  const status = record.progress.path === undefined && record.status !== 'active' ? 'waiting' : 'used'
  return record.uris.map((uri) => ({ uri: shownUri(uri), status }))
}

export function filesOf(job: Job, { path, size = 0, completedBytes } = job.view()): object[] {
  const { options, progress } = job.record
  const name = options.out ?? progress.name
  if (job.torrent?.metainfo) {
    return job.torrentFiles().map((file) => ({
      index: String(file.number),
      path: file.path,
      length: String(file.size),
      completedLength: String(file.completedBytes),
      selected: String(file.isChosen),
      uris: file.number === 1 ? urisOf(job) : [],
    }))
  }
  return [
    {
      index: '1',
      path: path ?? (name ? join(job.dir, name) : ''),
      length: String(size),
      completedLength: String(completedBytes),
      selected: 'true',
      uris: urisOf(job),
    },
  ]
}

/** With no `keys`, all of them. */
export function statusOf(job: Job, keys: readonly string[] = []): object {
  const wanted = (key: string): boolean => keys.length === 0 || keys.includes(key)
  const view = job.view()
  const pieces = piecesFor(view.size ?? 0)
  const { following, followedBy } = job.record
  const status = {
    gid: job.gid,
    status: view.status,
    dir: job.dir,
    totalLength: String(view.size ?? 0),
    completedLength: String(view.completedBytes),
    uploadLength: String(view.uploadedBytes),
    downloadSpeed: String(view.speed),
    uploadSpeed: String(view.uploadSpeed),
    connections: String(view.connections),
    pieceLength: String(pieces.length),
    numPieces: String(pieces.count),
    bitfield: wanted('bitfield') ? job.progress().bitfield : undefined,
    files: wanted('files') ? filesOf(job, view) : undefined,
    verifiedLength: view.phase === 'checking' ? String(view.completedBytes) : undefined,
    ...(job.isStopped && {
      errorCode: String(view.error?.code ?? 0),
      errorMessage: view.error?.message ?? '',
    }),
    ...torrentFields(job),
    following,
    followedBy,
  }
  return Object.fromEntries(Object.entries(status).filter(([key]) => wanted(key)))
}

const sourcesOf = (job: Job, kind: SourceStatus['kind']): SourceStatus[] =>
  job.download?.status().sources.filter((source) => source.kind === kind) ?? []

export function serversOf(job: Job): object[] {
  const servers = sourcesOf(job, 'mirror')
    .filter(({ connections }) => connections > 0)
    .map(({ source, speed }) => ({
      uri: source,
      currentUri: source,
      downloadSpeed: String(Math.round(speed)),
    }))
  return [{ index: '1', servers }]
}

/** The engine does not report what rootget's own peers hold or take, so those fields are empty or zero. */
export function peersOf(job: Job): object[] {
  const own = sourcesOf(job, 'peer').filter(({ source }) => !job.torrent || source.startsWith('/'))
  const others = job.torrentPeers().map(torrentPeer)
  return others.concat(
    own.map(({ source, state, speed }) => {
      const [, ip = '', port = '0'] = /^\/(?:ip|dns)[46]?\/([^/]+)\/tcp\/(\d+)/.exec(source) ?? []
      return {
        peerId: source.slice(source.lastIndexOf('/') + 1),
        ip,
        port,
        bitfield: '',
        amChoking: 'false',
        peerChoking: String(state !== 'active' && state !== 'idle'),
        downloadSpeed: String(Math.round(speed)),
        uploadSpeed: '0',
        seeder: 'false',
      }
    }),
  )
}
