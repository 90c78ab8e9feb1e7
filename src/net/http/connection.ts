// What the two versions of HTTP have in common.
import type { Body } from './body.js'
import type { Head, Headers } from './head.js'
import type { Watch } from './inflow.js'

export type { Watch }

/** A request as it is sent. A header's value has a byte to a character. */
export interface Message {
  readonly method: 'GET' | 'CONNECT'
  readonly target: string
  readonly headers: Headers
}

export interface Received {
  readonly head: Head
  readonly body: Body
  /** Once a body with a length has been read: how many bytes are known to have come after it. */
  readonly surplus?: () => number
}

/** The other end of a connection. */
export interface Endpoint {
  /** Whom we reach: an IP address, or a host name that a proxy resolves. */
  readonly address: string
  /** Its certificate was taken on trust, so it serves only requests that allow that. */
  readonly isUnchecked?: boolean
  /** It was offered HTTP/1.1 alone in the TLS handshake, and did not say that it speaks it. */
  readonly mayNeedHttp2?: boolean
}

/** Carries one request at a time. */
export interface Connection {
  readonly endpoint: Endpoint
  /** Grows whenever any of a reply arrives. */
  readonly received: number
  /** It can take another request. */
  readonly clean: boolean
  /** `watch` passes on to the body. */
  send(message: Message, watch: Watch): Promise<Received>
  /** An idle connection does not keep the process alive. */
  setIdle(idle: boolean): void
  close(): void
}
