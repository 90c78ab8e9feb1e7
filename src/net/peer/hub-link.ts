import type { Connection } from '@libp2p/interface'
import { deferred, ignore, pause, unlessAborted } from '../../util/async.js'
import { messageOf } from '../../util/errors.js'
import { readAddress, withId, type Contact } from './addresses.js'
import type { PeerNode } from './node.js'

const FIRST_RETRY_MS = 250
const LAST_RETRY_MS = 15_000
/** A hub that starts beside its nodes may need a moment, which is not worth a word. */
const QUIET_TRIES = 3

export interface HubLinkOptions {
  /** Also be reachable through the hub's relay. */
  readonly reserve: boolean
  readonly signal: AbortSignal
  readonly onConnected?: () => void
  readonly onNote: (text: string) => void
}

/** Keeps a connection to one hub until `signal` aborts. Resolves when the first attempt has ended, either way. */
export function keepHubLink(node: PeerNode, hub: Contact, options: HubLinkOptions): Promise<void> {
  const { reserve, signal, onConnected, onNote } = options
  const name = withId(hub.addresses[0]!, hub.id)
  const tried = deferred()

  async function use(connection: Connection): Promise<void> {
    const closed = new Promise((resolve) => connection.addEventListener('close', resolve, { once: true }))
    onConnected?.()
    if (reserve) {
      await (
        await node.relaying()
      )
        .reserve(readAddress(connection.remoteAddr)!, connection.remotePeer.toString())
        .then(onConnected, () => signal.aborted || onNote(`the hub ${name} does not relay for this node`))
    }
    tried.resolve()
    if (connection.status === 'open') await unlessAborted(closed, signal)
  }

  async function keep(): Promise<never> {
    for (let failures = 0; ; failures++) {
      try {
        await use(await node.dialer.connect(hub, signal))
        failures = 0
      } catch (error) {
        if (failures === QUIET_TRIES && !signal.aborted)
          onNote(`hub ${name}: ${messageOf(error)}; still trying`)
      }
      tried.resolve()
      await pause(signal, Math.min(LAST_RETRY_MS, FIRST_RETRY_MS * 2 ** failures))
    }
  }
  keep().catch(ignore)
  return tried.promise
}
