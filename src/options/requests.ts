// What the options mean to a client, and to its requests.
import { resolve } from 'node:path'
import type { ClientOptions } from '../client.js'
import type { Access } from '../net/access.js'
import { UsageError } from '../util/errors.js'
import { withHome } from './paths.js'
import { readSwarmKey } from './swarm-key.js'
import type { Settings } from './table.js'

/** A `header` wins over an option that implies one of its name. */
export function headersOf(settings: Settings): [string, string][] {
  const { header = [], httpUser, httpPasswd = '', referer, userAgent, httpNoCache } = settings
  if (header.length === 0 && httpUser === undefined && !referer && !userAgent && !httpNoCache) return []
  const headers = header.map((line): [string, string] => {
    const colon = line.indexOf(':')
    return [line.slice(0, colon).trim(), line.slice(colon + 1).trim()]
  })
  // The engine sets its own, and the whole file would arrive in place of the part.
  if (headers.some(([name, value]) => /^range$/i.test(name) && value !== 'bytes=0-')) {
    throw new UsageError('a Range header is refused: ask for part of a file with the option range')
  }
  const implied = {
    Authorization:
      httpUser !== undefined && `Basic ${Buffer.from(`${httpUser}:${httpPasswd}`).toString('base64')}`,
    Referer: referer,
    'User-Agent': userAgent,
    'Cache-Control': httpNoCache && 'no-cache',
    Pragma: httpNoCache && 'no-cache',
  }
  for (const [name, value] of Object.entries(implied)) {
    if (value && !headers.some(([given]) => given.toLowerCase() === name.toLowerCase())) {
      headers.push([name, value])
    }
  }
  return headers
}

export const accessOf = ({
  checkCertificate,
  connectTimeout,
  timeout,
  noNetrc,
  http2,
}: Settings): Access => ({
  checkCertificate,
  connectTimeoutMs: connectTimeout ?? timeout,
  netrc: noNetrc === undefined ? undefined : !noNetrc,
  http2,
})

/** A daemon runs in another folder than the command that starts it. */
const absolute = (path: string | undefined): string | undefined =>
  path ? resolve(withHome(path)) : undefined

export function clientOptions(settings: Settings): ClientOptions {
  const { listen, announce, bootstrap, lan, http, downloadLimit, uploadLimit, state, userAgent } = settings
  const { proxy, httpProxy, httpProxyUser, httpsProxy, httpsProxyUser, noProxy } = settings
  return {
    ...{ listen, announce, bootstrap, lan, http, downloadLimit, uploadLimit, state, userAgent },
    ...{ btListen: settings.btListen, dht: settings.dht, dhtEntryPoints: settings.dhtEntryPoint },
    ...{ proxy, httpProxy, httpProxyUser, httpsProxy, httpsProxyUser, noProxy },
    swarmKey: readSwarmKey(settings.swarmKey),
    proxyUser: settings.allProxyUser,
    proxyPassword: settings.allProxyPasswd,
    httpProxyPassword: settings.httpProxyPasswd,
    httpsProxyPassword: settings.httpsProxyPasswd,
    ftpProxy: settings.ftpProxy,
    ftpProxyUser: settings.ftpProxyUser,
    ftpProxyPassword: settings.ftpProxyPasswd,
    caFile: absolute(settings.caFile),
    certificateFile: absolute(settings.certificate),
    privateKeyFile: absolute(settings.privateKey),
    loadCookiesFrom: absolute(settings.loadCookies),
    saveCookiesTo: absolute(settings.saveCookies),
    netrcFile: absolute(settings.netrcPath),
  }
}

/** Whether any of them names a proxy or a file that the HTTP client checks when it starts. */
export const hasWebSettings = (options: ClientOptions): boolean =>
  Object.entries(options).some(([key, value]) => value && /proxy|File$|Cookies/i.test(key))
