// What a tracker is told and what it answers, whichever protocol carries them.
import ipaddr from 'ipaddr.js'
import type { InfoHashes } from '../../../torrent/types.js'
import type { PeerAddress } from '../types.js'

/** Of one reply. The rest are left out. */
export const MAX_PEERS = 1000

export interface Announce {
  /** 20 bytes. */
  readonly infoHash: Uint8Array
  readonly peerId: Uint8Array
  readonly port: number
  readonly uploaded: number
  readonly downloaded: number
  readonly left: number
  readonly event: 'started' | 'completed' | 'stopped' | undefined
  /** Shows the tracker that this is the same client, should its address change. 32 bits. */
  readonly key: number
  readonly wantedPeers: number
}

export interface Answer {
  readonly peers: readonly PeerAddress[]
  readonly intervalSeconds: number | undefined
  readonly minIntervalSeconds?: number | undefined
  /** A stranger's text. */
  readonly warning?: string | undefined
}

/** An answer, and whether it came from a private address. */
export interface Heard extends Answer {
  readonly isPrivate: boolean
}

/** The tracker has said no. The message is its own text. */
export class Refusal extends Error {}

/** A torrent's names at trackers and in the DHT, in hex: a v2 hash is cut to 20 bytes. */
export const swarmNames = ({ v1, v2 }: InfoHashes): string[] =>
  [v1, v2?.slice(0, 40)].filter((name) => name !== undefined)

/** Reads addresses of `width` bytes, each followed by a port. A cut-off last one is left out, as is port 0. */
export function compactPeers(bytes: Buffer, width: 4 | 16): PeerAddress[] {
  const peers: PeerAddress[] = []
  for (let at = 0; at + width + 2 <= bytes.length && peers.length < MAX_PEERS; at += width + 2) {
    const port = bytes.readUInt16BE(at + width)
    if (port) peers.push({ host: ipaddr.fromByteArray([...bytes.subarray(at, at + width)]).toString(), port })
  }
  return peers
}
