import type { TorrentNodeOptions } from './download/torrent/types.js'
import { type Access } from './net/access.js'
import type { FtpProxyOptions } from './net/ftp/dialer.js'
import type { GatewayOwner } from './net/http/gateway.js'
import type { LoginOptions } from './net/http/logins.js'
import type { ProxyOptions } from './net/http/proxy.js'
import type { TlsOptions } from './net/tls.js'
import { type Sent } from './store/served/watched-file.js'
import { type HashOptions } from './verify/hashing/files.js'
import type { Root } from './verify/types.js'

export interface ClientOptions
  extends FtpProxyOptions, ProxyOptions, TlsOptions, LoginOptions, TorrentNodeOptions {
  /** Where to take peers' calls: `PORT`, `IP:PORT` or multiaddrs. Default: every IPv4 address, on a free port. */
  listen?: readonly string[]
  /** Outside addresses that lead to this node, for its links and its peers: `HOST:PORT` or multiaddrs. */
  announce?: readonly string[]
  /** Multiaddrs of hubs, through which peers are found and relayed. */
  bootstrap?: readonly string[]
  /** Find peers on the local network. */
  lan?: boolean
  /** A secret line of text (not a path). The node deals only with peers that prove the same one. */
  swarmKey?: string
  /** `HOST:PORT` of the gateway, which serves this node's files over HTTP. */
  http?: string
  /** Bytes a second, for all downloads or uploads together. */
  downloadLimit?: number
  uploadLimit?: number
  /** A folder that keeps this node's identity, port and trees between runs. */
  state?: string
  /** For each download that does not say otherwise. */
  access?: Access
  userAgent?: string
  /** Something the user should hear. The text is printable. */
  onNote?: (text: string) => void
  /** @internal */
  isOwner?: GatewayOwner
  /** @internal It calls peers, but opens no port for them and offers them nothing. */
  dialOnly?: boolean
  /** @internal Keeps the identity and the port, in place of `state`. */
  identityFolder?: string
  /** @internal */
  onSent?: (sent: Sent) => void
}

export interface SeedOptions extends HashOptions {
  /** What others are told the file is called. Default: its own name. */
  name?: string
  /** @internal The file is not read until somebody asks for it. */
  known?: { root: Root; size: number }
}
