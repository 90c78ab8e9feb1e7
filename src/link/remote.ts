// What a URL says about a download: a Metalink in its body, or Metalink/HTTP (RFC 6249) in its headers.
import type { Headers, HttpClient } from '../net/http/client.js'
import { ExitCode, messageOf, NetworkError, RootgetError, throwIfInterrupted } from '../util/errors.js'
import { redactUrl } from '../util/text.js'
import type { Checksum } from '../verify/types.js'
import { algorithmNamed, checksumOf } from './checksums.js'
import { httpUrl, kindOf, mergeDrafts, withoutCredentials, type Draft } from './draft.js'
import type { Mirror } from './target.js'
import { MAX_DOCUMENT_BYTES } from './text.js'

export interface Remote {
  http: HttpClient
  headers?: Headers
  signal?: AbortSignal
}

type Reply = Awaited<ReturnType<HttpClient['document']>>
type Head = Pick<Reply, 'url' | 'headers' | 'isPublic'>

const METALINK_TYPE = /^\s*application\/metalink4?\+xml\b/i
const WANT_DIGEST: Headers = [
  ['Want-Digest', 'SHA-256, SHA-512;q=0.9, SHA;q=0.1'],
  ['Want-Repr-Digest', 'sha-256=10, sha-512=9'],
]
/** The download itself retries, and reports what is wrong with a server; a probe only must not hold it up. */
const PROBE_TIMEOUT_MS = 5000
const DOCUMENT_TIMEOUT_MS = 120_000

const header = ({ headers }: Pick<Head, 'headers'>, name: string): string =>
  [headers[name] ?? []].flat().join(', ')

/** `patienceMs` bounds the wait for the reply's head. */
async function request(
  location: Mirror,
  { http, headers, signal }: Remote,
  wanted: (head: Pick<Head, 'headers'>) => boolean,
  patienceMs = DOCUMENT_TIMEOUT_MS,
): Promise<Reply> {
  const late = new AbortController()
  let timer = setTimeout(() => late.abort(), patienceMs)
  try {
    return await http.document(location, {
      headers,
      maxBytes: MAX_DOCUMENT_BYTES,
      signal: signal ? AbortSignal.any([signal, late.signal]) : late.signal,
      wanted: (head) => {
        clearTimeout(timer)
        timer = setTimeout(() => late.abort(), DOCUMENT_TIMEOUT_MS)
        return wanted(head)
      },
    })
  } catch (error) {
    throwIfInterrupted(signal)
    if (late.signal.aborted) throw new NetworkError(`${redactUrl(location.url)} timed out`, ExitCode.timeout)
    throw error
  } finally {
    clearTimeout(timer)
  }
}

export const fetchDocument = (location: Mirror, remote: Remote): Promise<Reply> =>
  request(location, remote, () => true)

async function filesOf({ body = new Uint8Array(), url, isPublic }: Reply): Promise<Draft[]> {
  const { readMetalink } = await import('./metalink.js')
  return readMetalink(body, { url, publicOnly: isPublic, source: redactUrl(url) })
}

export const fetchMetalink = async (location: Mirror, remote: Remote): Promise<Draft[]> =>
  filesOf(await fetchDocument(location, remote))

/** `Digest: SHA-256=BASE64`, and its successor `Repr-Digest: sha-256=:BASE64:`. */
function digestsOf(head: Head): Checksum[] {
  // Both describe the bytes after content coding.
  if (!['', 'identity'].includes(header(head, 'content-encoding').toLowerCase())) return []
  const found = new Map<string, Checksum>()
  for (const entry of `${header(head, 'digest')},${header(head, 'repr-digest')}`.split(',')) {
    const [, name = '', base64 = ''] = /^([\w-]+)=:?([\w+/=-]+)/.exec(entry.trim()) ?? []
    const algorithm = algorithmNamed(name)
    const checksum = algorithm && checksumOf(algorithm, Buffer.from(base64, 'base64').toString('hex'))
    if (checksum) found.set(checksum.algorithm, checksum)
  }
  return [...found.values()]
}

async function readHeaders(origin: Head, remote: Remote): Promise<Draft> {
  const checksums = digestsOf(origin)
  const parts: Draft[] = [{ checksums }]
  if (!/duplicate|describedby/i.test(header(origin, 'link'))) return { checksums }
  const [{ default: LinkHeader }, { byPriority, countFrom1, LOWEST_PRIORITY }] = await Promise.all([
    import('http-link-header'),
    import('./metalink.js'),
  ])
  const locate = (uri: string): Mirror | undefined => {
    const url = httpUrl(uri, withoutCredentials(origin.url))
    return url === undefined ? undefined : { url, publicOnly: origin.isPublic }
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

/**
 * Asks a URL that the user typed what it is. `metalink` holds the files if its body is one. Otherwise
 * `hints` is what its headers say, and `finalUrl` where it leads.
 */
export async function probe(
  location: Mirror,
  remote: Remote,
): Promise<{ metalink?: Draft[]; hints?: Draft; finalUrl?: string }> {
  let isMetalink = false
  let reply: Reply
  try {
    reply = await request(
      location,
      { ...remote, headers: [...WANT_DIGEST, ...(remote.headers ?? [])] },
      (head) => (isMetalink = METALINK_TYPE.test(header(head, 'content-type'))),
      PROBE_TIMEOUT_MS,
    )
  } catch (error) {
    throwIfInterrupted(remote.signal)
    if (isMetalink || !(error instanceof RootgetError)) throw error
    return {}
  }
  if (isMetalink) return { metalink: await filesOf(reply) }
  // Only the origin speaks for the file. Where it redirects to is a mirror.
  return { hints: await readHeaders(reply.first, remote), finalUrl: reply.url }
}
