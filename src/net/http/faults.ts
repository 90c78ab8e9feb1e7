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
}

export function networkFault(error: unknown): RootgetError {
  if (error instanceof RootgetError) return error
  const code = codeOf(error) ?? ''
  const message = NETWORK_FAULTS[code] ?? printable(messageOf(error).trim() || code)
  if (/CERT|UNABLE_TO_|INVALID_CA|INVALID_PURPOSE/.test(code)) {
    return new SourceFault('refused', `its certificate is not trusted: ${message}`, { cause: error })
  }
  return new SourceFault('network', message, { cause: error })
}

export const badReply = (message: string): SourceFault =>
  new SourceFault('bad-reply', message, { exitCode: ExitCode.badReply })

export const notHeld = (): SourceFault => new SourceFault('not-held', 'it does not have that part yet')

export const restFault = (status: number, retryAfterMs: number): SourceFault =>
  new SourceFault('busy', `HTTP ${status}: it asks for a wait of ${Math.ceil(retryAfterMs / 1000)} s`, {
    exitCode: ExitCode.overloaded,
    retryAfterMs,
  })

const STATUS_FAULTS: Record<number, [FaultKind, string, number]> = {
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
