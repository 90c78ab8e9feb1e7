// The addresses that the user gives for this node itself.
import { UsageError } from '../../util/errors.js'
import { toMultiaddr } from '../../util/host-port.js'
import { quoted } from '../../util/text.js'
import { readAddress, type Address } from './discovery/addresses.js'

const DEFAULT_LISTEN = '/ip4/0.0.0.0/tcp/0'

export const listenAddresses = (given: readonly string[] = []): Address[] =>
  (given.length > 0 ? given : [DEFAULT_LISTEN]).map((text) => {
    const address = readAddress(toMultiaddr(text))
    if (address?.protocol.startsWith('ip') && !address.relay) return address
    throw new UsageError(
      `bad listen address ${quoted(text)}: give a port, IP:PORT, or a multiaddr such as /ip4/0.0.0.0/tcp/4001`,
    )
  })

/** As multiaddrs without the node's `id`. */
export const outsideAddresses = (given: readonly string[], id: string): string[] =>
  given.map((text) => {
    const address = readAddress(toMultiaddr(text))
    const bad = (why: string): UsageError => new UsageError(`bad address to announce ${quoted(text)}: ${why}`)
    if (!address || address.relay)
      throw bad('give HOST:PORT, or a multiaddr such as /dns4/example.org/tcp/4001')
    if (address.port === 0 || ['0.0.0.0', '::'].includes(address.host))
      throw bad('give the host and the port that others are to call')
    if ((address.id ?? id) !== id) throw bad('it names another peer')
    return address.text
  })
