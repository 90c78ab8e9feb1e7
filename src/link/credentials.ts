// Tells whether a download is made with credentials. What needed them is not served unless the user asks.
import { headersHoldCredentials, urlHoldsCredentials } from '../util/credentials.js'
import { isFtp } from '../util/url.js'
import type { Target } from './target.js'

/** By what was given. A login that the node keeps shows only when it is used: see `Access.onLogin`. */
export function carriesCredentials(
  { mirrors }: Pick<Target, 'mirrors'>,
  headers: readonly (readonly [name: string, value: string])[] = [],
  ftpUser?: string,
): boolean {
  if (ftpUser && !/^(anonymous|ftp)$/i.test(ftpUser) && mirrors.some(({ url }) => isFtp(url))) return true
  return (
    headersHoldCredentials(headers) ||
    mirrors.some(({ url, hasLogin }) => hasLogin === true || urlHoldsCredentials(url))
  )
}
