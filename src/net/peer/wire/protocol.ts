// What both ends of docs/protocol.md agree on.
import { createHash, createHmac, timingSafeEqual } from 'node:crypto'
import { ExitCode, type RootgetError } from '../../../util/errors.js'
import type { ByteRange } from '../../../util/ranges.js'
import { KiB, MiB } from '../../../util/units.js'
import { SourceFault } from '../../source.js'

export const SESSION_PROTOCOL = '/rootget/session/1.0.0'
export const DATA_PROTOCOL = '/rootget/data/1.0.0'
export const KEY_PROTOCOL = '/rootget/key/1.0.0'
export const DHT_PROTOCOL = '/rootget/kad/1.0.0'

/** A relay's limits are no reason not to try. One stream of each protocol serves one file. */
export const STREAM_OPTIONS = { runOnLimitedConnection: true, maxInboundStreams: 64, maxOutboundStreams: 64 }

export const MAX_REQUEST_BYTES = 8 * KiB
export const MAX_REPLY_BYTES = 256 * KiB
export const MAX_PAYLOAD_BYTES = MiB
export const MAX_TREE_READ = 256 * KiB
/** Unanswered requests on one channel. */
export const MAX_REQUESTS = 64
/** Beside a session's first. */
export const MAX_EXTRA_LANES = 3
/** Peers that a node reaches through one hub's relay at once. */
export const MAX_CIRCUITS = 256
/** Separate ranges that a server tells of. */
export const MAX_HELD_RANGES = 16_384
export const HANDSHAKE_MS = 10_000

// These repeat the limits in messages.proto, for the sender.
export const MAX_ADDRESSES = 16
export const MAX_STATUS_RANGES = 2048
export const MAX_CLAIMS = 256
export const MAX_REFERRALS = 20

/** Names a file to peers and to the DHT, neither of which can work back to the root. */
export const keyOf = (urn: string): Buffer<ArrayBuffer> =>
  createHash('sha256').update(`rootget/1 key ${urn}`).digest()

export interface Parties {
  readonly downloader: string
  readonly server: string
}

/** Shows that one party knows the root. It is of no use in another role, or between other peers. */
export const proofOf = (
  urn: string,
  role: keyof Parties,
  { downloader, server }: Parties,
): Buffer<ArrayBuffer> =>
  createHmac('sha256', urn).update(`rootget/1 proof ${role} ${downloader} ${server}`).digest()

export function proves(proof: Uint8Array, urn: string, role: keyof Parties, parties: Parties): boolean {
  const expected = proofOf(urn, role, parties)
  return proof.length === expected.length && timingSafeEqual(proof, expected)
}

/** The part of a ticket that may be seen on the wire. */
export const ticketName = (ticket: Uint8Array): string => createHash('sha256').update(ticket).digest('hex')

export const violation = (what: string): SourceFault =>
  new SourceFault('refused', `it broke the protocol: ${what}`)

const KEY_FAULTS = {
  none: 'it has no swarm key, and this node has one',
  another: 'it has another swarm key',
  needed: 'it serves only those who have its swarm key: give --swarm-key FILE',
}

/** Why two nodes will not deal with each other. */
export const keyFault = (why: keyof typeof KEY_FAULTS): SourceFault =>
  new SourceFault('refused', KEY_FAULTS[why], { exitCode: ExitCode.unauthorized })

export const isKeyFault = (fault: RootgetError): boolean => fault.exitCode === ExitCode.unauthorized

export function checkedRange({ start, end }: ByteRange): ByteRange {
  if (!Number.isSafeInteger(end) || !(start >= 0 && start < end)) throw violation('an impossible range')
  return { start, end }
}

const BURST = 10_000
const PER_SECOND = 500

/** Limits what a peer may send that nobody asked for. */
export class Allowance {
  #left = BURST
  #at = performance.now()

  spend(cost: number): void {
    const now = performance.now()
    this.#left = Math.min(BURST, this.#left + ((now - this.#at) * PER_SECOND) / 1000) - cost
    this.#at = now
    if (this.#left < 0) throw violation('a flood of messages')
  }
}
