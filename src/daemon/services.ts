import type { Collections } from './collections.js'
import type { GlobalOptions } from './queue/global-options.js'
import type { TransferParts } from './queue/transfer.js'
import type { Access } from './server/access.js'
import type { DaemonView } from './views.js'

/** A running daemon, as its RPC methods and metrics see it. */
export interface Services extends TransferParts {
  readonly global: GlobalOptions
  readonly collections: Collections
  readonly access: Access
  readonly folders: { readonly downloads: string; readonly state: string }
  readonly speeds: DaemonView['history']
  /** Makes the global options take effect. */
  applyOptions(): void
  requestStop(): void
}
