import type { IncomingMessage, ServerResponse } from 'node:http'
import { faultReply, MAX_REQUEST_BYTES, type Dispatcher, type Reply } from '../rpc/dispatcher.js'
import { costOf, type Strangers } from './strangers.js'

/** The body as text, or nothing once it is known to be past the limit. */
function bodyOf(request: IncomingMessage, strangers: Strangers): Promise<string | undefined> {
  // Each request counts, whatever came before it: a proxy may send several callers' on one connection.
  const tally = strangers.hold(request.socket)
  return new Promise<string | undefined>((resolve, reject) => {
    const chunks: Buffer[] = []
    let length = 0
    // The rest of a long body is read and dropped: a client that is still sending would miss the reply.
    request.on('data', (chunk: Buffer) => {
      length += chunk.length
      if (length <= MAX_REQUEST_BYTES) {
        chunks.push(chunk)
        tally.add(costOf(chunk))
      } else {
        chunks.length = 0
        resolve(undefined)
      }
    })
    request.on('end', () => resolve(Buffer.concat(chunks.splice(0)).toString())).on('error', reject)
  }).finally(() => tally.release())
}

/** aria2's GET form: `params` is base64 JSON, and is a whole batch when there is no method. */
function requestInQuery(query: URLSearchParams): string {
  const params = Buffer.from((query.get('params') ?? '').replaceAll(' ', '+'), 'base64').toString()
  if (!query.get('method')) return params
  const [id, method] = ['id', 'method'].map((name) => JSON.stringify(query.get(name)))
  return `{"id":${id},"method":${method},"params":${params || '[]'}}`
}

async function replyTo(
  request: IncomingMessage,
  query: URLSearchParams,
  rpc: Dispatcher,
  strangers: Strangers,
  onLogin: () => void,
): Promise<Reply> {
  if (request.method === 'GET') return rpc.answer(requestInQuery(query), onLogin)
  if (request.method !== 'POST') return faultReply(405, -32600, 'Use POST or GET.')
  const text = await bodyOf(request, strangers)
  if (text !== undefined) return rpc.answer(text, onLogin)
  return faultReply(413, -32600, `A request may be at most ${MAX_REQUEST_BYTES} bytes long.`)
}

/** Answers at `/jsonrpc`. The request's Origin has been allowed already. */
export async function serveRpc(
  request: IncomingMessage,
  response: ServerResponse,
  query: URLSearchParams,
  rpc: Dispatcher,
  strangers: Strangers,
): Promise<void> {
  const { origin, 'access-control-request-headers': wanted } = request.headers
  response.setHeader('Vary', 'Origin')
  if (origin) response.setHeader('Access-Control-Allow-Origin', origin)
  if (request.method === 'OPTIONS') {
    response.writeHead(200, {
      'Access-Control-Allow-Methods': 'POST, GET, OPTIONS',
      'Access-Control-Allow-Headers': wanted ?? 'Content-Type',
      'Access-Control-Max-Age': 600,
    })
    return void response.end()
  }
  let hasSecret = false
  const { status, body } = await replyTo(request, query, rpc, strangers, () => {
    hasSecret = true
    strangers.trust(request.socket)
  })
  const text = JSON.stringify(body)
  if (!hasSecret) {
    // A reply repeats the request's id, and stays in memory for as long as it is not read.
    const tally = strangers.hold(request.socket)
    tally.add(Buffer.byteLength(text))
    response.once('close', () => tally.release())
  }
  response.statusCode = status
  response.setHeader('Content-Type', 'application/json-rpc').end(text)
}
