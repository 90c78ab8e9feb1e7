// Serves files over plain HTTP, so that curl, aria2, a video player or another rootget can use it as a mirror.
import { once } from 'node:events'
import { createServer, type IncomingMessage, type OutgoingHttpHeaders, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { lookup } from 'mrmime'
import parseRange from 'range-parser'
import type { ServedFile, ServedFiles } from '../../store/served/served-files.js'
import { unlessAborted } from '../../util/async.js'
import { codeOf, messageOf, NetworkError, UsageError } from '../../util/errors.js'
import { lengthOf, piecesOf, type ByteRange } from '../../util/ranges.js'
import { quoted } from '../../util/text.js'
import { KiB } from '../../util/units.js'
import { parseUrn, sidecarSuffix } from '../../verify/roots.js'
import { decodeEscapes, formatAvailableRanges, formatRange } from './headers.js'

export const MAX_GATEWAY_CONNECTIONS = 1024
/** A client that takes nothing for this long loses its connection. */
const IDLE_MS = 60_000
const TREE_PIECE = 256 * KiB

/** Whether a request comes from this node's own user. */
export type GatewayOwner = (request: IncomingMessage) => boolean

export interface Gateway {
  /** Ends in a slash. */
  readonly url: string
  urlOf(file: { urn: string; name: string }): string
  close(): Promise<void>
}

/** A file's path on a gateway, without the leading slash. A slash in the URN is escaped. */
export const gatewayPath = ({ urn, name }: { urn: string; name: string }): string =>
  `${urn.replace('/', '%2F')}/${encodeURIComponent(Buffer.from(name).toString())}`

interface Route {
  readonly file: ServedFile
  readonly part: 'data' | 'tree' | 'gnutella'
}

function route(servedFiles: ServedFiles, target: string): Route | undefined {
  const [, verb, query] = /^\/uri-res\/N2([RX])\?([^&;]*)/i.exec(target) ?? []
  const [, first, name = ''] = /^\/((?:urn:tree:\w+\/\d*:)?[^/?]+)(?:\/([^?]*))?/i.exec(target) ?? []
  let file: ServedFile | undefined
  try {
    file = servedFiles.get(parseUrn(decodeEscapes(query ?? first ?? ''))?.urn ?? '')
  } catch {
    return undefined
  }
  if (!file) return undefined
  if (verb) return { file, part: verb.toUpperCase() === 'X' ? 'gnutella' : 'data' }
  const asked = decodeEscapes(name)
  return { file, part: asked !== file.name && asked.endsWith(sidecarSuffix(file.root)) ? 'tree' : 'data' }
}

function refuse(
  response: ServerResponse,
  status: number,
  text: string,
  headers: OutgoingHttpHeaders = {},
): void {
  const body = `${text}\n`
  response
    .writeHead(status, { ...headers, 'Content-Type': 'text/plain', 'Content-Length': body.length })
    .end(body)
}

/** The one range to send. Of several, the first that can be had is sent, and the reply says which. */
function rangeAsked({ headers }: IncomingMessage, size: number, etag: string): ByteRange | 'all' | 'none' {
  if (!/^bytes=/i.test(headers.range ?? '') || (headers['if-range'] ?? etag) !== etag) return 'all'
  const suffix = /^bytes=-(\d+)$/i.exec(headers.range!)?.[1]
  if (suffix && size > 0 && Number(suffix) >= size) return { start: 0, end: size }
  const ranges = parseRange(size, headers.range!)
  if (typeof ranges === 'number') return ranges === -1 ? 'none' : 'all'
  return { start: ranges[0]!.start, end: ranges[0]!.end + 1 }
}

function headersOf({ file, part }: Route, etag: string, partial: boolean): OutgoingHttpHeaders {
  const { urn } = file.root
  const isThex = urn.startsWith('urn:tree:')
  const common = { ETag: etag, 'Accept-Ranges': 'bytes', 'X-Content-Type-Options': 'nosniff' }
  if (part !== 'data')
    return { ...common, 'Content-Type': isThex ? 'application/dime' : 'application/octet-stream' }
  const type = lookup(file.name) ?? 'application/octet-stream'
  return {
    ...common,
    'Content-Type': type,
    // The file is a stranger's, and may share its origin with the daemon's page, so it runs no script. Sound and
    // video keep the origin: without one, Chromium's player cannot fetch the address that it was opened at.
    'Content-Security-Policy': /^(audio|video)\//.test(type) ? 'sandbox allow-same-origin' : 'sandbox',
    'Content-Disposition': `inline; filename*=UTF-8''${gatewayPath({ urn: '', name: file.name })
      .slice(1)
      .replace(/['()*]/g, escape)}`,
    'X-Content-URN': urn,
    ...(isThex && { 'X-Thex-URI': `/uri-res/N2X?${urn};${urn.slice(urn.lastIndexOf(':') + 1)}` }),
    ...(partial && { 'X-Available-Ranges': formatAvailableRanges(file.held()) }),
  }
}

const escape = (character: string): string => `%${character.charCodeAt(0).toString(16)}`

async function answer(
  found: Route,
  request: IncomingMessage,
  response: ServerResponse,
  owner: boolean,
): Promise<void> {
  const { file, part } = found
  const dialect = part === 'gnutella' ? part : undefined
  const size = part === 'data' ? file.size : (await file.readTree({ start: 0, end: 0 }, dialect))?.total
  // HTTP has no way to say that a chain is not proven yet.
  if (size === undefined || (part !== 'data' && file.unproven))
    return refuse(response, 503, 'not here yet', { 'X-Available-Ranges': 'bytes' })
  const partial = part === 'data' && !owner && file.held().bytes < size
  const etag = `"${file.root.urn}${part === 'data' ? '' : `.${part}.${size}`}"`
  const headers = headersOf(found, etag, partial)
  const lists = (value: string | undefined): boolean | undefined =>
    value?.split(',').some((tag) => ['*', etag].includes(tag.trim().replace(/^W\//, '')))
  if (lists(request.headers['if-match']) === false) return refuse(response, 412, 'precondition failed')
  if (lists(request.headers['if-none-match'])) return void response.writeHead(304, { ETag: etag }).end()

  let asked = rangeAsked(request, size, etag)
  if (partial && asked === 'all')
    return refuse(response, 503, 'only parts are here: ask for a range', headers)
  if (partial && typeof asked === 'object') {
    const [held] = file.held().within(asked)
    asked = held?.start === asked.start ? held : 'none'
  }
  if (asked === 'none')
    return refuse(response, 416, 'that range is not here', { ...headers, 'Content-Range': `bytes */${size}` })
  const range = asked === 'all' ? { start: 0, end: size } : asked
  headers['Content-Length'] = lengthOf(range)
  if (asked !== 'all') headers['Content-Range'] = `bytes ${formatRange(range)}/${size}`

  const stop = new AbortController()
  response.once('close', () => stop.abort())
  // The head waits for the first checked bytes, so that a damaged file can still get an error status.
  const start = (): ServerResponse =>
    response.headersSent ? response : response.writeHead(asked === 'all' ? 200 : 206, headers)
  const write = (bytes: Uint8Array): Promise<void> =>
    unlessAborted(new Promise((resolve) => start().write(bytes, () => resolve())), stop.signal)
  if (request.method === 'GET' && part === 'data') {
    await file.send(range, write, {
      signal: stop.signal,
      receiver: request.socket.remoteAddress ?? '',
      owner,
    })
  } else if (request.method === 'GET') {
    for (const piece of piecesOf(range, TREE_PIECE)) await write((await file.readTree(piece, dialect))!.bytes)
  }
  start().end()
}

/** Answers one request. For the `owner`, what is missing is fetched first and waited for. Never rejects. */
export async function serveFiles(
  servedFiles: ServedFiles,
  request: IncomingMessage,
  response: ServerResponse,
  { owner = false }: { owner?: boolean },
): Promise<void> {
  if (request.method !== 'GET' && request.method !== 'HEAD') {
    return refuse(response, 405, 'only GET and HEAD', { Allow: 'GET, HEAD' })
  }
  const found = route(servedFiles, request.url ?? '')
  if (!found) return refuse(response, 404, 'no such file')
  try {
    await answer(found, request, response, owner)
  } catch {
    if (response.headersSent) response.destroy()
    else
      refuse(response, 503, 'that part cannot be served', {
        'X-Available-Ranges': formatAvailableRanges(found.file.held()),
      })
  }
}

/** `address` is HOST:PORT. */
export async function startGateway(
  servedFiles: ServedFiles,
  address: string,
  isOwner?: GatewayOwner,
): Promise<Gateway> {
  const [, host, port] = /^(\[[\da-f:.]+\]|[^:]+):(\d{1,5})$/i.exec(address.trim()) ?? []
  if (!host || Number(port) > 65_535) {
    throw new UsageError(`bad gateway address ${quoted(address)}: give HOST:PORT, such as 127.0.0.1:8080`)
  }
  const server = createServer({ noDelay: true }, (request, response) => {
    void serveFiles(servedFiles, request, response, { owner: isOwner?.(request) })
  })
  server.maxConnections = MAX_GATEWAY_CONNECTIONS
  server.setTimeout(IDLE_MS)
  try {
    await once(server.listen(Number(port), host.replace(/^\[|\]$/g, '')), 'listening')
  } catch (error) {
    const why = codeOf(error) === 'EADDRINUSE' ? 'the port is in use' : messageOf(error)
    throw new NetworkError(`cannot listen on ${address}: ${why}`)
  }
  const url = `http://${await reachableHost(host)}:${(server.address() as AddressInfo).port}/`
  return {
    url,
    urlOf: (file) => url + gatewayPath(file),
    async close() {
      const closed = once(server.close(), 'close')
      server.closeAllConnections()
      await closed
    },
  }
}

/** A link cannot name "every address". */
async function reachableHost(host: string): Promise<string> {
  if (host !== '0.0.0.0' && host !== '[::]') return host
  const addresses = Object.values((await import('node:os')).networkInterfaces()).flat()
  return addresses.find((each) => each?.family === 'IPv4' && !each.internal)?.address ?? '127.0.0.1'
}
