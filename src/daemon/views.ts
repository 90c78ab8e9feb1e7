// What the `rootget.*` methods return. The commands and the page read these; none holds a credential.
import type { DownloadStatus, SourceStatus, Verified } from '../download/types.js'

/** aria2's names. */
export type DownloadState = 'active' | 'waiting' | 'paused' | 'complete' | 'error' | 'removed'

export interface DownloadView {
  readonly gid: string
  readonly status: DownloadState
  /** While it is active. */
  readonly phase?: DownloadStatus['phase']
  readonly name: string
  readonly path?: string
  readonly urn?: string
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
}

export interface DownloadDetail extends DownloadView {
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

export interface DaemonView {
  readonly version: string
  readonly pid: number
  readonly startedAt: number
  readonly dir: string
  readonly addresses: readonly string[]
  readonly gateway?: string
  readonly downloads: Readonly<Record<DownloadState, number>>
  readonly holdings: number
  readonly speed: number
  readonly uploadSpeed: number
  /** Download and upload speeds, one pair a second, oldest first. */
  readonly history: readonly (readonly [number, number])[]
}

/** Rounded down, so that 100 means done. Nothing while the size is unknown. */
export function percentOf({ status, size, completedBytes }: DownloadView): number | undefined {
  if (status === 'complete') return 100
  return size ? Math.floor((100 * completedBytes) / size) : undefined
}
