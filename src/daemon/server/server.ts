import { once } from 'node:events'
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import { isIPv6, type AddressInfo } from 'node:net'
import { ignore } from '../../util/async.js'
import { codeOf, ExitCode, messageOf, NetworkError, RootgetError } from '../../util/errors.js'
import type { Log } from '../log.js'
import type { Dispatcher } from '../rpc/dispatcher.js'
import type { Access } from './access.js'
import { isPagePath, servePage } from './page.js'
import { serveRpc } from './rpc-http.js'
import { RpcSockets } from './rpc-sockets.js'
import { Strangers } from './strangers.js'

export interface ServerParts {
  readonly access: Access
  readonly rpc: Dispatcher
  readonly log: Log
  /** Answers the owner's request for a gateway path. */
  serveFile(request: IncomingMessage, response: ServerResponse): Promise<void>
  /** In Prometheus's text format. */
  metrics(): Promise<string>
}

export interface Server {
  /** An origin by which this machine reaches it. */
  readonly url: string
  notify(method: string, gid: string): void
  close(): Promise<void>
}

function sendText(response: ServerResponse, status: number, text: string): void {
  response.writeHead(status, { 'Content-Type': 'text/plain; charset=utf-8' }).end(`${text}\n`)
}

function addressOf(request: IncomingMessage): { path: string; query: URLSearchParams } {
  const [path = '', ...query] = (request.url ?? '').split('?')
  return { path, query: new URLSearchParams(query.join('?')) }
}

/** A refused page asks again each second, and a stranger may make up names without end. */
const MAX_REFUSALS_LOGGED = 100

type Refusal = (request: IncomingMessage) => string | undefined

/** Logs each cause once, since a browser does not show it to its user. */
function refusalsLogged({ access, log }: ServerParts): Refusal {
  const logged = new Set<string>()
  return (request) => {
    const refusal = access.refusal(request)
    if (refusal && !logged.has(refusal) && logged.size < MAX_REFUSALS_LOGGED) {
      logged.add(refusal)
      log.warn(`refused a request: ${refusal}`)
    }
    return refusal
  }
}

async function route(
  request: IncomingMessage,
  response: ServerResponse,
  parts: ServerParts,
  strangers: Strangers,
  refusal: string | undefined,
): Promise<void> {
  const { access, rpc } = parts
  response.setHeader('X-Content-Type-Options', 'nosniff')
  response.setHeader('Referrer-Policy', 'no-referrer')
  response.setHeader('Cache-Control', 'no-store')
  if (refusal) return sendText(response, 403, refusal)
  const { path, query } = addressOf(request)
  if (path === '/jsonrpc' || path === '/rpc')
    return serveRpc(request, response, { path, query }, rpc, strangers)
  if (request.method !== 'GET' && request.method !== 'HEAD') {
    return sendText(response.setHeader('Allow', 'GET, HEAD'), 405, 'use GET')
  }
  if (isPagePath(path)) return servePage(path, response)
  if (path === '/metrics' && access.hasBearerSecret(request)) {
    const text = await parts.metrics()
    return void response.setHeader('Content-Type', 'text/plain; version=0.0.4; charset=utf-8').end(text)
  }
  const isFile = /^\/(urn(:|%3A)|uri-res\/)/i.test(path)
  if (isFile && access.isOwner(request)) {
    strangers.trust(request.socket)
    // The page keeps the secret at this origin, and a download may be a stranger's HTML.
    return parts.serveFile(request, response.setHeader('Content-Security-Policy', 'sandbox'))
  }
  if (!isFile && path !== '/metrics') return sendText(response, 404, 'not found')
  response.setHeader('WWW-Authenticate', 'Bearer')
  sendText(response, 401, 'send the RPC secret as "Authorization: Bearer SECRET"')
}

function listenError(error: unknown, host: string, port: number): RootgetError {
  return codeOf(error) === 'EADDRINUSE'
    ? new RootgetError(`port ${port} of ${host} is in use: choose another with --rpc-port`, ExitCode.busy)
    : new NetworkError(`cannot listen on port ${port} of ${host}: ${messageOf(error)}`)
}

/** The daemon's one port: RPC, the page, metrics, and files for playing. */
export async function startServer(parts: ServerParts, host: string, port: number): Promise<Server> {
  const strangers = new Strangers()
  const refusalOf = refusalsLogged(parts)
  const sockets = new RpcSockets(parts.rpc, strangers)
  const server = createServer((request, response) => {
    route(request, response, parts, strangers, refusalOf(request)).catch((error: unknown) => {
      if (request.socket.destroyed) return
      parts.log.error({ err: error }, 'a request failed unexpectedly')
      if (response.headersSent) response.destroy()
      else sendText(response, 500, "the request failed: see the daemon's log")
    })
  })
  server.on('connection', (connection) => strangers.admit(connection))
  server.on('upgrade', (request, connection, head) => {
    if (!refusalOf(request) && addressOf(request).path === '/jsonrpc') {
      return sockets.accept(request, connection, head)
    }
    connection.on('error', ignore)
    connection.end('HTTP/1.1 403 Forbidden\r\nConnection: close\r\n\r\n', () => connection.destroy())
  })
  try {
    await once(server.listen(port, host), 'listening')
  } catch (error) {
    throw listenError(error, host, port)
  }
  // Running out of descriptors fails one connection, not the daemon.
  server.on('error', (error) => parts.log.error({ err: error }, 'cannot accept a connection'))
  const bound = server.address() as AddressInfo
  const address = ['0.0.0.0', '::'].includes(bound.address) ? '127.0.0.1' : bound.address
  return {
    url: `http://${isIPv6(address) ? `[${address}]` : address}:${bound.port}`,
    notify: (method, gid) => sockets.notify(method, gid),
    async close() {
      const closed = once(server.close(), 'close')
      sockets.close()
      server.closeAllConnections()
      await closed
    },
  }
}
