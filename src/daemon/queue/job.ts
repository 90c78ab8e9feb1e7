import { basename } from 'node:path'
import type { TorrentFileStatus } from '../../download/torrent/types.js'
import type { Download, DownloadStatus, Seeding } from '../../download/types.js'
import { nameFromUrl } from '../../link/names.js'
import type { PeerFacts } from '../../net/torrent/types.js'
import type { Torrent } from '../../torrent/types.js'
import { piecesIn, recordedFiles } from '../torrents/outline.js'
import type { DownloadView } from '../views.js'
import { bitfieldOf, cellsOf } from './progress.js'
import type { JobRecord, Progress } from './record.js'
import type { QueueStore } from './store.js'

const MAX_NOTES = 20

/** One download in the queue: its record, and the engine's download while it runs. */
export class Job {
  readonly record: JobRecord
  readonly #store: QueueStore
  #forgotten = false
  /** From its start until it has let go of its files. */
  run: { readonly controller: AbortController; readonly ended: Promise<void> } | undefined
  download: Download | undefined
  /** Once it has finished in this process. */
  seeding: Seeding | undefined
  /** The outline of its torrent, if it is known to be one. */
  torrent: Torrent | undefined
  /** While its torrent is seeded. */
  seededTorrent: { readonly download: Download; stop(): Promise<void> } | undefined

  constructor(store: QueueStore, record: JobRecord, torrent?: Torrent) {
    this.torrent = torrent
    this.record = record
    this.#store = store
  }

  get gid(): string {
    return this.record.gid
  }

  /** In full. */
  get dir(): string {
    return this.record.options.dir ?? this.record.base
  }

  get name(): string {
    const { gid, options, uris } = this.record
    const { name, path, urn } = this.#summary(this.download?.status())
    return basename(path ?? options.out ?? name ?? '') || (urn ?? nameFromUrl(uris[0] ?? '') ?? gid)
  }

  get isStopped(): boolean {
    return ['complete', 'error', 'removed'].includes(this.record.status)
  }

  get isForgotten(): boolean {
    return this.#forgotten
  }

  get isSeedingTorrent(): boolean {
    return this.seededTorrent !== undefined
  }

  torrentFiles(): TorrentFileStatus[] {
    const live = this.download?.status().torrent?.files()
    return live?.length ? live : recordedFiles(this.record, this.torrent)
  }

  torrentPeers(): PeerFacts[] {
    return (this.download ?? this.seededTorrent?.download)?.status().torrent?.peers() ?? []
  }

  async save(): Promise<void> {
    if (!this.#forgotten) await this.#store.save(this.record)
  }

  /** A torrent is seeded only while it is listed. */
  async forget(): Promise<void> {
    this.#forgotten = true
    await this.#store.forget(this.gid)
    if (!this.record.torrent) return
    await this.halt()
    await this.seededTorrent?.stop()
    await this.#store.torrents.remove(this.record.torrent)
  }

  note(text: string): void {
    this.record.notes = [...this.record.notes.filter((other) => other !== text), text].slice(-MAX_NOTES)
  }

  /** Its download has ended. The record keeps how far it got. */
  letGo(): void {
    this.record.progress = this.progress()
    if (this.record.torrent && this.download?.status().verified) this.record.torrent.leftAt = Date.now()
    this.download = undefined
  }

  /** Interrupts the run, if there is one, and waits for its end. */
  async halt(): Promise<void> {
    this.run?.controller.abort()
    await this.run?.ended
  }

  /** With the maps, which cost more than `view`. */
  progress(): Progress {
    const status = this.download?.status()
    const progress = this.#summary(status)
    if (!this.download || !status?.size || status.phase === 'connecting') return progress
    const map = this.download.map()
    const metainfo = status.torrent?.metainfo()
    if (status.torrent && metainfo)
      return {
        ...progress,
        cells: cellsOf(map, metainfo.size),
        bitfield: piecesIn(status.torrent.have(), metainfo),
      }
    return { ...progress, cells: cellsOf(map, status.size), bitfield: bitfieldOf(map, status.size) }
  }

  view(): DownloadView {
    const { gid, status, error, addedAt, followedBy } = this.record
    const live = this.download?.status()
    const { path, urn, sha256, verified, size, completedBytes, uploadedBytes, sources } = this.#summary(live)
    return {
      gid,
      status,
      phase: status === 'active' ? (live?.phase ?? 'connecting') : undefined,
      name: this.name,
      path,
      urn,
      sha256,
      verified,
      size,
      completedBytes,
      uploadedBytes: Math.max(uploadedBytes, this.seeding?.uploadedBytes ?? 0),
      speed: Math.round(live?.speed ?? 0),
      uploadSpeed: Math.round((live ?? this.seededTorrent?.download.status())?.uploadSpeed ?? 0),
      secondsLeft: live?.secondsLeft,
      connections: Math.max(
        live?.sources.reduce((sum, source) => sum + source.connections, 0) ?? 0,
        this.torrentPeers().length,
      ),
      activeSources: live?.sources.filter((source) => source.state === 'active').length ?? 0,
      lyingSources: sources.filter((source) => source.badBytes > 0).length,
      error,
      addedAt,
      listedCount: followedBy?.length,
    }
  }

  /** A download that is starting again knows less than the record does. */
  #summary(live: DownloadStatus | undefined): Progress {
    const last = this.record.progress
    if (!live) return last
    return {
      ...last,
      name: live.name ?? last.name,
      urn: live.urn ?? last.urn,
      verified: live.verified ?? last.verified,
      size: live.size ?? last.size,
      completedBytes: live.verified ? live.completedBytes : last.completedBytes,
      uploadedBytes: live.uploadedBytes,
      sources: [...live.sources],
    }
  }
}
