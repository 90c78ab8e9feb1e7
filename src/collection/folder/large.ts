// Runs a folder's large files through one file set, and sums up what they have done.
import { basename, dirname } from 'node:path'
import type { Client } from '../../client.js'
import { FileSet } from '../../download/file-set.js'
import type {
  Download,
  DownloadOptions,
  DownloadResult,
  SourceStatus,
  Verified,
} from '../../download/types.js'
import type { Target } from '../../link/target.js'
import { throwIfInterrupted } from '../../util/errors.js'

/** Each source once, with its bytes added up. */
export function sumOfSources(sources: readonly SourceStatus[]): SourceStatus[] {
  const all = new Map<string, SourceStatus>()
  for (const next of sources) {
    const sum = all.get(next.source)
    const added = (
      key: 'speed' | 'connections' | 'bytes' | 'wastedBytes' | 'badBytes' | 'treeBytes',
    ): number => next[key] + (sum?.[key] ?? 0)
    all.set(next.source, {
      ...(sum?.badBytes || (sum?.state === 'active' && !next.badBytes) ? sum : next),
      ...{ speed: added('speed'), connections: added('connections'), bytes: added('bytes') },
      ...{ wastedBytes: added('wastedBytes'), badBytes: added('badBytes'), treeBytes: added('treeBytes') },
    })
  }
  return [...all.values()]
}

export class LargeFiles {
  readonly running = new Set<Download>()
  /** A mirror may lack a file's tree. */
  verified: Verified = 'segments'
  readonly #set = new FileSet({ width: () => undefined })
  #ended: SourceStatus[] = []
  #receivedBytes = 0

  /** `mirrors` are the labels of the folder's mirrors, under which their files are counted. */
  constructor(
    private readonly client: Client,
    private readonly options: DownloadOptions,
    private readonly mirrors: readonly string[],
    private readonly onStart: () => void,
  ) {}

  async download(target: Target, path: string, before: () => Promise<string[]>): Promise<DownloadResult> {
    let download: Download | undefined
    try {
      const result = await this.#set.fetch(target, async () => {
        throwIfInterrupted(this.options.signal)
        const donors = await before()
        const place = { dir: dirname(path), output: basename(path), repair: true, overwrite: true, donors }
        download = this.client.download(target, { ...this.options, ...place })
        this.running.add(download)
        this.onStart()
        return download
      })
      if (result.verified !== 'segments' && !result.existed) this.verified = result.verified
      return result
    } finally {
      if (download) this.#end(download)
    }
  }

  status(): { completedBytes: number; receivedBytes: number; speed: number; sources: SourceStatus[] } {
    const statuses = [...this.running].map((download) => download.status())
    const sum = (key: 'completedBytes' | 'receivedBytes' | 'speed'): number =>
      statuses.reduce((total, status) => total + status[key], 0)
    return {
      completedBytes: sum('completedBytes'),
      receivedBytes: this.#receivedBytes + sum('receivedBytes'),
      speed: sum('speed'),
      sources: [
        ...this.#ended,
        ...statuses.flatMap(({ sources }) => sources.map((each) => this.#labelled(each))),
      ],
    }
  }

  #labelled(status: SourceStatus): SourceStatus {
    return {
      ...status,
      source: this.mirrors.find((label) => status.source.startsWith(label)) ?? status.source,
    }
  }

  #end(download: Download): void {
    const { receivedBytes, sources } = download.status()
    const still = sources.map((source) => ({ ...this.#labelled(source), speed: 0, connections: 0 }))
    this.running.delete(download)
    this.#receivedBytes += receivedBytes
    this.#ended = sumOfSources([...this.#ended, ...still])
  }
}
