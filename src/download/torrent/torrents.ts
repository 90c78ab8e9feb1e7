// What one node's torrents share: a port, and the DHT.
import type { ProxyOptions } from '../../net/http/proxy.js'
import type { Dht } from '../../net/torrent/dht/dht.js'
import { TorrentNode } from '../../net/torrent/node.js'
import type { TorrentNodeOptions } from './types.js'

const USUAL_PORTS = Array.from({ length: 19 }, (_, index) => 6881 + index)

export class Torrents {
  /** Each leaves one torrent's swarm. */
  readonly leavers = new Set<() => Promise<void>>()

  private constructor(
    readonly node: TorrentNode,
    readonly dht: Dht | undefined,
    readonly options: TorrentNodeOptions & ProxyOptions,
  ) {}

  static async start(options: TorrentNodeOptions & ProxyOptions): Promise<Torrents> {
    const { btListen, dht, dhtEntryPoints: entryPoints } = options
    const node = await TorrentNode.start({ listen: btListen, ports: USUAL_PORTS })
    try {
      const host = btListen?.replace(/:\d+$/, '').replace(/^\[|\]$/g, '')
      const started = dht
        ? await (
            await import('../../net/torrent/dht/dht.js')
          ).Dht.start({ port: node.port, host, entryPoints: entryPoints && [...entryPoints] })
        : undefined
      return new Torrents(node, started, options)
    } catch (error) {
      await node.stop()
      throw error
    }
  }

  async stop(): Promise<void> {
    await Promise.allSettled([...this.leavers].map((leave) => leave()))
    await Promise.allSettled([this.dht?.stop(), this.node.stop()])
  }
}
