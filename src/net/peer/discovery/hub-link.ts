import type { Connection, PeerId } from '@libp2p/interface'
import { deferred, Notifier, pause } from '../../../util/async.js'
import { log, swallow } from '../../../util/debug-log.js'
import { messageOf } from '../../../util/errors.js'
import { labelOf, readAddress, type Contact } from './addresses.js'
import type { PeerNode } from '../node.js'

const FIRST_RETRY_MS = 250
const LAST_RETRY_MS = 15_000
/** A hub that starts beside its nodes may need a moment, which is not worth a word. */
const QUIET_TRIES = 3

const retryMs = (tries: number): number => Math.min(LAST_RETRY_MS, FIRST_RETRY_MS * 2 ** tries)

export interface HubLinkOptions {
  /** Also be reachable through the hub's relay. */
  readonly reserve: boolean
  readonly signal: AbortSignal
  /** Called for each connection, and again when the relay gives this node a new address. */
  readonly onConnected: (hub: PeerId) => Promise<void>
  readonly onNote: (text: string) => void
}

/** Keeps a connection to one hub until `signal` aborts. Resolves when the first attempt has ended, either way. */
export function keepHubLink(node: PeerNode, hub: Contact, options: HubLinkOptions): Promise<void> {
  const { reserve, signal, onConnected, onNote } = options
  const name = labelOf(hub)
  const tried = deferred()

  async function use(connection: Connection): Promise<void> {
    const closed = new Notifier()
    connection.addEventListener('close', () => closed.notify(), { once: true })
    const id = connection.remotePeer.toString()
    const address = readAddress(connection.remoteAddr)
    log('info', 'peer', () => `connected to the hub ${name}`)
    const meet = (): Promise<void> => onConnected(connection.remotePeer)
    await meet()
    const relaying = reserve ? await node.relaying() : undefined
    // A relay that is full may have room later, and a renewal may fail.
    for (let tries = 0; connection.status === 'open'; tries++) {
      if (relaying && address && !relaying.isReserved(id)) {
        await relaying.reserve(address, id).then(meet, (error: unknown) => {
          swallow(error)
          if (tries === 0 && !signal.aborted)
            onNote(`the hub ${name} does not relay for this node; still trying`)
        })
      }
      tried.resolve()
      if (connection.status === 'open') await closed.next(signal, retryMs(tries))
    }
  }

  async function keep(): Promise<never> {
    for (let failures = 0; ; failures++) {
      try {
        await use(await node.dialer.connectToAnyone(hub, signal))
        failures = 0
      } catch (error) {
        if (failures === QUIET_TRIES && !signal.aborted)
          onNote(`hub ${name}: ${messageOf(error)}; still trying`)
      }
      tried.resolve()
      await pause(signal, retryMs(failures))
    }
  }
  keep().catch(swallow)
  return tried.promise
}
