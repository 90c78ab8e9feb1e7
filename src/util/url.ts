export const MAX_URL_LENGTH = 16_384

/** An `http:` or `https:` URL, without its fragment. */
export function httpUrl(text: string, base?: string): URL | undefined {
  const url = text.length <= MAX_URL_LENGTH ? URL.parse(text, base) : null
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') return undefined
  if (url.href.includes('#')) url.hash = ''
  return url
}

export const isFtp = (url: string): boolean => /^ftp(e?s)?:/i.test(url)

/** A URL that a file can be fetched from: HTTP's, or an `ftp:`, `ftps:` or `ftpes:` one. */
export function mirrorUrl(text: string, base?: string): URL | undefined {
  const web = httpUrl(text, base)
  if (web || text.length > MAX_URL_LENGTH) return web
  const url = URL.parse(text, base)
  if (!url || !isFtp(url.protocol)) return undefined
  // Only for the schemes that it knows does the parser check a host, and bring it into its usual form.
  const hostname = URL.parse(`ftp://${url.host}`)?.hostname
  if (!hostname) return undefined
  url.hostname = hostname
  url.hash = ''
  return url
}

/** It has a query, or a part of its path that is long and random enough for a token, and is no commit at the model hub. */
export const mayBeOneTime = ({ search, pathname }: URL): boolean =>
  search !== '' ||
  /(?=[\w-]*\d)[\w-]{20}/.test(pathname.slice(0, 2048).replace(/\/resolve\/[\da-f]{40}\/.*/, ''))
