/** Silence is waited out, so without this a host that drops every packet would take minutes to fail. */
export const CONNECT_TIMEOUT_MS = 10_000

/** How servers are reached. A client's applies to each download, unless that has its own. */
export interface Access {
  /** `false` takes any TLS certificate for the server's. */
  checkCertificate?: boolean
  /** The longest wait for a connection. Default: 10,000. */
  connectTimeoutMs?: number
  /** `false` takes no login from `.netrc`. */
  netrc?: boolean
  /** Offers HTTP/2 to every HTTPS server. Default: only to one that refuses HTTP/1.1. */
  http2?: boolean
  /** @internal Called before a request goes out with a login that the node keeps: a cookie, `.netrc` or a certificate. */
  onLogin?: () => void
}

export const accessOver = (shared: Access = {}, own: Access = {}): Access => ({
  checkCertificate: own.checkCertificate ?? shared.checkCertificate,
  connectTimeoutMs: own.connectTimeoutMs ?? shared.connectTimeoutMs,
  netrc: own.netrc ?? shared.netrc,
  http2: own.http2 ?? shared.http2,
  onLogin: own.onLogin,
})
