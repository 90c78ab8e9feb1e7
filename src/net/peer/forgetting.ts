// libp2p drops an address an hour after it first heard of it, even if the peer is still connected and has announced
// it since. So addresses have no age here, and a peer is forgotten once it has left.
import type { Libp2p } from '@libp2p/interface'
import { ignore } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'

export const PEER_STORE = { maxAddressAge: Infinity }
const SWEEP_MS = 30 * 60_000

/** Takes the peers that are not connected out of the peer store, now and then. Returns the function that stops. */
export function keepForgetting(libp2p: Libp2p, onForget: (id: string) => void = ignore): () => void {
  async function sweep(): Promise<void> {
    for (const { id } of await libp2p.peerStore.all()) {
      if (libp2p.getConnections(id).length > 0) continue
      onForget(id.toString())
      await libp2p.peerStore.delete(id)
    }
  }
  const timer = setInterval(() => void sweep().catch(swallow), SWEEP_MS).unref()
  return () => clearInterval(timer)
}
