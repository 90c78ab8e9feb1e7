// Short ways to write an address. The page loads this too, so it uses nothing of Node's.

const SHORT = /^(?:(?:\[([\da-f:.]+)\]|([\w.-]*)):)?(\d{1,5})$/i

/** The multiaddr for `PORT`, `HOST:PORT` or `[IPV6]:PORT`. No host means every IPv4 address. Other text stays as it is. */
export function toMultiaddr(text: string): string {
  const [, ip6, given, port] = SHORT.exec(text.trim()) ?? []
  if (port === undefined) return text
  if (ip6) return `/ip6/${ip6}/tcp/${Number(port)}`
  const host = given === 'localhost' ? '127.0.0.1' : given || '0.0.0.0'
  return `/${/^[\d.]+$/.test(host) ? 'ip4' : 'dns'}/${host}/tcp/${Number(port)}`
}
