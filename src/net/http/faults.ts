// Words each failure. A server's own words are never shown: they could repeat a credential.
import { codeOf, ExitCode, messageOf, RootgetError } from '../../util/errors.js'
import { printable } from '../../util/text.js'
import { SourceFault, type FaultKind } from '../source.js'

/** The longest silence in a request that the download's own stall timer does not cover. */
export const PATIENCE_MS = 30_000

/** How servers refuse a range that is too long, or any range. */
export const RANGE_REFUSALS = [400, 413, 416, 501]

const NETWORK_FAULTS: Record<string, string> = {
  ECONNREFUSED: 'connection refused',
  ECONNRESET: 'the connection was reset',
  EPIPE: 'the connection was reset',
  ETIMEDOUT: 'the connection timed out',
  EHOSTUNREACH: 'the host is unreachable',
  ENETUNREACH: 'the network is unreachable',
  ENOTFOUND: 'no such host',
  EAI_AGAIN: 'the host name could not be looked up',
  ERR_SSL_WRONG_VERSION_NUMBER: 'it does not speak TLS on this port',
  ERR_SSL_UNSUPPORTED_PROTOCOL: 'we refuse its version of TLS, which is too old',
}

export const WANTS_CERTIFICATE = 'it wants a client certificate: give one with --certificate'

/** TLS alerts, by the end of their code: the server has turned us away, and its own certificate is not at fault. */
const ALERTS: [RegExp, string][] = [
  [/CERTIFICATE_REQUIRED$/, WANTS_CERTIFICATE],
  [/CERTIFICATE_EXPIRED$/, 'it refused our client certificate, as expired'],
  [
    /CERTIFICATE|UNKNOWN_CA$|ACCESS_DENIED$|DECRYPT_ERROR$/,
    'it refused our client certificate, or the lack of one',
  ],
  [/HANDSHAKE_FAILURE$/, 'it refused the TLS handshake: it wants a client certificate, or other ciphers'],
  [/PROTOCOL_VERSION$/, 'it refused our versions of TLS'],
  [/UNRECOGNIZED_NAME$/, 'it refused the TLS handshake: it does not serve that host name'],
]

/** Whether it was we who refused, for the server's certificate. */
export const isDistrust = (error: unknown): boolean =>
  /^(?!.*_ALERT_).*(CERT|UNABLE_TO_|INVALID_CA|INVALID_PURPOSE)/.test(codeOf(error) ?? '')

export function networkFault(error: unknown): RootgetError {
  if (error instanceof RootgetError) return error
  const code = codeOf(error) ?? ''
  const options = { cause: error }
  const message = NETWORK_FAULTS[code] ?? printable(messageOf(error).trim() || code)
  if (isDistrust(error))
    return new SourceFault('refused', `its certificate is not trusted: ${message}`, options)
  // An alert that comes during a write has a code of the system's, and OpenSSL's words.
  const alert = /_ALERT_(\w+)/.exec(code)?.[1] ?? /SSL routines:.* alert ([a-z ]+):/.exec(message)?.[1]
  const name = alert?.toUpperCase().replaceAll(' ', '_') ?? ''
  const refusal = ALERTS.find(([pattern]) => pattern.test(name))?.[1]
  return new SourceFault(refusal ? 'refused' : 'network', refusal ?? message, options)
}

export const unanswered = (): SourceFault =>
  new SourceFault('network', 'it closed the connection without an answer')

export const cutShort = (): SourceFault => new SourceFault('network', 'the reply was cut short')

export const badReply = (message: string): SourceFault =>
  new SourceFault('bad-reply', message, { exitCode: ExitCode.badReply })

export const notHeld = (): SourceFault => new SourceFault('not-held', 'it does not have that part yet')

export const restFault = (status: number, retryAfterMs: number): SourceFault =>
  new SourceFault('busy', `HTTP ${status}: it asks for a wait of ${Math.ceil(retryAfterMs / 1000)} s`, {
    exitCode: ExitCode.overloaded,
    retryAfterMs,
  })

const STATUS_FAULTS: Record<number, [FaultKind, string, number]> = {
  202: ['busy', 'accepted, and the file is not ready', ExitCode.badReply],
  204: ['bad-reply', 'no content', ExitCode.badReply],
  401: ['refused', 'authorization failed', ExitCode.unauthorized],
  403: ['refused', 'forbidden', ExitCode.badReply],
  404: ['not-found', 'not found', ExitCode.notFound],
  407: ['refused', 'proxy authorization failed', ExitCode.unauthorized],
  410: ['not-found', 'gone', ExitCode.notFound],
  429: ['busy', 'too many requests', ExitCode.overloaded],
  451: ['refused', 'unavailable for legal reasons', ExitCode.badReply],
  502: ['bad-reply', 'bad gateway', ExitCode.overloaded],
  503: ['busy', 'service unavailable', ExitCode.overloaded],
  504: ['bad-reply', 'gateway timeout', ExitCode.overloaded],
}

export function statusFault(status: number): SourceFault {
  const otherwise = status >= 500 ? 'server error' : 'unexpected reply'
  const [kind, text, exitCode] = STATUS_FAULTS[status] ?? ['bad-reply', otherwise, ExitCode.badReply]
  return new SourceFault(kind, `HTTP ${status}: ${text}`, { exitCode })
}
