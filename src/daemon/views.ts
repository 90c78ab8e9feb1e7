// What the `rootget.*` methods return. The commands and the page read these; none holds a credential.
import type { DownloadStatus, SourceStatus, Verified } from '../download/types.js'
import { countText, sizeText } from '../util/format.js'

/** aria2's names. */
export const DOWNLOAD_STATES = ['active', 'waiting', 'paused', 'complete', 'error', 'removed'] as const
export type DownloadState = (typeof DOWNLOAD_STATES)[number]

export interface DownloadView {
  readonly gid: string
  readonly status: DownloadState
  /** While it is active. */
  readonly phase?: DownloadStatus['phase']
  readonly name: string
  readonly path?: string
  readonly urn?: string
  /** Of a complete download that had no hash. */
  readonly sha256?: string
  readonly verified?: Verified
  readonly size?: number
  readonly completedBytes: number
  readonly uploadedBytes: number
  readonly speed: number
  readonly uploadSpeed: number
  readonly secondsLeft?: number
  readonly connections: number
  /** How many sources are sending, and how many have sent bad bytes. */
  readonly activeSources: number
  readonly lyingSources: number
  readonly error?: { readonly code: number; readonly message: string }
  /** Milliseconds since 1970. */
  readonly addedAt: number
  /** It was a Metalink or a repository, whose files joined the queue as this many downloads. */
  readonly listedCount?: number
}

export interface DownloadFilter {
  /** Part of the name, in any case. */
  readonly text?: string
  readonly status?: DownloadState
  /** The `id` of a `SetView`. */
  readonly set?: string
}

export interface DownloadsPage {
  readonly downloads: readonly DownloadView[]
  /** How many match, on all pages. */
  readonly total: number
}

export interface RemovalFault {
  readonly gid: string
  readonly message: string
}

export interface SetFileView {
  /** If it is a download of its own. */
  readonly gid?: string
  readonly name: string
  readonly status: DownloadState
  readonly size?: number
  readonly completedBytes?: number
}

export interface SetView {
  /** What is on the disk in the folder of a folder's link, or the downloads of one Metalink or repository. */
  readonly kind: 'folder' | 'downloads'
  readonly id?: string
  readonly files: readonly SetFileView[]
  /** Whether some were left out. */
  readonly more: boolean
}

export interface FileView {
  /** From 1, as `select-file` counts. */
  readonly number: number
  /** Below the torrent's folder. */
  readonly name: string
  readonly size: number
  readonly completedBytes: number
  readonly isChosen: boolean
}

/** A set's further files are left out. */
export const MAX_FILES_SHOWN = 2000

export interface DownloadDetail extends DownloadView {
  /** Of a torrent of a folder, once its metadata is known. */
  readonly files?: readonly FileView[]
  readonly fileCount?: number
  readonly sources: readonly SourceStatus[]
  /** The file in equal cells. Each is the index of the source that sent most of it, or one of `Cell`. */
  readonly map: readonly number[]
  readonly notes: readonly string[]
  /** Bytes a second; 0 is none. */
  readonly downloadLimit: number
  readonly link?: string
  /** Where its owner can read it while it is served: a path on the daemon's port, and on the gateway's. */
  readonly streamPath?: string
}

export const Cell = { missing: -1, onDisk: -2 } as const

export interface HoldingView {
  readonly urn: string
  readonly size: number
  readonly name: string
  readonly path: string
  readonly state: string
  readonly link: string
  readonly streamPath?: string
}

export interface HoldingsPage {
  readonly holdings: readonly HoldingView[]
  readonly more: boolean
}

export interface FolderView {
  readonly gid: string
  readonly kind: 'seed' | 'follow'
  readonly path: string
  readonly shard?: string
  readonly status: 'starting' | 'active' | 'error'
  readonly error?: string
  readonly catalogLink?: string
}

export interface ServedPlace {
  readonly path: string
  /** The download folder, a seeded or followed folder, or one whose files an earlier run recorded. */
  readonly kind: 'downloads' | 'folder' | 'earlier'
  files: number
  bytes: number
}

export interface ServingView {
  /** Only peers that prove the swarm key are served. */
  readonly keyed?: true
  /** False with `--no-seed`. */
  readonly enabled: boolean
  /** Whether the port for peers is open on every address of this machine. */
  readonly everyAddress: boolean
  readonly places: readonly ServedPlace[]
}

export interface DaemonView {
  readonly version: string
  readonly pid: number
  readonly startedAt: number
  readonly dir: string
  readonly addresses: readonly string[]
  readonly gateway?: string
  readonly downloads: Readonly<Record<DownloadState, number>>
  readonly holdings: number
  readonly serving: ServingView
  readonly speed: number
  readonly uploadSpeed: number
  /** Download and upload speeds, one pair a second, oldest first. */
  readonly history: readonly (readonly [number, number])[]
}

const MAX_PLACES_SHOWN = 10

const PLACE_KINDS = {
  downloads: 'the download folder',
  folder: 'a shared folder',
  earlier: 'from an earlier run',
}

/** What is served, and where, in words. The addresses for peers belong after them. */
export function servingLines({ serving, gateway }: Pick<DaemonView, 'serving' | 'gateway'>): string[] {
  if (!serving.enabled) return ['Nothing is served, and no port is open for peers (--no-seed).']
  const places = serving.places.map(
    ({ path, kind, files, bytes }) =>
      `${countText(files, 'file')} (${sizeText(bytes)}) in ${path}, ${PLACE_KINDS[kind]}`,
  )
  const more = places.splice(MAX_PLACES_SHOWN).length
  const whom = serving.keyed ? 'only to peers that have the swarm key' : 'to anyone who knows their hash'
  return [
    `Downloads are seeded ${whom}; those that needed credentials, only if you ask.`,
    ...places,
    ...(more > 0 ? [`and files in ${countText(more, 'more folder')}: see "rootget holdings list"`] : []),
    ...(gateway ? [`They are also served over HTTP at ${gateway}`] : []),
    `A port for peers is open${serving.everyAddress ? ' on every address' : ''}. To serve nothing, start the daemon with --no-seed.`,
  ]
}

/** Rounded down, so that 100 means done. Nothing while the size is unknown. */
export function percentOf({ status, size, completedBytes }: DownloadView): number | undefined {
  if (status === 'complete') return 100
  return size ? Math.floor((100 * completedBytes) / size) : undefined
}
