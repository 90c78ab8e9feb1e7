// Cookies by a browser's rules, which are tough-cookie's. It is loaded only once a cookie is met.
import { Cookie, CookieJar, MemoryCookieStore } from 'tough-cookie'
import { swallow } from '../../util/debug-log.js'
import type { SavedCookie } from './cookie-file.js'
import { decodeHeader } from './headers.js'

/** The least that RFC 6265 asks of a client. Beyond the count, the oldest cookie that a server set goes. */
export const MAX_COOKIE_LENGTH = 4096
export const MAX_COOKIES = 3000
export const MAX_COOKIES_IN_REPLY = 50

export interface SentCookie {
  readonly name: string
  /** `NAME=VALUE` */
  readonly text: string
  /** It came from a cookie file, or in answer to credentials. */
  readonly isLogin: boolean
}

const keyOf = ({ domain, path, key }: Cookie): string => `${domain}\t${path}\t${key}`

/** tough-cookie decodes a URL before it parses it, so an escape in a user name could pass for the host. */
const placeOf = ({ origin, pathname }: URL): string => origin + pathname

export class Jar {
  readonly #store = new MemoryCookieStore()
  readonly #jar = new CookieJar(this.#store, { looseMode: true, allowSecureOnLocal: false })
  /** What servers have set, the oldest first. */
  readonly #set = new Map<string, Cookie>()
  readonly #loaded = new Map<string, Cookie>()
  readonly #logins = new WeakSet<Cookie>()

  constructor(saved: readonly SavedCookie[] = []) {
    for (const { name, withSubdomains, expires, ...rest } of saved) {
      const cookie = new Cookie({
        ...rest,
        key: name,
        hostOnly: !withSubdomains,
        expires: expires === 0 ? 'Infinity' : new Date(expires * 1000),
      })
      this.#store.putCookie(cookie).catch(swallow)
      this.#loaded.set(keyOf(cookie), cookie)
      this.#logins.add(cookie)
    }
  }

  /** `header` holds a reply's `Set-Cookie` lines. */
  take(url: URL, header: string, isLogin: boolean): void {
    for (const line of header.split('\n', MAX_COOKIES_IN_REPLY)) {
      const parsed = line.length <= MAX_COOKIE_LENGTH && Cookie.parse(decodeHeader(line), { loose: true })
      if (!parsed || (parsed.secure && url.protocol !== 'https:')) continue
      if (/[^ -~\x80-\uffff]/.test(parsed.cookieString() + (parsed.path ?? ''))) continue
      // tough-cookie would count the age from the cookie's last use.
      if (typeof parsed.maxAge === 'number') {
        parsed.expires = new Date(Date.now() + Math.max(-1, Math.min(parsed.maxAge, 1e10)) * 1000)
        parsed.maxAge = null
      }
      // It would also refuse a host without a registered domain, such as an address, that names itself.
      if (parsed.domain === url.hostname && !/\.[^.\d]+$/.test(url.hostname)) parsed.domain = null
      const cookie = this.#jar.setCookieSync(parsed, placeOf(url), { ignoreError: true })
      if (cookie) this.#keep(cookie, isLogin)
    }
  }

  /** In the order in which they are sent. */
  cookiesFor(url: URL): SentCookie[] {
    return this.#jar
      .getCookiesSync(placeOf(url), { sort: true })
      .map((cookie) => ({ name: cookie.key, text: cookie.cookieString(), isLogin: this.#logins.has(cookie) }))
  }

  /** Those that have not expired, the session's included. */
  saved(): SavedCookie[] {
    return [...this.#loaded.values(), ...this.#set.values()]
      .filter((cookie) => cookie.TTL() > 0)
      .map(({ domain, hostOnly, path, secure, httpOnly, expires, key, value }) => ({
        domain: domain ?? '',
        withSubdomains: !hostOnly,
        path: path ?? '/',
        secure,
        httpOnly,
        expires: expires instanceof Date ? Math.ceil(expires.getTime() / 1000) : 0,
        name: key,
        value,
      }))
  }

  #keep(cookie: Cookie, isLogin: boolean): void {
    const key = keyOf(cookie)
    const wasLoaded = this.#loaded.has(key)
    if (isLogin || wasLoaded) this.#logins.add(cookie)
    if (wasLoaded) return void this.#loaded.set(key, cookie)
    this.#set.delete(key)
    this.#set.set(key, cookie)
    const [oldest] = this.#set.values()
    if (!oldest || this.#set.size <= MAX_COOKIES) return
    this.#set.delete(keyOf(oldest))
    this.#store.removeCookie(oldest.domain ?? '', oldest.path ?? '', oldest.key).catch(swallow)
  }
}
