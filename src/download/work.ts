import type { Target } from '../link/target.js'
import type { LocalFile } from '../store/served/local-file.js'
import type { Output, PartFile } from '../store/output/part-file.js'
import type { Pipe } from '../store/output/pipe.js'
import type { ByteRange } from '../util/ranges.js'
import type { Flow } from '../util/rate.js'
import type { Ledger } from './ledger.js'
import type { SourcePool } from './sources/source-pool.js'
import type { DownloadOptions } from './types.js'

/** What the ways of fetching a file share. */
export interface Work {
  readonly target: Target
  readonly options: DownloadOptions
  readonly signal: AbortSignal
  readonly sources: SourcePool
  readonly ledger: Ledger
  readonly flow: Flow
  readonly output: Output
  /** The output is one of these two. */
  readonly part?: PartFile
  readonly pipe?: Pipe
  /** The file as others see it while it arrives. */
  readonly served?: LocalFile
  /** Ranges that this node's own user is waiting for, the latest last. */
  readonly urgent: Set<ByteRange>
  /** Takes an existing file back into work, if the user asked for that. Call it before the first look at the part file. */
  readonly adopt: (mode: 'mend' | 'extend', size: number) => Promise<boolean>
  readonly note: (text: string) => void
}
