// What the model hub means by a refusal, and what the user can do about it.
import { ExitCode } from '../../../util/errors.js'
import { quoted } from '../../../util/text.js'
import { SourceFault } from '../../source.js'
import type { Head } from '../head.js'
import { decodeHeader } from '../headers.js'
import { isOn } from './settings.js'

const MAX_WORDS_SHOWN = 300
export const ACCEPT_TERMS = "accept its terms on the repository's page"

export const logIn = (): string =>
  isOn('HF_HUB_DISABLE_IMPLICIT_TOKEN')
    ? 'unset HF_HUB_DISABLE_IMPLICIT_TOKEN and set HF_TOKEN'
    : 'set HF_TOKEN, or log in with "hf auth login"'

const MISSING = new Map([
  ['RevisionNotFound', 'the repository has no such revision. A slash in its name is written %2F'],
  ['EntryNotFound', 'the repository has no such file or folder'],
  [
    'RepoNotFound',
    'there is no such repository, or it is private and hidden from this token: check its name and type, and HF_TOKEN',
  ],
])

function denial(status: number, code: string | undefined, hasToken: boolean): string | undefined {
  if (code === 'GatedRepo') {
    return hasToken
      ? `the repository is gated: ${ACCEPT_TERMS}, with the account that HF_TOKEN or the token file belongs to`
      : `the repository is gated: ${ACCEPT_TERMS}, and ${logIn()}`
  }
  if (status === 403 && hasToken) return 'the token may not read this: give HF_TOKEN one that may'
  if (status !== 401) return undefined
  return hasToken
    ? `the token is wrong or has expired: ${logIn()}`
    : `the repository is private, or does not exist: check its name (a data set's starts with datasets/), and ${logIn()}`
}

/** `authorization` is what was sent. The hub's own words are shown without it. */
export function refusalIn(
  { status, headers }: Pick<Head, 'status' | 'headers'>,
  authorization: string | undefined,
): SourceFault | undefined {
  if (status < 400) return undefined
  const code = headers['x-error-code']
  const secret = authorization?.split(' ').at(-1)
  const words = decodeHeader(headers['x-error-message'] ?? '')
  const shown = secret ? words.replaceAll(secret, '***') : words
  const said = shown && ` (Hugging Face says ${quoted(shown, MAX_WORDS_SHOWN)})`
  const isUnknownUser = status === 401 && authorization === undefined
  const missing = isUnknownUser ? undefined : MISSING.get(code ?? '')
  if (missing) return new SourceFault('not-found', missing + said)
  const denied = denial(status, code, authorization !== undefined)
  return denied ? new SourceFault('refused', denied + said, { exitCode: ExitCode.unauthorized }) : undefined
}
