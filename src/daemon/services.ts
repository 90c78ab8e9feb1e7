import type { Holdings } from '../collection/holdings/holdings.js'
import type { Collections } from './collections.js'
import type { GlobalOptions } from './queue/global-options.js'
import type { TransferParts } from './queue/transfer.js'
import type { Access } from './server/access.js'
import type { DaemonView, ServingView } from './views.js'

/** A running daemon, as its RPC methods and metrics see it. */
export interface Services extends TransferParts {
  readonly holdings: Holdings
  readonly global: GlobalOptions
  readonly collections: Collections
  readonly access: Access
  readonly speeds: DaemonView['history']
  /** The multiaddrs that it was told to listen on. */
  readonly listen: readonly string[]
  /** It has a swarm key. */
  readonly isKeyed: boolean
  /** What `aria2.getVersion` says. */
  readonly version: string
  saveSession(): unknown
  /** Makes the global options take effect. */
  applyOptions(): void
  requestStop(): void
}

export function servingOf({ serving, collections, folders, listen, isKeyed }: Services): ServingView {
  const shared = collections.views().map(({ path }) => path)
  const isWide = listen.length === 0 || listen.some((address) => /^\/ip[46]\/(0\.0\.0\.0|::)\//.test(address))
  return {
    enabled: serving.enabled,
    everyAddress: serving.enabled && isWide,
    ...(isKeyed && { keyed: true }),
    places: serving.places(folders.downloads, shared),
  }
}
