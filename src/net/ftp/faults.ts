// Words each failure. A server's own words are shown only as a `reason`, which cannot repeat the password.
import { FTPError } from 'basic-ftp'
import { codeOf, ExitCode, messageOf, RootgetError } from '../../util/errors.js'
import { networkFault } from '../http/faults.js'
import { SourceFault, type FaultKind } from '../source.js'
import type { Reply } from './replies.js'

const REPLY_FAULTS: Record<number, [FaultKind, string, number]> = {
  421: ['busy', 'the server is busy or closing', ExitCode.overloaded],
  425: ['network', 'the data connection could not be opened', ExitCode.network],
  426: ['network', 'the transfer was cut', ExitCode.network],
  450: ['busy', 'the file is busy', ExitCode.overloaded],
  522: ['refused', 'it does not accept the data connection', ExitCode.badReply],
  530: ['refused', 'the login failed', ExitCode.unauthorized],
  534: ['refused', 'its policy refuses this connection', ExitCode.unauthorized],
  550: ['not-found', 'no such file, or no access', ExitCode.notFound],
}

export const badReply = (message: string): SourceFault =>
  new SourceFault('bad-reply', message, { exitCode: ExitCode.badReply })

export function replyFault({ code, reason }: Pick<Reply, 'code' | 'reason'>): SourceFault {
  const [kind, text, exitCode] = REPLY_FAULTS[code] ?? ['bad-reply', 'unexpected reply', ExitCode.badReply]
  return new SourceFault(kind, `FTP ${code}: ${text}${reason ? `: ${reason}` : ''}`, { exitCode })
}

export function ftpFault(error: unknown): RootgetError {
  if (error instanceof RootgetError) return error
  if (error instanceof FTPError) return replyFault({ code: error.code })
  if (/exceeded maximum/.test(messageOf(error))) return badReply('a reply of its is longer than 64 KiB')
  // The library gives a connection that has ended no code, or this one.
  const hasEnded = (codeOf(error) ?? '0') === '0'
  return hasEnded
    ? new SourceFault('network', 'the connection was closed', { cause: error })
    : networkFault(error)
}
