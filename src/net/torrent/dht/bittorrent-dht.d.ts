// The part of bittorrent-dht that is used. It has no types of its own.
declare module 'bittorrent-dht' {
  import type { EventEmitter } from 'node:events'

  interface Address {
    host: string
    port: number
  }

  export default class DHT {
    constructor(options: { socket: EventEmitter; bootstrap: Address[]; maxAge: number; maxPeers: number })
    readonly nodes: { count(): number }
    /** Pings it, and keeps it if it answers. */
    addNode(node: Address): void
    /** Returns the function that ends it early. */
    lookup(infoHash: string, done: () => void): () => void
    announce(infoHash: string, port: number, done: () => void): void
    destroy(done: () => void): void
    on(event: 'peer' | 'announce', listener: (peer: Address, infoHash: Buffer) => void): this
    on(event: 'node', listener: () => void): this
    on(event: 'error', listener: (error: Error) => void): this
  }
}
