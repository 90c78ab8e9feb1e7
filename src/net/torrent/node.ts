import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer, type AddressInfo, type Server, type Socket } from 'node:net'
import { log } from '../../util/debug-log.js'
import { codeOf, messageOf, NetworkError, UsageError } from '../../util/errors.js'
import { VERSION } from '../../util/package.js'
import { printable, quoted } from '../../util/text.js'
import { asFault, SourceFault } from '../source.js'
import { Swarm } from './swarm/swarm.js'
import type { SwarmOptions, TorrentSwarm } from './types.js'
import { answer } from './wire/handshake.js'
import { Link } from './wire/link.js'

/** Callers that have not finished their handshake. One more pushes out the oldest. */
export const MAX_STRANGERS = 128

export interface TorrentNodeOptions {
  /** `HOST:PORT`. Default: every address, and the first free of `ports`, or else any. */
  readonly listen?: string | undefined
  readonly ports?: readonly number[]
}

function parseListen(address: string): { host: string; port: number } {
  const [, inBrackets, plain, port] = /^(?:\[(.+)\]|([^:]+)):(\d{1,5})$/.exec(address) ?? []
  const host = inBrackets ?? plain
  if (host === undefined || Number(port) > 65535)
    throw new UsageError(`bad BitTorrent address ${quoted(address)}: give HOST:PORT, such as 0.0.0.0:6881`)
  return { host, port: Number(port) }
}

async function listenOn({ listen, ports = [] }: TorrentNodeOptions): Promise<Server> {
  const places = listen === undefined ? [...ports, 0].map((port) => ({ port })) : [parseListen(listen)]
  let failure: unknown
  for (const place of places) {
    const server = createServer()
    try {
      await once(server.listen(place), 'listening')
      return server
    } catch (error) {
      failure = error
    }
  }
  const reason = codeOf(failure) === 'EADDRINUSE' ? 'the address is in use' : messageOf(failure)
  const where = listen === undefined ? '' : ` on ${listen}`
  throw new NetworkError(printable(`cannot listen for BitTorrent peers${where}: ${reason}`), undefined, {
    cause: failure,
  })
}

/** In the usual form (BEP 20): the client, four digits of its version, and chance. */
function newPeerId(): Uint8Array {
  const version = VERSION.replace(/\D/g, '').padEnd(4, '0').slice(0, 4)
  return Buffer.from(`-RG${version}-${randomBytes(9).toString('base64url')}`)
}

/** One listening port, and the swarms that share it. */
export class TorrentNode {
  readonly port: number
  readonly peerId = newPeerId()
  readonly #server: Server
  readonly #swarms = new Set<Swarm>()
  readonly #strangers = new Set<Link>()

  private constructor(server: Server) {
    this.#server = server
    this.port = (server.address() as AddressInfo).port
    server.on('connection', (socket) => void this.#accept(socket))
    server.on('error', (error) => log('warn', 'torrent', () => `cannot take a call: ${error.message}`))
  }

  static async start(options: TorrentNodeOptions = {}): Promise<TorrentNode> {
    return new TorrentNode(await listenOn(options))
  }

  join(options: SwarmOptions): TorrentSwarm {
    const { peerId, port } = this
    const swarm: Swarm = new Swarm(options, { peerId, port, onLeave: () => void this.#swarms.delete(swarm) })
    this.#swarms.add(swarm)
    return swarm
  }

  /** Leaves every swarm, and frees the port. */
  async stop(): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve))
    for (const swarm of this.#swarms) swarm.leave()
    for (const link of this.#strangers) link.close(new SourceFault('network', 'the node was stopped'))
    await closed
  }

  async #accept(socket: Socket): Promise<void> {
    const link = new Link(socket)
    const [oldest] = this.#strangers
    if (oldest && this.#strangers.size >= MAX_STRANGERS) {
      this.#strangers.delete(oldest)
      oldest.close(new SourceFault('network', 'too many are calling'))
    }
    this.#strangers.add(link)
    try {
      const { torrent, greeting } = await answer(link, () => [...this.#swarms])
      torrent.admit(link, greeting, false)
    } catch (error) {
      log('debug', 'torrent', () => `turned away ${link.remote?.host}: ${messageOf(error)}`)
      link.close(asFault(error))
    }
    this.#strangers.delete(link)
  }
}
