// The hash that the model hub states on the way to a plain URL's file.
import type { DocumentHead, Look } from '../../net/http/client.js'
import { codingOf } from '../../net/http/headers.js'
import { isAtModelHub } from '../../net/http/model-hub/settings.js'
import type { Draft } from '../draft.js'
import { parseDecimal } from '../text.js'

const hexIn = (tag = ''): string => /^(?:W\/)?"?([\da-f]+)"?$/i.exec(tag)?.[1]?.toLowerCase() ?? ''

function hashIn({ url, headers }: DocumentHead, asked: URL, isFile: boolean): Draft | undefined {
  const from = new URL(url)
  const isHub = isAtModelHub(from)
  if (!('x-repo-commit' in headers) || !from.pathname.includes('/resolve')) return undefined
  if (!(isHub || from.origin === asked.origin)) return undefined
  const linked = hexIn(headers['x-linked-etag'])
  if (linked.length === 64)
    return {
      checksums: [{ algorithm: 'sha-256', hex: linked }],
      size: parseDecimal(headers['x-linked-size']),
    }
  // A plain ETag of 64 digits may be the CDN's, and 40 digits from another server need not be git's.
  const gitBlob = linked || (isFile ? hexIn(headers.etag) : '')
  return isHub && gitBlob.length === 40 ? { gitBlob } : undefined
}

/** The URL's own origin may speak for a large file too, as the hub's mirrors do. */
export function statedHash(look: Look, asked: URL): Draft | undefined {
  if (codingOf(look) !== 'identity') return undefined
  return [...look.redirects, look].map((head) => hashIn(head, asked, head === look)).find(Boolean)
}
