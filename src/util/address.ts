import ipaddr from 'ipaddr.js'

/** Whether `host` is an IP address, or a name for loopback, that the public internet cannot reach. */
export function isPrivateHost(host: string): boolean {
  const bare = host.replace(/^\[|\]$/g, '')
  if (!ipaddr.isValid(bare)) return /(^|\.)localhost\.?$/i.test(bare)
  return ipaddr.process(bare).range() !== 'unicast'
}
