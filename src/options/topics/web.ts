// What is sent with a request, and how its server is reached.
import { client, download } from '../declare.js'
import * as kinds from '../kinds.js'
import { path, repeated, text, toggle } from '../kinds.js'

export const REQUESTS = {
  header: download(repeated(kinds.headerLine), "'Name: value'", { adds: true }),
  httpUser: download(text('name'), 'for basic authorization'),
  httpPasswd: download(text('password'), 'its password'),
  referer: download(text('url'), 'the Referer to send'),
  httpNoCache: download(toggle, 'ask caches on the way for a fresh copy'),
}

export const HTTP = {
  proxy: client(text('url'), 'an HTTP or SOCKS5 proxy, in place of http_proxy and the like', {
    aria2: 'all-proxy',
  }),
  caFile: client(path('path'), 'also trust the TLS certificates in this PEM file', {
    aria2: 'ca-certificate',
    aria2Default: '/etc/ssl/certs/ca-certificates.crt',
  }),
  userAgent: download(text('name'), 'the User-Agent to send', { short: 'U' }),
}
