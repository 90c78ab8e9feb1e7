import ipaddr from 'ipaddr.js'

/** IPv6 prefixes whose addresses stand for an IPv4 address, and the byte at which that starts. */
const EMBEDDING = (
  [
    ['::ffff:0:0/96', 12], // mapped, RFC 4291
    ['::/96', 12], // compatible, RFC 4291
    ['::ffff:0:0:0/96', 12], // translated, RFC 2765
    ['64:ff9b::/96', 12], // NAT64, RFC 6052
    ['2002::/16', 2], // 6to4, RFC 3056
  ] as const
).map(([prefix, at]) => ({ prefix: ipaddr.IPv6.parseCIDR(prefix), at }))

const TEREDO = ipaddr.IPv6.parseCIDR('2001::/32')
/** NAT64 for one network's own use (RFC 8215). Only that network knows where the IPv4 address lies in it. */
const LOCAL_NAT64 = ipaddr.IPv6.parseCIDR('64:ff9b:1::/48')

const isPrivateIPv4 = (bytes: number[]): boolean => new ipaddr.IPv4(bytes).range() !== 'unicast'

function isPrivateIPv6(address: ipaddr.IPv6): boolean {
  const bytes = address.toByteArray()
  const embedding = EMBEDDING.find(({ prefix }) => address.match(prefix))
  if (embedding) return isPrivateIPv4(bytes.slice(embedding.at, embedding.at + 4))
  // Teredo names a server, and then the host with its bits inverted (RFC 4380).
  if (address.match(TEREDO))
    return [bytes.slice(4, 8), bytes.slice(12).map((byte) => byte ^ 0xff)].some(isPrivateIPv4)
  return address.match(LOCAL_NAT64) || address.range() !== 'unicast'
}

/** Whether `host` is an IP address, or a name for loopback, that the public internet cannot reach. */
export function isPrivateHost(host: string): boolean {
  const bare = host.replace(/^\[|\]$/g, '')
  if (!ipaddr.isValid(bare)) return /(^|\.)localhost\.?$/i.test(bare)
  const address = ipaddr.parse(bare)
  return address instanceof ipaddr.IPv6 ? isPrivateIPv6(address) : isPrivateIPv4(address.octets)
}
