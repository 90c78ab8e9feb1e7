import { lookup } from 'node:dns/promises'
import { isIP } from 'node:net'
import type { Connection, Libp2p } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { Notifier, sharedAbort, unlessAborted } from '../../../util/async.js'
import { log } from '../../../util/debug-log.js'
import { codeOf, messageOf, throwIfInterrupted } from '../../../util/errors.js'
import { printable } from '../../../util/text.js'
import { SourceFault } from '../../source.js'
import {
  isLoopback,
  readAddress,
  withId,
  type Address,
  type AddressPolicy,
  type Contact,
} from './addresses.js'
import type { KeyCheck } from '../key/key-check.js'
import { HANDSHAKE_MS } from '../wire/protocol.js'

/** The head start of an address over the next one, and of the direct ones over a relay. */
const NEXT_ADDRESS_MS = 400
const RELAY_MS = 1000

const REASONS: Record<string, string> = {
  ECONNREFUSED: 'connection refused',
  ECONNRESET: 'connection reset',
  EHOSTUNREACH: 'no route to the host',
  ENETUNREACH: 'the network is unreachable',
  ENOTFOUND: 'no such host',
  EAI_AGAIN: 'the name could not be looked up',
}

const rank = (address: Address): number => (address.relay ? 2 : Number(isLoopback(address)))

/**
 * Connects to peers. libp2p tries a peer's addresses one after another, so each that is behind a NAT costs
 * seconds; this races them.
 */
export class Dialer {
  readonly #libp2p: Libp2p
  readonly #policy: AddressPolicy
  readonly #prepareRelay: () => Promise<void>
  readonly #keyCheck: KeyCheck | undefined

  constructor(libp2p: Libp2p, policy: AddressPolicy, prepareRelay: () => Promise<void>, keyCheck?: KeyCheck) {
    this.#libp2p = libp2p
    this.#policy = policy
    this.#prepareRelay = prepareRelay
    this.#keyCheck = keyCheck
  }

  /** An open connection to the peer: a direct one, if there is one. */
  existing(id: string | undefined): Connection | undefined {
    if (!id) return undefined
    const open = this.#libp2p.getConnections(peerIdFromString(id)).filter(({ status }) => status === 'open')
    return open.findLast(({ direct }) => direct) ?? open.at(-1)
  }

  /**
   * The addresses are the user's, or have passed the policy. If this node has a swarm key, the peer has proven
   * the same one. Rejects with a SourceFault.
   */
  async connect(contact: Contact, signal?: AbortSignal): Promise<Connection> {
    const connection = await this.connectToAnyone(contact, signal)
    if (this.#keyCheck) await unlessAborted(this.#keyCheck.check(connection), signal)
    return connection
  }

  /** The same with no check of a swarm key, which a hub does not have. */
  async connectToAnyone({ id, addresses }: Contact, signal?: AbortSignal): Promise<Connection> {
    if (id === this.#libp2p.peerId.toString()) throw new SourceFault('refused', 'it is this node itself')
    const direct = sharedAbort()
    const relayed = sharedAbort()
    const settled = new Notifier()
    const errors: unknown[] = []
    let winner = this.existing(id)
    let running = 0
    const race = async (address: Address): Promise<void> => {
      running++
      const stop = address.relay ? relayed : direct
      const timer = setTimeout(() => stop.abort(), HANDSHAKE_MS).unref()
      log('debug', 'peer', () => `dialling ${withId(address, id)}`)
      try {
        const connection = await this.#dial(address, id, stop.signal)
        log('info', 'peer', () => `connected to ${withId(address, id)}`)
        winner ??= connection
      } catch (error) {
        log('debug', 'peer', () => `no connection to ${withId(address, id)}: ${messageOf(error)}`)
        errors.push(stop.signal.aborted ? new Error('timed out') : error)
      }
      clearTimeout(timer)
      running--
      settled.notify()
    }
    try {
      for (const address of addresses.toSorted((a, b) => rank(a) - rank(b))) {
        if (running > 0 && !winner) await settled.next(signal, address.relay ? RELAY_MS : NEXT_ADDRESS_MS)
        winner ??= this.existing(id)
        if (!winner) void race(address)
      }
      await settled.until(() => winner !== undefined || running === 0, signal)
    } finally {
      relayed.abort()
      // A slow direct dial may still replace the relay.
      if (!winner || winner.direct) direct.abort()
    }
    throwIfInterrupted(signal)
    winner ??= this.existing(id)
    if (winner) return winner
    const reasons = new Set(errors.map((error) => REASONS[codeOf(error) ?? ''] ?? messageOf(error)))
    const reason = [...reasons].join('; ') || 'it has no address'
    throw new SourceFault('network', `cannot connect: ${printable(reason.slice(0, 200))}`)
  }

  async #dial(address: Address, id: string | undefined, signal: AbortSignal): Promise<Connection> {
    if (isIP(address.host) === 0) return this.#dialName(address, id, signal)
    this.#policy.vouch(address)
    if (address.relay) await this.#prepareRelay()
    // Given the id, libp2p would queue this dial behind the others to that peer.
    const target = multiaddr(address.relay ? withId(address, id) : address.text)
    const connection = await this.#libp2p.dial(target, { signal })
    if (id && connection.remotePeer.toString() !== id) throw new Error('another peer is at that address')
    return connection
  }

  /** Resolved here, so that a connection's address always shows whether the peer is nearby. */
  async #dialName(address: Address, id: string | undefined, signal: AbortSignal): Promise<Connection> {
    this.#policy.vouch(address)
    const family = Number(address.protocol.slice('dns'.length))
    const found = await unlessAborted(lookup(address.host, { all: true, family }), signal)
    const rest = address.text.slice(`/${address.protocol}/${address.host}`.length)
    const addresses = found.flatMap((ip) => readAddress(`/ip${ip.family}/${ip.address}${rest}`) ?? [])
    return this.connectToAnyone({ id, addresses }, signal).catch((error: unknown) => {
      throw new Error(messageOf(error).replace('cannot connect: ', ''))
    })
  }
}
