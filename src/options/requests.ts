// What the options mean to a client, and to its requests.
import type { ClientOptions } from '../client.js'
import { UsageError } from '../util/errors.js'
import type { Settings } from './table.js'

/** A `header` wins over an option that implies one of its name. */
export function headersOf(settings: Settings): [string, string][] {
  const { header = [], httpUser, httpPasswd = '' } = settings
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
    Referer: settings.referer,
    'User-Agent': settings.userAgent,
    'Cache-Control': settings.httpNoCache && 'no-cache',
    Pragma: settings.httpNoCache && 'no-cache',
  }
  for (const [name, value] of Object.entries(implied)) {
    if (value && !headers.some(([given]) => given.toLowerCase() === name.toLowerCase())) {
      headers.push([name, value])
    }
  }
  return headers
}

/** The proxy for FTP, if an option names one or a login for one. */
function ftpProxyOf({ ftpProxy, proxy, ftpProxyUser, ftpProxyPasswd }: Settings): string | undefined {
  if (!ftpProxyUser) return ftpProxy
  const given = ftpProxy ?? proxy
  const url = given ? URL.parse(given.includes('://') ? given : `http://${given}`) : null
  if (!url) throw new UsageError('--ftp-proxy-user needs the URL of a proxy in --ftp-proxy')
  url.username = encodeURIComponent(ftpProxyUser)
  url.password = encodeURIComponent(ftpProxyPasswd ?? '')
  return url.href
}

export function clientOptions(settings: Settings): ClientOptions {
  const { listen, bootstrap, lan, http, downloadLimit, uploadLimit, state, proxy, caFile, userAgent } =
    settings
  return {
    listen,
    bootstrap,
    lan,
    http,
    downloadLimit,
    uploadLimit,
    state,
    proxy,
    caFile,
    userAgent,
    ftpProxy: ftpProxyOf(settings),
  }
}
