// A web server on loopback that can be slow, dishonest or broken. Benchmarks use it too.
import { once } from 'node:events'
import { createServer, type IncomingMessage, type OutgoingHttpHeaders, type ServerResponse } from 'node:http'
import type { AddressInfo, Socket } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'

/** A Buffer, or anything that makes its bytes on demand. */
export interface Content {
  length: number
  subarray(start: number, end: number): Uint8Array
}

export interface Behaviour {
  /** Bytes a second, for all connections together. */
  rate?: number
  /** How late each reply starts. */
  delayMs?: number
  /** Inverts one byte in each KiB. Tree files stay true. */
  lie?: boolean
  /** Sends half of each body and then nothing. Tree files, and the few bytes of a probe, still come. */
  stall?: boolean
  /** Answers 200 with the whole file, whatever was asked. */
  ignoreRanges?: boolean
  /** Drops the connection after this many bytes of a body. */
  cutAfter?: number
  /** Added to each reply. `undefined` takes one away; without `content-length` the body is chunked. */
  headers?: OutgoingHttpHeaders
}

export interface Seen {
  method: string
  /** Decoded, without the query. */
  path: string
  url: string
  headers: IncomingMessage['headers']
  /** Half-open. An open end is Infinity. */
  range?: { start: number; end: number }
  isTree: boolean
  /** Counts from 0. */
  connection: number
  time: number
  /** Of the body, sent so far. */
  bytes: number
}

export interface Exchange extends Seen {
  request: IncomingMessage
  response: ServerResponse
  /** Connections open now. */
  open: number
  /** Answers as the mirror would, with these changes. */
  serve(changes?: Behaviour & { data?: Content; range?: Seen['range']; status?: number }): Promise<void>
  reply(status: number, headers?: OutgoingHttpHeaders, body?: string | Uint8Array): void
}

export interface MirrorOptions extends Behaviour {
  /** By path, without the leading slash. A sidecar is one more file. */
  files?: Record<string, Content>
  host?: string
  /** Takes over every request. */
  handler?: (exchange: Exchange) => unknown
}

export type TestMirror = Awaited<ReturnType<typeof startMirror>>

const BURST_MS = 20

/** The caller closes it. `options` is read at each request, so a test can change it midway. */
export async function startMirror(options: MirrorOptions = {}) {
  const requests: Seen[] = []
  const sockets = new Map<Socket, number>()
  let connections = 0
  let peakConnections = 0
  let nextSendAt = 0

  async function pace(bytes: number, rate: number) {
    const now = performance.now()
    nextSendAt = Math.max(nextSendAt, now - BURST_MS) + (bytes / rate) * 1000
    if (nextSendAt > now) await sleep(nextSendAt - now)
  }

  async function serve(seen: Seen, response: ServerResponse, changes: Parameters<Exchange['serve']>[0]) {
    const how = { data: options.files?.[seen.path.slice(1)], range: seen.range, ...options, ...changes }
    if (how.delayMs) await sleep(how.delayMs)
    if (!how.data) return void response.writeHead(404, { 'content-length': 0 }).end()
    const size = how.data.length
    const range = how.ignoreRanges ? undefined : how.range
    if (range && range.start >= size) {
      return void response.writeHead(416, { 'content-range': `bytes */${size}`, 'content-length': 0 }).end()
    }
    const start = range?.start ?? 0
    const end = Math.min(range?.end ?? size, size)
    const headers = Object.entries({
      'content-type': 'application/octet-stream',
      'content-length': end - start,
      'content-range': range && `bytes ${start}-${end - 1}/${size}`,
      ...how.headers,
    }).filter(([, value]) => value !== undefined)
    response.writeHead(how.status ?? (range ? 206 : 200), Object.fromEntries(headers))
    if (seen.method === 'HEAD') return void response.end()

    const stalls = how.stall && !seen.isTree && end - start > 16
    const stop = Math.min(end, start + (stalls ? Math.floor((end - start) / 2) : (how.cutAfter ?? Infinity)))
    const step = Math.ceil(Math.min(256 * 1024, (how.rate || Infinity) / 100))
    if (stop < end) response.flushHeaders()
    for (let at = start; at < stop && !response.destroyed; at += step) {
      let piece = how.data.subarray(at, Math.min(stop, at + step))
      if (how.lie && !seen.isTree) {
        piece = Buffer.from(piece)
        for (let i = (1024 - (at % 1024)) % 1024; i < piece.length; i += 1024) piece[i] ^= 0xff
      }
      if (how.rate) await pace(piece.length, how.rate)
      seen.bytes += piece.length
      await new Promise((resolve) => response.write(piece, resolve))
    }
    if (stop === end) response.end()
    else if (!stalls) response.socket?.end()
  }

  const server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
    const path = decodeURIComponent(new URL(request.url!, 'http://mirror').pathname)
    const range = /^bytes=(\d+)-(\d*)$/.exec(request.headers.range ?? '')
    const seen: Seen = {
      method: request.method!,
      path,
      url: request.url!,
      headers: request.headers,
      range: range ? { start: Number(range[1]), end: range[2] ? Number(range[2]) + 1 : Infinity } : undefined,
      isTree: path.endsWith('.tree'),
      connection: sockets.get(request.socket)!,
      time: Date.now(),
      bytes: 0,
    }
    requests.push(seen)
    const exchange: Exchange = {
      ...seen,
      request,
      response,
      open: sockets.size,
      serve: (changes) => serve(seen, response, changes),
      reply: (status, headers, body = '') =>
        void response.writeHead(status, { 'content-length': Buffer.byteLength(body), ...headers }).end(body),
    }
    if (options.handler) options.handler(exchange)
    else void exchange.serve()
  })
  server.on('connection', (socket) => {
    sockets.set(socket, connections++)
    peakConnections = Math.max(peakConnections, sockets.size)
    for (const event of ['end', 'close']) socket.on(event, () => sockets.delete(socket))
  })
  const host = options.host ?? '127.0.0.1'
  await once(server.listen(0, host), 'listening')
  const { port } = server.address() as AddressInfo
  const url = `http://${host.includes(':') ? `[${host}]` : host}:${port}/`

  return {
    /** Ends in a slash. */
    url,
    port,
    options,
    requests,
    urlOf: (name: string) => url + name.split('/').map(encodeURIComponent).join('/'),
    /** Body bytes sent, without tree files. Each download's probe takes two. */
    get bytes() {
      return requests.reduce((sum, seen) => sum + (seen.isTree ? 0 : seen.bytes), 0)
    },
    get connections() {
      return connections
    },
    get openConnections() {
      return sockets.size
    },
    get peakConnections() {
      return peakConnections
    },
    async close() {
      const closed = new Promise((resolve) => server.close(resolve))
      server.closeAllConnections()
      await closed
    },
  }
}
