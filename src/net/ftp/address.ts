// What an FTP URL says: the server, how it is secured, the login and the file.
import { ExitCode } from '../../util/errors.js'
import type { Access } from '../access.js'
import type { Login } from '../netrc.js'
import { SourceFault } from '../source.js'

const FTP_PORT = 21
const IMPLICIT_TLS_PORT = 990

/** `if-asked`: plain, unless the server insists on TLS. `explicit`: after AUTH TLS. `implicit`: from the first byte. */
export type Security = 'if-asked' | 'explicit' | 'implicit'

/** Texts are Latin-1 here, one character for each byte that is sent. */
export interface Server extends Pick<Access, 'checkCertificate' | 'connectTimeoutMs'> {
  /** An IPv6 address has no brackets. */
  readonly host: string
  readonly port: number
  readonly security: Security
  readonly login: Login
  /** A public source named it, so it may not be at a private address. */
  readonly publicOnly: boolean
}

const ANONYMOUS: Login = { user: 'anonymous', password: 'rootget@' }

export const isAnonymous = ({ user }: Login): boolean => /^(anonymous|ftp)$/i.test(user)

const unescaped = (text: string): string =>
  text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)))

const bytesOf = (text: string): string => Buffer.from(text).toString('latin1')

/** A line break would start another command, and byte 255 starts a Telnet command. */
function argument(text: string, what: string): string {
  if (!/[^\x20-\x7e\x80-\xfe]/.test(text)) return text
  throw new SourceFault('refused', `its ${what} holds a control character, which FTP cannot send`, {
    exitCode: ExitCode.usage,
  })
}

function securityOf({ protocol, port }: URL): Security {
  if (protocol === 'ftp:') return 'if-asked'
  return protocol === 'ftpes:' || Number(port) === FTP_PORT ? 'explicit' : 'implicit'
}

/** The URL's login wins over `given`, whose password also serves a URL that names only that user. */
function loginOf({ username, password }: URL, given: Partial<Login> = {}): Login {
  const givenUser = given.user === undefined ? undefined : bytesOf(given.user)
  const user = unescaped(username) || givenUser || ANONYMOUS.user
  const isForUser = given.password !== undefined && (givenUser ?? user) === user
  const usual = user === ANONYMOUS.user ? ANONYMOUS.password : ''
  return {
    user: argument(user, 'user name'),
    password: argument(unescaped(password) || (isForUser ? bytesOf(given.password) : usual), 'password'),
  }
}

export function serverOf(url: URL, publicOnly: boolean, given?: Partial<Login>): Server {
  const security = securityOf(url)
  return {
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: Number(url.port) || (security === 'implicit' ? IMPLICIT_TLS_PORT : FTP_PORT),
    security,
    login: loginOf(url, given),
    publicOnly,
  }
}

/** As in RFC 1738, it is relative to the login's folder unless it starts with `%2F` or a second slash. */
export function pathOf({ pathname }: URL): string {
  const path = argument(unescaped(pathname.slice(1).replace(/;type=i$/i, '')), 'path')
  if (path === '' || path.endsWith('/')) throw new SourceFault('not-found', 'it names a folder, and no file')
  return path
}
