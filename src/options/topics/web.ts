// What is sent with a request, and how its server is reached.
import { client, download } from '../declare.js'
import * as kinds from '../kinds.js'
import { path, repeated, text, toggle } from '../kinds.js'

export const REQUESTS = {
  header: download(repeated(kinds.headerLine), "'Name: value'", { adds: true }),
  httpUser: download(text('name'), 'for Basic or Digest authorization'),
  httpPasswd: download(text('password'), 'its password'),
  referer: download(text('url'), 'the Referer to send'),
  httpNoCache: download(toggle, 'ask caches on the way for a fresh copy'),
}

export const HTTP = {
  userAgent: download(text('name'), 'the User-Agent to send', { short: 'U' }),
  http2: download(toggle, 'offer HTTP/2 to every HTTPS server, not only to one that refuses HTTP/1.1'),
  connectTimeout: download(kinds.timeLimit, 'the longest wait for a connection'),

  loadCookies: client(path('path'), 'start with the cookies in this cookies.txt'),
  saveCookies: client(path('path'), 'write the cookies to this file at the end'),
  netrcPath: client(path('path'), 'take logins from this file, in place of ~/.netrc', {
    aria2Default: '~/.netrc',
  }),
  noNetrc: download(toggle, 'take no login from .netrc', { short: 'n' }),

  caFile: client(path('path'), 'also trust the TLS certificates in this PEM file', {
    aria2: 'ca-certificate',
    aria2Default: '/etc/ssl/certs/ca-certificates.crt',
  }),
  checkCertificate: download(toggle, "check each server's TLS certificate", {
    default: 'true',
    no: 'take any certificate; only a hash then vouches for the file',
  }),
  certificate: client(path('path'), 'a client certificate: PEM, or PKCS #12 with no password'),
  privateKey: client(path('path'), 'its PEM key, if that is in another file'),

  proxy: client(text('url'), 'an HTTP or SOCKS5 proxy, in place of http_proxy and the like', {
    aria2: 'all-proxy',
  }),
  allProxyUser: client(text('name'), 'the user at any proxy'),
  allProxyPasswd: client(text('password'), 'its password'),
  httpProxy: client(text('url'), 'the proxy for http URLs'),
  httpProxyUser: client(text('name'), 'the user at that proxy'),
  httpProxyPasswd: client(text('password'), 'its password'),
  httpsProxy: client(text('url'), 'the proxy for https URLs'),
  httpsProxyUser: client(text('name'), 'the user at that proxy'),
  httpsProxyPasswd: client(text('password'), 'its password'),
  noProxy: client(
    text('hosts'),
    'domains, addresses and CIDR blocks to reach directly, in place of no_proxy',
    {
      harmless: true,
    },
  ),
}
