import { createHash, createHmac, timingSafeEqual } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import { quoted } from '../../util/text.js'

export interface AccessSettings {
  readonly secret: string
  /** RPC needs no secret. Then no web page is heard or served, not even the daemon's own. */
  readonly isOpen?: boolean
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

/** A page that loads JSONP sends no Origin, but its browser says where the script goes. */
function originOf({ headers }: IncomingMessage): string | undefined {
  const isForeignScript =
    headers['sec-fetch-dest'] === 'script' &&
    ['cross-site', 'same-site'].includes(String(headers['sec-fetch-site']))
  return (
    headers.origin ?? (isForeignScript ? (URL.parse(headers.referer ?? '')?.origin ?? 'null') : undefined)
  )
}

/** The flag that allows a name, if it is one that is safe to paste into a shell. */
const flagFor = (flag: string, name: string): string =>
  /^[\w.:/-]{1,255}$/.test(name) ? `${flag} ${name}` : flag

/** Decides who may talk to the daemon. */
export class Access {
  readonly #settings: AccessSettings

  constructor(settings: AccessSettings) {
    this.#settings = settings
  }

  isSecret(text: string): boolean {
    return same(text, this.#settings.secret)
  }

  /** Whether an RPC call that has this token, or none, is obeyed. */
  admits(token: string | undefined): boolean {
    return this.#settings.isOpen === true || (token !== undefined && this.isSecret(token))
  }

  /** Why the request is not heard at all: it may come from a foreign page, directly or by DNS rebinding. */
  refusal(request: IncomingMessage): string | undefined {
    const { host = '', upgrade } = request.headers
    const origin = originOf(request)
    const { hosts, origins, isOpen } = this.#settings
    const name = host.toLowerCase().replace(/:\d+$/, '')
    const own = request.socket.localAddress?.replace(/^::ffff:/, '')
    if (!LOOPBACK.test(name) && name !== own && name !== `[${own}]` && !hosts.includes(name)) {
      return `the Host ${quoted(host)} is not allowed: ${this.#remedy('--rpc-allow-host', name)}`
    }
    // Any page can make its browser send a GET that has no Origin.
    if (isOpen && origin === undefined && request.method !== 'POST' && upgrade?.toLowerCase() !== 'websocket')
      return 'with no secret there is no page, and RPC takes only POST and WebSocket: start with --rpc-secret'
    if (origin === undefined || EXTENSION.test(origin)) return undefined
    const isListed =
      [`http://${host}`, `https://${host}`, ...origins].includes(origin) || origins.includes('*')
    if (isListed && !isOpen) return undefined
    return `the Origin ${quoted(origin)} is not allowed: ${this.#remedy('--rpc-allow-origin', origin)}`
  }

  #remedy(flag: string, name: string): string {
    return `to let it in, start with ${this.#settings.isOpen ? '--rpc-secret and ' : ''}${flagFor(flag, name)}`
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
