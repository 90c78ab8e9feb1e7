export const MAX_URL_LENGTH = 16_384

/** An `http:` or `https:` URL, without its fragment. */
export function httpUrl(text: string, base?: string): URL | undefined {
  const url = text.length <= MAX_URL_LENGTH ? URL.parse(text, base) : null
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') return undefined
  if (url.href.includes('#')) url.hash = ''
  return url
}
