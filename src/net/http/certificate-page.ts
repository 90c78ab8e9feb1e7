// nginx lets the TLS handshake pass whatever the client shows, and then refuses with a page and status 400.
import { swallow } from '../../util/debug-log.js'
import { ExitCode } from '../../util/errors.js'
import { KiB } from '../../util/units.js'
import { SourceFault } from '../source.js'
import { WANTS_CERTIFICATE } from './faults.js'
import type { Reply } from './reply.js'

const PAGES = [
  ['No required SSL certificate was sent', WANTS_CERTIFICATE],
  ['The SSL certificate error', 'it refused our client certificate'],
] as const

/** Closes the reply and throws, if it is such a page. */
export async function requireCertificateTaken(reply: Reply): Promise<void> {
  if ((reply.length ?? Infinity) > KiB) return
  const page = await reply.peek(KiB).catch(swallow)
  const [, refusal] = PAGES.find(([words]) => page?.includes(words)) ?? []
  if (!refusal) return
  reply.close()
  throw new SourceFault('refused', `HTTP 400: ${refusal}`, { exitCode: ExitCode.badReply })
}
