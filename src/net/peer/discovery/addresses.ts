import { isIP } from 'node:net'
import type { Connection } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { multiaddr, type Multiaddr } from '@multiformats/multiaddr'
import { LRUCache } from 'lru-cache'
import { isPrivateHost } from '../../../util/address.js'
import { log } from '../../../util/debug-log.js'
import { UsageError } from '../../../util/errors.js'
import { quoted } from '../../../util/text.js'
import { MAX_ADDRESSES } from '../wire/protocol.js'

const MAX_ADDRESS_LENGTH = 400
const MAX_VOUCHED = 16_384
const FORM =
  /^(\/(ip4|ip6|dns|dns4|dns6)\/([\w.:-]+)\/tcp\/(\d+))(?:\/p2p\/(\w+)\/p2p-circuit)?(?:\/p2p\/(\w+))?$/

/** A TCP address of a peer, or of a relay that leads to it. */
export interface Address {
  /** The multiaddr, without the peer's own id. */
  readonly text: string
  readonly protocol: string
  readonly host: string
  readonly port: number
  readonly relay: string | undefined
  readonly id: string | undefined
}

/** A peer and the ways to it. Only a peer that the user named can lack an id. */
export interface Contact {
  readonly id: string | undefined
  readonly addresses: readonly Address[]
}

export function canonicalId(text: string): string | undefined {
  try {
    return text.length <= MAX_ADDRESS_LENGTH ? peerIdFromString(text).toString() : undefined
  } catch {
    return undefined
  }
}

/** Nothing if it is malformed, or of a kind that rootget cannot dial. */
export function readAddress(address: string | Multiaddr): Address | undefined {
  try {
    if (String(address).length > MAX_ADDRESS_LENGTH) return undefined
    const [, tcp, protocol, host, port, relayText, idText] = FORM.exec(multiaddr(address).toString()) ?? []
    const [relay, id] = [relayText, idText].map((text) => text && peerIdFromString(text).toString())
    if (!tcp || !protocol || !host || Number(port) > 65_535) return undefined
    const text = relay ? `${tcp}/p2p/${relay}/p2p-circuit` : tcp
    return { text, protocol, host, port: Number(port), relay, id }
  } catch {
    return undefined
  }
}

/** Reads an address that the user gave. `what` is "peer", for instance. */
export function parseAddress(text: string, what: string): Address {
  const address = readAddress(text)
  if (address) return address
  throw new UsageError(
    `bad ${what} address ${quoted(text)}: give a multiaddr such as /ip4/HOST/tcp/PORT/p2p/ID`,
  )
}

/** Gathers the addresses of each peer. */
export function contactsOf(addresses: readonly Address[]): Contact[] {
  const contacts = new Map<string, Contact>()
  for (const address of addresses) {
    const key = address.id ?? address.text
    contacts.set(key, { id: address.id, addresses: [...(contacts.get(key)?.addresses ?? []), address] })
  }
  return [...contacts.values()]
}

export const withId = (address: Address, id: string | undefined): string =>
  id ? `${address.text}/p2p/${id}` : address.text

/** Names a peer to the user. */
export const labelOf = ({ id, addresses: [first] }: Contact): string =>
  first ? withId(first, id) : `/p2p/${id}`

/** A name is never public: it could resolve to anything. */
export const isPublic = ({ host }: Address): boolean => isIP(host) !== 0 && !isPrivateHost(host)

export const isLoopback = ({ host }: Address): boolean => host.startsWith('127.') || host === '::1'

/** Whether the peer is on this machine or a private network. A relayed one could be anywhere. */
export function isNearby(connection: Connection): boolean {
  const address = readAddress(connection.remoteAddr)
  return connection.direct && address !== undefined && isPrivateHost(address.host)
}

/** Which addresses may be dialled: public ones, and those that the user or a nearby peer has named. */
export class AddressPolicy {
  readonly #vouched = new LRUCache<string, true>({ max: MAX_VOUCHED })

  vouch({ host, port }: Address): void {
    this.#vouched.set(`${host} ${port}`, true)
  }

  allows(address: Address): boolean {
    return isPublic(address) || this.#vouched.has(`${address.host} ${address.port}`)
  }

  /** The usable part of what a stranger has told us. */
  admit(told: readonly (string | Multiaddr)[], fromNearby: boolean): Address[] {
    const addresses = told.slice(0, MAX_ADDRESSES).flatMap((each) => readAddress(each) ?? [])
    if (fromNearby) for (const address of addresses) if (!address.relay) this.vouch(address)
    return addresses.filter((address) => {
      if (this.allows(address)) return true
      log('debug', 'peer', () => `refusing ${address.text}: a distant peer named it, and it is not public`)
      return false
    })
  }
}
