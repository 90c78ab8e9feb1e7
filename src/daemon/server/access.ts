import { createHash, createHmac, timingSafeEqual } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import { quoted } from '../../util/text.js'

export interface AccessSettings {
  readonly secret: string
  /** Names by which the daemon is reached, besides loopback and its own address. */
  readonly hosts: readonly string[]
  /** Origins whose pages may call it, besides its own. `*` is any. */
  readonly origins: readonly string[]
}

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/
// No web page can have such an origin, and an extension needs the secret like any other caller.
const EXTENSION = /^(chrome|moz|safari-web)-extension:\/\/[\w-]+$/

const digest = (text: string): Buffer => createHash('sha256').update(text).digest()
const same = (a: string, b: string): boolean => timingSafeEqual(digest(a), digest(b))

/** Decides who may talk to the daemon. */
export class Access {
  readonly #settings: AccessSettings

  constructor(settings: AccessSettings) {
    this.#settings = settings
  }

  isSecret(text: string): boolean {
    return same(text, this.#settings.secret)
  }

  /** Why the request is not heard at all: it may come from a foreign page, directly or by DNS rebinding. */
  refusal(request: IncomingMessage): string | undefined {
    const { host = '', origin } = request.headers
    const { hosts, origins } = this.#settings
    const name = host.toLowerCase().replace(/:\d+$/, '')
    const own = request.socket.localAddress?.replace(/^::ffff:/, '')
    if (!LOOPBACK.test(name) && name !== own && name !== `[${own}]` && !hosts.includes(name)) {
      return `the Host ${quoted(host)} is not allowed: see --rpc-allow-host`
    }
    if (origin === undefined || EXTENSION.test(origin)) return undefined
    if ([`http://${host}`, `https://${host}`, ...origins].includes(origin) || origins.includes('*')) {
      return undefined
    }
    return `the Origin ${quoted(origin)} is not allowed: see --rpc-allow-origin`
  }

  hasBearerSecret(request: IncomingMessage): boolean {
    const token = /^Bearer +(.+)$/i.exec(request.headers.authorization ?? '')?.[1]
    return token !== undefined && this.isSecret(token)
  }

  /**
   * A gateway path with a key that opens that file and nothing else. Players cannot send a header, and a
   * cookie would go to every other port of the host too.
   */
  signed(path: string): string {
    return `${path}?key=${this.#keyFor(path)}`
  }

  /** Whether a gateway request comes from the daemon's own user. */
  isOwner(request: IncomingMessage): boolean {
    const [path = '', query] = (request.url ?? '').split('?')
    const key = new URLSearchParams(query).get('key')
    return key === null ? this.hasBearerSecret(request) : same(key, this.#keyFor(path))
  }

  #keyFor(path: string): string {
    // Players differ in which characters they escape.
    const bytes = path.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)))
    return createHmac('sha256', this.#settings.secret).update(`play ${bytes}`).digest('hex').slice(0, 32)
  }
}
