// Tells a block page, a login form or a polite 404 from the file that was asked for.
import { decodeEscapes, parseContentRange } from './headers.js'
import type { Reply } from './reply.js'

const SNIFFED_BYTES = 256
const SHORT_TEXT_BYTES = 4096

export const lastSegment = ({ pathname }: URL): string =>
  decodeEscapes(pathname.slice(pathname.lastIndexOf('/') + 1))

/** The URL ends in an extension, and not in one of a page or a script. */
export const namesFile = ({ pathname }: URL): boolean =>
  /\.(?!([sx]?html?|php\d?|aspx?|jsp|cgi|cfm|do|action)$)\d?[a-z][a-z\d]{0,15}$/i.test(pathname)

const isLabelled = ({ headers }: Reply, type: RegExp): boolean =>
  type.test(headers['content-type'] ?? '') && !/^attachment/i.test(headers['content-disposition'] ?? '')

/** Many servers label everything as HTML, so the body has to look like it too. */
export async function isHtml(reply: Reply): Promise<boolean> {
  if (!isLabelled(reply, /^(text\/html|application\/xhtml)/i)) return false
  const start = (await reply.peek(SNIFFED_BYTES)).toString().trimStart()
  return /^<([!a-z]|$)/i.test(start)
}

/** Whether a reply that starts at the first byte of a file of `size` bytes looks like words for a person. */
export async function isMessage(reply: Reply, size: number | undefined): Promise<boolean> {
  if (await isHtml(reply)) return true
  if (!isLabelled(reply, /^(text\/(plain|html|xml)|application\/(.+\+)?(json|xml))\b/i)) return false
  if (size !== undefined) return size > 0 && size < SHORT_TEXT_BYTES
  return (await reply.peek(SHORT_TEXT_BYTES)).length < SHORT_TEXT_BYTES
}

/** Whether `reply` is a web page where `url` should be something else. `size` is the size expected. */
export async function isPage(reply: Reply, url: URL, size?: number): Promise<boolean> {
  const total = reply.status === 206 ? parseContentRange(reply.headers['content-range']).total : reply.length
  if (size !== undefined && total !== undefined) return total !== size && isHtml(reply)
  return namesFile(url) && isHtml(reply)
}
