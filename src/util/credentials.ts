// Tells whether a request may let somebody in. It errs towards yes.

/** Headers that say who is asking or in what form, and let nobody in. */
const PLAIN_HEADER =
  /^(user-agent|referer|origin|host|dnt|pragma|priority|cache-control|connection|upgrade-insecure-requests|accept(-.*)?|sec-(ch|fetch|gpc).*)$/i

/** The query parameters of signed and token-bearing links: S3's, Azure's, Google's, CloudFront's and the like. */
const SECRET_PARAMETER =
  /token|secret|passw|signature|credential|auth|session|ticket|hmac|jwt|(^|[_.-])(sig|sid|pwd?|pass|code)$|key(id|-pair-id)?$/i

export function urlHoldsCredentials(address: string): boolean {
  if (!URL.canParse(address)) return false
  const url = new URL(address)
  if (url.username !== '' || url.password !== '') return true
  return url.search !== '' && [...url.searchParams.keys()].some((key) => SECRET_PARAMETER.test(key))
}

/** Any header that is not known to be harmless counts. */
export const headersHoldCredentials = (
  headers: readonly (readonly [name: string, value: string])[],
): boolean => headers.some(([name]) => !PLAIN_HEADER.test(name))
