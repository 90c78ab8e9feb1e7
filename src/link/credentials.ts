// Tells whether a download is made with credentials. What needed them is not served unless the user asks.
import { isFtp } from '../util/url.js'
import type { Target } from './target.js'

/** Headers that say who is asking or in what form, and let nobody in. */
const PLAIN_HEADER =
  /^(user-agent|referer|origin|host|dnt|pragma|priority|cache-control|connection|upgrade-insecure-requests|accept(-.*)?|sec-(ch|fetch|gpc).*)$/i

/** The query parameters of signed and token-bearing links: S3's, Azure's, Google's, CloudFront's and the like. */
const SECRET_PARAMETER =
  /token|secret|passw|signature|credential|auth|session|ticket|hmac|jwt|(^|[_.-])(sig|sid|pwd?|pass|code)$|key(id|-pair-id)?$/i

function urlHoldsCredentials(address: string): boolean {
  if (!URL.canParse(address)) return false
  const { username, password, searchParams } = new URL(address)
  return (
    username !== '' || password !== '' || [...searchParams.keys()].some((key) => SECRET_PARAMETER.test(key))
  )
}

/** It errs towards yes: any header that is not known to be harmless counts. */
export function carriesCredentials(
  { mirrors }: Pick<Target, 'mirrors'>,
  headers: readonly (readonly [name: string, value: string])[] = [],
  ftpUser?: string,
): boolean {
  if (ftpUser && !/^(anonymous|ftp)$/i.test(ftpUser) && mirrors.some(({ url }) => isFtp(url))) return true
  return (
    headers.some(([name]) => !PLAIN_HEADER.test(name)) || mirrors.some(({ url }) => urlHoldsCredentials(url))
  )
}
