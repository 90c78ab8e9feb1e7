// Names come from strangers. These rules hold on every platform, so that a name means the same everywhere.

export const MAX_NAME_BYTES = 255
export const MAX_PATH_BYTES = 2048
const MAX_EXTENSION_LENGTH = 16

const CONTROLS = /[\p{Cc}\p{Cs}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu
const DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\.|$)/i
const DRIVE = /^[a-z]:/i

/** Cuts a name to `maxBytes` of UTF-8, between characters, and keeps its extension. */
export function shortenName(name: string, maxBytes = MAX_NAME_BYTES): string {
  if (Buffer.byteLength(name) <= maxBytes) return name
  const extension = /(\.tar)?\.[a-z\d]+$/i.exec(name.slice(-MAX_EXTENSION_LENGTH))?.[0] ?? ''
  const { read } = new TextEncoder().encodeInto(name, new Uint8Array(maxBytes - extension.length))
  return name.slice(0, read) + extension
}

/** Windows also refuses some punctuation, reads `a:b` as a stream of `a`, and drops a final dot or space. */
const forPlatform = (name: string): string =>
  process.platform === 'win32' ? name.replace(/[<>:"|?*]|[. ]$/g, '_') : name

/** Makes one path component from a header, URL or link. Folders before it are dropped. */
export function safeFileName(text: string): string | undefined {
  const last = text.slice(Math.max(text.lastIndexOf('/'), text.lastIndexOf('\\')) + 1)
  const name = last.trim().replace(DRIVE, '').replace(CONTROLS, '_').trim()
  if (/^[. ]*$/.test(name)) return undefined
  return forPlatform(shortenName(DEVICE.test(name) ? `_${name}` : name))
}

/** Checks a path with `/` between folders. One that could lead elsewhere is refused, not mended. */
export function safeRelativePath(text: string): string | undefined {
  if (Buffer.byteLength(text) > MAX_PATH_BYTES || text.includes('\\') || text.search(CONTROLS) >= 0) {
    return undefined
  }
  const parts = text.split('/')
  if (DRIVE.test(text) || parts.some((part) => /^[. ]*$/.test(part) || DEVICE.test(part))) return undefined
  return parts.map((part) => forPlatform(shortenName(part))).join('/')
}

/** Decodes what is well-formed UTF-8, and leaves the rest as it is. */
export const percentDecode = (text: string): string =>
  text.replace(/(%[\da-f]{2})+/gi, (run) => {
    try {
      return decodeURIComponent(run)
    } catch {
      return run
    }
  })

/** A URL's path, without the `;type=i` that tells FTP how to send the file. */
export const filePathOf = ({ protocol, pathname }: URL): string =>
  protocol.startsWith('ftp') ? pathname.replace(/;type=i$/i, '') : pathname

/** The last part of a URL's path. The query plays no part. */
export function nameFromUrl(url: string | URL): string | undefined {
  const parsed = typeof url === 'string' ? URL.parse(url) : url
  const pathname = parsed ? filePathOf(parsed) : ''
  return safeFileName(percentDecode(pathname.slice(pathname.lastIndexOf('/') + 1)))
}
