import type { ServedFiles } from '../store/served/served-files.js'
import type { Flow } from '../util/rate.js'
import type { VerifiedTree } from '../verify/types.js'
import type { Reach } from './sources/contacts.js'
import type { Torrents } from './torrent/torrents.js'
import type { Seeding } from './types.js'

/** What a download needs of its node. */
export interface Host extends Reach {
  readonly servedFiles: ServedFiles
  readonly download: Flow
  readonly upload: Flow
  readonly signal: AbortSignal
  readonly hasGateway: boolean
  torrents(): Promise<Torrents>
  listen(withPeers: boolean): Promise<void>
  /** Serves a finished file, and takes over its tree. */
  keep(path: string, file: { name: string; tree: VerifiedTree; upload: Flow }): Promise<Seeding>
}
