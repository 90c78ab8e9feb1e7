// Who we are to the servers behind one URL: which headers, cookies and login each of them gets.
import { headersHoldCredentials, urlHoldsCredentials } from '../../util/credentials.js'
import { KiB } from '../../util/units.js'
import type { Access } from '../access.js'
import type { Login } from '../netrc.js'
import type { Agent, Request } from './agent.js'
import { challengeIn, loginIn, type Challenge } from './challenge.js'
import type { Jar, SentCookie } from './cookie-jar.js'
import type { Headers } from './head.js'
import { newJar } from './logins.js'
import { basicAuth, endpointOf } from './proxy.js'
import type { Reply } from './reply.js'

/** What the jars add to one request. Most servers refuse a longer header. */
export const MAX_COOKIE_BYTES = 8 * KiB
/** One for the challenge, and more for a nonce that goes stale meanwhile. */
const MAX_LOGIN_TRIES = 3

/** Of the user's headers, only these go to other hosts. */
const FOLLOWS = /^(user-agent|referer|accept|accept-language)$/i

/** What was given for each origin: the user's headers, or the login in a URL. */
export type Grants = ReadonlyMap<string, Headers>

const valuesOf = (headers: Headers, name: string): string[] =>
  headers.filter(([given]) => given.toLowerCase() === name).map(([, value]) => value)

const replaced = (headers: Headers, name: string, value: string): Headers => [
  ...headers.filter(([given]) => given.toLowerCase() !== name.toLowerCase()),
  [name, value],
]

/** The grants after a step to `url`. A host that moves to https keeps its own. */
export function grantsAt(url: URL, grants: Grants, from?: URL): Grants {
  const isUpgrade = from?.protocol === 'http:' && url.protocol === 'https:' && from.hostname === url.hostname
  const given = grants.get(url.origin) ?? (isUpgrade ? grants.get(from.origin) : undefined)
  const authorization = valuesOf(given ?? [], 'authorization').length === 0 && basicAuth(url)
  const headers = authorization ? replaced(given ?? [], 'Authorization', authorization) : given
  return headers ? new Map(grants).set(url.origin, headers) : grants
}

export class Visit {
  readonly #agent: Agent
  readonly #following: Headers
  /** The host that the user typed. No other gets the `default` login of .netrc. */
  readonly #typedHost: string | undefined
  #access: Access
  /** What servers set during this visit. It comes before the node's, which other downloads change meanwhile. */
  #ownJar: Promise<Jar> | undefined
  #usedStoredLogin = false
  #sentCredentials = false
  /** Its URL is the model hub's, which rations requests. */
  isToModelHub = false

  constructor(agent: Agent, headers: Headers, access: Access, typedHost?: string) {
    this.#agent = agent
    this.#following = headers.filter(([name]) => FOLLOWS.test(name))
    this.#access = access
    this.#typedHost = typedHost
  }

  /** A download takes over the visit that resolved its URL, and hears of a login that has been used. */
  handTo(access: Access): void {
    this.#access = access
    if (this.#usedStoredLogin) access.onLogin?.()
  }

  /** One request, which is sent again if the server asks for a login that we have. */
  async send(request: Request, grants: Grants): Promise<Reply> {
    const { url, signal, onWait } = request
    const given = grants.get(url.origin) ?? this.#following
    if (!this.isToModelHub) {
      const reply = await this.#sendAs(given, request)
      // A plain URL gets the hub's token as it gets a login from .netrc: if it was typed, and is refused without.
      const isRefused = reply.status === 401 || (reply.status === 403 && 'x-error-code' in reply.headers)
      if (!isRefused || endpointOf(url).host !== this.#typedHost) return reply
      if (!(await this.#agent.modelHub()).isAt(url)) return reply
      reply.finish()
      this.isToModelHub = true
    }
    const hub = await this.#agent.modelHub()
    const send = (headers: Headers): Promise<Reply> => this.#sendAs(headers, request)
    if (!hub.isAt(url)) return send(given)
    return hub.send({ given, signal, onWait, send, onToken: () => this.#noteStoredLogin() })
  }

  async #sendAs(given: Headers, request: Request): Promise<Reply> {
    const { url } = request
    const { logins, dialer } = this.#agent
    this.#sentCredentials ||=
      headersHoldCredentials(given) || (url.search !== '' && urlHoldsCredentials(url.href))
    if (url.protocol === 'https:' && dialer.tls.hasIdentity) this.#noteStoredLogin()
    let challenge = logins.challengeOf(url)
    for (let tries = 0; ; tries++) {
      const withLogin = challenge ? await this.#withLogin(given, url, challenge) : given
      const headers = logins.hasCookies ? await this.#withCookies(withLogin, url) : withLogin
      const reply = await this.#agent.send(
        Object.assign({}, request, this.#access, { headers: [...headers, ...request.headers] }),
      )
      try {
        if (reply.headers['set-cookie'] !== undefined)
          await this.#takeCookies(url, reply.headers['set-cookie'])
        const next =
          reply.status === 401 && tries < MAX_LOGIN_TRIES && challengeIn(reply.headers['www-authenticate'])
        if (!next || (tries > 0 && !next.isStale)) return reply
        const login = await this.#loginFor(url, given)
        if (
          !login ||
          (next.scheme === 'basic' && valuesOf(headers, 'authorization')[0] === next.answer(login, ''))
        )
          return reply
        logins.remember(url, next)
        challenge = next
      } catch (error) {
        reply.close()
        throw error
      }
      reply.finish()
    }
  }

  #noteStoredLogin(): void {
    if (this.#usedStoredLogin) return
    this.#usedStoredLogin = this.#sentCredentials = true
    this.#access.onLogin?.()
  }

  /** What was given comes before .netrc, which may still have the password of a user who was given without one. */
  async #loginFor(url: URL, given: Headers): Promise<Login | undefined> {
    const [authorization] = valuesOf(given, 'authorization')
    const login = authorization === undefined ? undefined : loginIn(authorization)
    if (this.#access.netrc === false || (authorization !== undefined && login?.password !== '')) return login
    const namedOnly = endpointOf(url).host !== this.#typedHost
    const stored = await this.#agent.logins.fromNetrc(url, { user: login?.user, namedOnly })
    if (stored) this.#noteStoredLogin()
    return stored ?? login
  }

  async #withLogin(given: Headers, url: URL, challenge: Challenge): Promise<Headers> {
    const login = await this.#loginFor(url, given)
    return login
      ? replaced(given, 'Authorization', challenge.answer(login, url.pathname + url.search))
      : given
  }

  async #withCookies(headers: Headers, url: URL): Promise<Headers> {
    const typed = valuesOf(headers, 'cookie')
    const own = (await this.#ownJar)?.cookiesFor(url) ?? []
    const typedNames = typed.flatMap((line) => line.split(';').map((pair) => pair.split('=')[0]?.trim()))
    const taken = new Set([...typedNames, ...own.map(({ name }) => name)])
    const shared = (await this.#agent.logins.jar()).cookiesFor(url).filter(({ name }) => !taken.has(name))
    const sent: SentCookie[] = []
    let length = 0
    for (const cookie of [...own, ...shared]) {
      if (length + cookie.text.length > MAX_COOKIE_BYTES) continue
      length += cookie.text.length + 2
      sent.push(cookie)
    }
    if (sent.some(({ isLogin }) => isLogin)) this.#noteStoredLogin()
    if (sent.length === 0) return headers
    return replaced(headers, 'Cookie', [...typed, ...sent.map(({ text }) => text)].join('; '))
  }

  async #takeCookies(url: URL, header: string): Promise<void> {
    this.#ownJar ??= newJar()
    const [own, shared] = await Promise.all([this.#ownJar, this.#agent.logins.jar()])
    own.take(url, header, false)
    shared.take(url, header, this.#sentCredentials)
  }
}
