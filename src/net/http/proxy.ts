import { BlockList, isIP } from 'node:net'
import { unescape } from 'node:querystring'
import { UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'

const DEFAULT_PORTS: Record<string, number> = {
  'http:': 80,
  'https:': 443,
  'socks4:': 1080,
  'socks4a:': 1080,
  'socks5:': 1080,
  'socks5h:': 1080,
}

/** Where to connect. An IPv6 address has no brackets. */
export const endpointOf = (url: URL): { host: string; port: number } => ({
  host: url.hostname.replace(/^\[|\]$/g, ''),
  port: Number(url.port) || (DEFAULT_PORTS[url.protocol] ?? 0),
})

/** The value of an `Authorization` header, if the URL holds a user name or password. */
export function basicAuth({ username, password }: URL): string | undefined {
  if (!username && !password) return undefined
  return `Basic ${Buffer.from(`${unescape(username)}:${unescape(password)}`).toString('base64')}`
}

function parseProxy(text: string, origin: string): URL | undefined {
  if (!text.trim()) return undefined
  const full = text.includes('://') ? text.trim() : `http://${text.trim()}`
  // The text is not shown, since a malformed one hides no password.
  if (!URL.canParse(full) || !new URL(full).hostname) throw new UsageError(`${origin} is not a proxy URL`)
  const url = new URL(full)
  if (!(url.protocol in DEFAULT_PORTS)) {
    throw new UsageError(
      `${origin} has the unsupported scheme ${quoted(url.protocol.slice(0, -1))}: use http, https, socks5, socks5h, socks4 or socks4a`,
    )
  }
  return url
}

/** Whether one entry of `no_proxy` covers the URL: a domain, an address or a CIDR block, with an optional port. */
function exempts(entry: string, url: URL): boolean {
  const { host, port } = endpointOf(url)
  const [, name = entry, onlyPort] =
    /^\[(.*)\](?::(\d+))?$/.exec(entry) ?? /^([^:]*):(\d+)$/.exec(entry) ?? []
  if (onlyPort && Number(onlyPort) !== port) return false
  const [base = '', bits] = name.split('/')
  if (!isIP(base)) return `.${host.replace(/\.$/, '')}`.endsWith(`.${name.replace(/^\*?\.|\.$/g, '')}`)
  const [family, width] = isIP(base) === 6 ? (['ipv6', 128] as const) : (['ipv4', 32] as const)
  if (isIP(host) !== isIP(base) || (bits !== undefined && !(/^\d+$/.test(bits) && Number(bits) <= width)))
    return false
  const block = new BlockList()
  block.addSubnet(base, Number(bits ?? width), family)
  return block.check(host, family)
}

/** Each scheme's own comes before the general one, and both before the usual variables. An empty URL means none. */
export interface ProxyOptions {
  /** An HTTP or SOCKS proxy's URL; empty for none. Default: from `http_proxy` and the like. */
  proxy?: string
  /** In place of the login in the proxy's URL. */
  proxyUser?: string
  proxyPassword?: string
  /** The same three, for `http:` URLs alone. */
  httpProxy?: string
  httpProxyUser?: string
  httpProxyPassword?: string
  /** The same three, for `https:` URLs alone. */
  httpsProxy?: string
  httpsProxyUser?: string
  httpsProxyPassword?: string
  /** Domains, addresses and CIDR blocks that are reached directly, with commas between. Default: `no_proxy`. */
  noProxy?: string
}

/** Says which proxy serves a URL. Throws a UsageError for one that cannot be used. */
export function proxyChooser(options: ProxyOptions = {}, env = process.env): (url: URL) => URL | undefined {
  const nameOf = (...names: string[]): string =>
    names.flatMap((name) => [name, name.toUpperCase()]).find((name) => env[name]) ?? ''
  const exempt: string[] = (options.noProxy ?? env[nameOf('no_proxy')])?.toLowerCase().match(/[^\s,]+/g) ?? []
  const find = (scheme: 'http' | 'https'): URL | undefined => {
    const own = options[`${scheme}Proxy`]
    if (own !== undefined) return parseProxy(own, `--${scheme}-proxy`)
    if (options.proxy !== undefined) return parseProxy(options.proxy, '--proxy')
    const name = nameOf(`${scheme}_proxy`, 'all_proxy')
    return exempt.includes('*') ? undefined : parseProxy(env[name] ?? '', name)
  }
  const [plain, secure] = (['http', 'https'] as const).map((scheme) => {
    const proxy = find(scheme)
    const user = options[`${scheme}ProxyUser`] || options.proxyUser
    const password = options[`${scheme}ProxyPassword`] || options.proxyPassword
    if (proxy && user) proxy.username = encodeURIComponent(user)
    if (proxy && password) proxy.password = encodeURIComponent(password)
    return proxy
  })
  return (url) => {
    const proxy = url.protocol === 'https:' ? secure : plain
    return proxy && !exempt.some((entry) => entry === '*' || exempts(entry, url)) ? proxy : undefined
  }
}
