// Answers a server that asks for a login: Basic (RFC 7617) and Digest (RFC 7616).
import { createHash, randomBytes } from 'node:crypto'
import type { Login } from '../netrc.js'
import { decodeHeader } from './headers.js'

export const MAX_CHALLENGE_LENGTH = 8192

/** The strongest first, by their names in HTTP and in Node. */
const HASHES = Object.entries({ 'sha-512-256': 'sha512-256', 'sha-256': 'sha256', md5: 'md5' })
const PART = /([\w!#$%&'*+.^`|~-]+)(?:\s*=\s*(?:"((?:\\.|[^"\\])*)"|([^\s,]*)))?/g

export interface Challenge {
  readonly scheme: 'basic' | 'digest'
  /** The login was right, and only the nonce had expired. */
  readonly isStale: boolean
  /** The value of an `Authorization` header, for a GET of `target`. */
  answer(login: Login, target: string): string
}

export const BASIC: Challenge = {
  scheme: 'basic',
  isStale: false,
  answer: ({ user, password }) => `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`,
}

/** The login in an `Authorization` header, if that is Basic. */
export function loginIn(authorization: string): Login | undefined {
  const pair = Buffer.from(/^basic +(\S+)$/i.exec(authorization)?.[1] ?? '', 'base64').toString()
  const colon = pair.indexOf(':')
  return colon < 0 ? undefined : { user: pair.slice(0, colon), password: pair.slice(colon + 1) }
}

const inQuotes = (text: string): string => `"${text.replace(/["\\]/g, '\\$&')}"`

function digest(parameters: ReadonlyMap<string, string>, hashName: string): Challenge {
  const {
    realm = '',
    nonce = '',
    opaque,
    algorithm,
    qop: qops,
    stale,
    userhash,
  } = Object.fromEntries(parameters)
  const hash = (...parts: string[]): string => createHash(hashName).update(parts.join(':')).digest('hex')
  const offered = qops?.toLowerCase().split(/[\s,]+/)
  const qop = ['auth', 'auth-int'].find((each) => offered?.includes(each))
  const isSession = /-sess$/i.test(algorithm ?? '')
  const hidesUser = userhash?.toLowerCase() === 'true'
  const cnonce = randomBytes(16).toString('hex')
  let uses = 0
  const answer = ({ user, password }: Login, target: string): string => {
    const count = (++uses).toString(16).padStart(8, '0')
    const secret = hash(user, realm, password)
    const key = isSession ? hash(secret, nonce, cnonce) : secret
    const request = qop === 'auth-int' ? hash('GET', target, hash('')) : hash('GET', target)
    const response = qop ? hash(key, nonce, count, cnonce, qop, request) : hash(key, nonce, request)
    const fields = [
      `username=${inQuotes(hidesUser ? hash(user, realm) : user)}`,
      `realm=${inQuotes(realm)}, nonce=${inQuotes(nonce)}, uri=${inQuotes(target)}, response="${response}"`,
      algorithm && `algorithm=${algorithm}`,
      opaque !== undefined && `opaque=${inQuotes(opaque)}`,
      qop && `qop=${qop}, nc=${count}`,
      (qop ?? isSession) && `cnonce="${cnonce}"`,
      hidesUser && 'userhash=true',
    ]
    return `Digest ${fields.filter(Boolean).join(', ')}`
  }
  return { scheme: 'digest', isStale: stale?.toLowerCase() === 'true', answer }
}

/**
 * The best that a `WWW-Authenticate` offers. Many servers that take Basic name no scheme, or only another, so that is
 * the last resort, unless they ask for a Digest that cannot be made.
 */
export function challengeIn(header = ''): Challenge | undefined {
  const offers: { scheme: string; parameters: Map<string, string> }[] = []
  const text = decodeHeader(header.slice(0, MAX_CHALLENGE_LENGTH))
  for (const [, name = '', quotedValue, bare] of text.matchAll(PART)) {
    const value = quotedValue?.replace(/\\(.)/g, '$1') ?? bare
    if (value === undefined) offers.push({ scheme: name.toLowerCase(), parameters: new Map() })
    else offers.at(-1)?.parameters.set(name.toLowerCase(), value)
  }
  const digests = offers.filter(({ scheme }) => scheme === 'digest').map(({ parameters }) => parameters)
  for (const [name, hashName] of HASHES) {
    const found = digests.find(
      (each) => (each.get('algorithm') ?? 'md5').toLowerCase().replace(/-sess$/, '') === name,
    )
    if (found) return digest(found, hashName)
  }
  return digests.length === 0 || offers.some(({ scheme }) => scheme === 'basic') ? BASIC : undefined
}
