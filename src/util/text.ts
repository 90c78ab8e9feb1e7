/**
 * Makes a stranger's text safe for a terminal or a log line: control characters, line separators and
 * direction overrides become visible escapes.
 */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}

/** A stranger's text for an error message: printable, cut short and in quotes. */
export function quoted(text: string, maxLength = 80): string {
  return `"${printable(text.length > maxLength ? `${text.slice(0, maxLength)}…` : text)}"`
}

/** A URL for status and logs. User name, password and query go, since each can be a credential. */
export function redactUrl(url: string | URL): string {
  const parsed = typeof url === 'string' ? URL.parse(url) : url
  if (!parsed)
    return printable(
      String(url)
        .replace(/\/\/.*@/, '//')
        .replace(/\?.*/s, ''),
    )
  const { protocol, host, pathname, search } = parsed
  return `${protocol}//${host}${pathname}${search.startsWith('?urn:') && !search.includes('&') ? search : ''}`
}

/** A line of a checksum list. As in GNU's tools, a leading backslash says that the name is escaped. */
export function formatListLine(hash: string, name: string): string {
  if (!/[\n\r\\]/.test(name)) return `${hash}  ${name}`
  return `\\${hash}  ${name.replaceAll('\\', '\\\\').replaceAll('\n', '\\n').replaceAll('\r', '\\r')}`
}
