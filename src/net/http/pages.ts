// Tells a block page, a login form or a polite 404 from the file that was asked for.
import { decodeEscapes, parseContentRange } from './headers.js'
import type { Reply } from './reply.js'

const SNIFFED_BYTES = 256

export const lastSegment = ({ pathname }: URL): string =>
  decodeEscapes(pathname.slice(pathname.lastIndexOf('/') + 1))

/** The URL ends in an extension, and not in one of a page or a script. */
export const namesFile = ({ pathname }: URL): boolean =>
  /\.(?!([sx]?html?|php\d?|aspx?|jsp|cgi|cfm|do|action)$)\d?[a-z][a-z\d]{0,9}$/i.test(pathname)

export const isLabelledHtml = ({ headers }: Reply): boolean =>
  /^(text\/html|application\/xhtml)/i.test(headers['content-type'] ?? '') &&
  !/^attachment/i.test(headers['content-disposition'] ?? '')

/** Many servers label everything as HTML, so the body has to look like it too. */
export async function isHtml(reply: Reply): Promise<boolean> {
  if (!isLabelledHtml(reply)) return false
  const start = (await reply.peek(SNIFFED_BYTES)).toString().trimStart()
  return /^<([!a-z]|$)/i.test(start)
}

/** Whether `reply` is a web page where `url` should be something else. `size` is the size expected. */
export async function isPage(reply: Reply, url: URL, size?: number): Promise<boolean> {
  const total = reply.status === 206 ? parseContentRange(reply.headers['content-range']).total : reply.length
  if (size !== undefined && total !== undefined) return total !== size && isHtml(reply)
  return namesFile(url) && isHtml(reply)
}
