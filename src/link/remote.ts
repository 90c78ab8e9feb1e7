// What a URL says about a download: a Metalink in its body, or Metalink/HTTP (RFC 6249) in its headers.
import type { Access } from '../net/access.js'
import type { FtpClient } from '../net/ftp/client.js'
import type { Document, DocumentHead, Headers, HttpClient, Look } from '../net/http/client.js'
import { ExitCode, messageOf, NetworkError, throwIfInterrupted } from '../util/errors.js'
import { redactUrl } from '../util/text.js'
import { isFtp, mirrorUrl } from '../util/url.js'
import type { Checksum } from '../verify/types.js'
import { algorithmNamed, checksumOf } from './checksums.js'
import { kindOf, mergeDrafts, withoutCredentials, type Draft } from './draft.js'
import type { Mirror } from './target.js'
import { MAX_DOCUMENT_BYTES } from './text.js'

export interface Remote {
  http: HttpClient
  ftp?: () => Promise<FtpClient>
  ftpLogin?: { user?: string; password?: string }
  headers?: Headers
  access?: Access
  signal?: AbortSignal
}

const METALINK_TYPE = /^\s*application\/metalink4?\+xml\b/i
/** The download itself retries, and reports what is wrong with a server; a probe only must not hold it up. */
const PROBE_TIMEOUT_MS = 5000
const DOCUMENT_TIMEOUT_MS = 120_000

const header = ({ headers }: DocumentHead, name: string): string => headers[name] ?? ''

async function inTime(
  url: string,
  signal: AbortSignal | undefined,
  read: (limits: { maxBytes: number; signal: AbortSignal }) => Promise<Document>,
  maxBytes = MAX_DOCUMENT_BYTES,
): Promise<Document> {
  const late = AbortSignal.timeout(DOCUMENT_TIMEOUT_MS)
  try {
    return await read({
      maxBytes,
      signal: signal ? AbortSignal.any([signal, late]) : late,
    })
  } catch (error) {
    throwIfInterrupted(signal)
    if (late.aborted) throw new NetworkError(`${redactUrl(url)} timed out`, ExitCode.timeout)
    throw error
  }
}

export function fetchDocument(location: Mirror, remote: Remote, maxBytes?: number): Promise<Document> {
  const { http, ftp, ftpLogin: login, headers, access, signal } = remote
  const { url } = location
  return inTime(
    url,
    signal,
    async (limits) => {
      if (!ftp || !isFtp(url)) return http.document(location, { ...limits, headers, access })
      const { body, isPublic } = await (await ftp()).document(location, { ...limits, login, access })
      return { url, headers: {}, body, isPublic: () => Promise.resolve(isPublic) }
    },
    maxBytes,
  )
}

async function filesOf(document: Document): Promise<Draft[]> {
  const { body, url } = document
  const { readMetalink } = await import('./metalink.js')
  return readMetalink(body, { url, publicOnly: await document.isPublic(), source: redactUrl(url) })
}

export const fetchMetalink = async (location: Mirror, remote: Remote): Promise<Draft[]> =>
  filesOf(await fetchDocument(location, remote))

/** `Digest: SHA-256=BASE64`, and its successor `Repr-Digest: sha-256=:BASE64:`. */
function digestsOf(head: DocumentHead, fields: string[]): Checksum[] {
  // Both describe the bytes after content coding.
  if (!['', 'identity'].includes(header(head, 'content-encoding').toLowerCase())) return []
  const found = new Map<string, Checksum>()
  for (const entry of fields.flatMap((field) => header(head, field).split(','))) {
    const [, name = '', base64 = ''] = /^([\w-]+)=:?([\w+/=-]+)/.exec(entry.trim()) ?? []
    const algorithm = algorithmNamed(name)
    const checksum = algorithm && checksumOf(algorithm, Buffer.from(base64, 'base64').toString('hex'))
    if (checksum) found.set(checksum.algorithm, checksum)
  }
  return [...found.values()]
}

const hasMetalinkHeaders = (head: DocumentHead): boolean =>
  /duplicate|describedby/i.test(header(head, 'link'))

/** The reply is a Metalink, or may have headers that say something of the file. */
export const saysMore = ({ headers }: Pick<DocumentHead, 'headers'>): boolean =>
  'digest' in headers ||
  'repr-digest' in headers ||
  'x-repo-commit' in headers ||
  /duplicate|describedby/i.test(headers.link ?? '') ||
  METALINK_TYPE.test(headers['content-type'] ?? '')

/** Only the origin speaks for the file. Another host that it redirects to is a mirror. */
function checksumsOf(look: Look): Checksum[] {
  const {
    redirects: [redirect],
    headers,
  } = look
  const own =
    'digest' in headers || 'repr-digest' in headers ? digestsOf(look, ['digest', 'repr-digest']) : []
  if (!redirect) return own
  // A redirect's Repr-Digest is of its own body. Its Digest is the file's in Metalink/HTTP, unless it only repeats that.
  const ofItself = hasMetalinkHeaders(redirect)
    ? []
    : digestsOf(redirect, ['repr-digest']).map(({ hex }) => hex)
  const stated = digestsOf(redirect, ['digest']).filter(({ hex }) => !ofItself.includes(hex))
  return stated.length > 0 || new URL(redirect.url).origin !== new URL(look.url).origin ? stated : own
}

async function readHeaders(look: Look, remote: Remote): Promise<Draft> {
  const origin = look.redirects[0] ?? look
  const checksums = checksumsOf(look)
  if (!hasMetalinkHeaders(origin)) return { checksums }
  const parts: Draft[] = [{ checksums }]
  const publicOnly = await origin.isPublic()
  const [{ default: LinkHeader }, { byPriority, countFrom1, LOWEST_PRIORITY }] = await Promise.all([
    import('http-link-header'),
    import('./metalink.js'),
  ])
  const locate = (uri: string): Mirror | undefined => {
    const url = mirrorUrl(uri, withoutCredentials(origin.url))?.href
    return url === undefined ? undefined : { url, publicOnly }
  }
  try {
    const links = LinkHeader.parse(header(origin, 'link'))
    // Without a digest, nothing could show that a mirror holds the same file.
    for (const link of checksums.length > 0 ? links.rel('duplicate') : []) {
      const mirror = locate(link.uri)
      const priority = countFrom1(String(link.pri), LOWEST_PRIORITY) ?? ('pref' in link ? 1 : undefined)
      parts.push(mirror ? { mirrors: [{ ...mirror, priority }] } : { skipped: [kindOf(link.uri)] })
    }
    const described = links.rel('describedby').find(({ type }) => METALINK_TYPE.test(String(type)))
    const location = described && locate(described.uri)
    if (location) {
      const typed = new URL(location.url).origin === new URL(origin.url).origin
      const [file, ...others] = await fetchMetalink({ ...location, typed }, remote)
      // The name stays the URL's: the user asked for that file, not for one of the document's choosing.
      if (others.length === 0)
        parts.push(
          mergeDrafts(
            [{ checksums }, { ...file, name: undefined }],
            (what) => new Error(`they give ${what}`),
          ),
        )
    }
  } catch (error) {
    throwIfInterrupted(remote.signal)
    parts.push({ notes: [`ignored part of the server's Metalink headers: ${messageOf(error)}`] })
  }
  const draft = mergeDrafts(parts)
  return { ...draft, mirrors: draft.mirrors.sort(byPriority) }
}

/** What the model hub says of one of its files. The mirror is given again, since its requests are rationed. */
async function readHubHeaders(look: Look, location: Mirror): Promise<Draft | undefined> {
  if (![...look.redirects, look].some(({ headers }) => 'x-repo-commit' in headers)) return undefined
  const hash = (await import('./huggingface/stated-hash.js')).statedHash(look, new URL(location.url))
  return hash && { ...hash, mirrors: [{ ...location, noTree: true }] }
}

/**
 * Asks a URL that the user typed what it is. `metalink` holds the files if its body is one. Otherwise
 * `hints` is what its headers say, and `finalUrl` where it leads. `isForPart`: only a range is wanted, and to check the
 * model hub's hash would take the whole file.
 */
export async function probe(
  location: Mirror,
  remote: Remote,
  isForPart = false,
): Promise<{ metalink?: Draft[]; hints?: Draft; finalUrl?: string }> {
  const { http, headers, access, signal } = remote
  const look = await http.look(location, { headers, access, signal, patienceMs: PROBE_TIMEOUT_MS })
  if (!look) return {}
  if (!METALINK_TYPE.test(header(look, 'content-type'))) {
    const fromHub = isForPart ? undefined : await readHubHeaders(look, location)
    return { hints: fromHub ?? (await readHeaders(look, remote)), finalUrl: look.url }
  }
  return { metalink: await filesOf(await inTime(location.url, signal, (limits) => look.read(limits))) }
}
