import type { IncomingMessage, ServerResponse } from 'node:http'
import { printable } from '../../util/text.js'
import { faultReply, MAX_REQUEST_BYTES, type Dispatcher, type Reply } from '../rpc/dispatcher.js'
import { answerXml, faultXml, MAX_XML_REQUEST_BYTES } from '../rpc/xml-rpc.js'
import { costOf, type Strangers } from './strangers.js'

/** The body as text, or nothing once it is known to be past the limit. */
function bodyOf(
  request: IncomingMessage,
  strangers: Strangers,
  maxBytes: number,
): Promise<string | undefined> {
  // Each request counts, whatever came before it: a proxy may send several callers' on one connection.
  const tally = strangers.hold(request.socket)
  return new Promise<string | undefined>((resolve, reject) => {
    const chunks: Buffer[] = []
    let length = 0
    // The rest of a long body is read and dropped: a client that is still sending would miss the reply.
    request.on('data', (chunk: Buffer) => {
      length += chunk.length
      if (length <= maxBytes) {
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
  const text = await bodyOf(request, strangers, MAX_REQUEST_BYTES)
  if (text !== undefined) return rpc.answer(text, onLogin)
  return faultReply(413, -32600, `A request may be at most ${MAX_REQUEST_BYTES} bytes long.`)
}

interface Answer {
  readonly status: number
  readonly type: string
  readonly text: string
}

/** Anything more would let a caller's text run as a script from this origin. */
const CALLBACK = /^[a-z_$][\w$]{0,63}(\.[a-z_$][\w$]{0,63}){0,7}$/i

async function jsonAnswer(...[request, query, ...rest]: Parameters<typeof replyTo>): Promise<Answer> {
  const callback = request.method === 'GET' ? query.get('jsoncallback') : null
  const isPlain = callback !== null && CALLBACK.test(callback)
  const { status, body } =
    callback === null || isPlain
      ? await replyTo(request, query, ...rest)
      : faultReply(400, -32600, 'jsoncallback must be a plain name.')
  const text = JSON.stringify(body)
  if (!isPlain) return { status, type: 'application/json-rpc', text }
  // A browser runs no script that comes with an error's status.
  return { status: 200, type: 'text/javascript; charset=utf-8', text: `/**/${callback}(${printable(text)})` }
}

async function xmlAnswer(
  request: IncomingMessage,
  rpc: Dispatcher,
  strangers: Strangers,
  onLogin: () => void,
): Promise<Answer> {
  const type = 'text/xml; charset=utf-8'
  const refused = (status: number, message: string): Answer => ({
    status,
    type,
    text: faultXml({ code: -32600, message }),
  })
  if (request.method !== 'POST') return refused(405, 'Use POST.')
  const body = await bodyOf(request, strangers, MAX_XML_REQUEST_BYTES)
  if (body === undefined) return refused(413, `A request may be at most ${MAX_XML_REQUEST_BYTES} bytes long.`)
  return { status: 200, type, text: await answerXml(rpc, body, onLogin) }
}

/** Answers at `/jsonrpc`, and in XML at `/rpc`. The request's Origin has been allowed already. */
export async function serveRpc(
  request: IncomingMessage,
  response: ServerResponse,
  { path, query }: { path: string; query: URLSearchParams },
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
  const onLogin = (): void => {
    hasSecret = true
    strangers.trust(request.socket)
  }
  const { status, type, text } = await (path === '/rpc'
    ? xmlAnswer(request, rpc, strangers, onLogin)
    : jsonAnswer(request, query, rpc, strangers, onLogin))
  if (!hasSecret) {
    // A reply repeats the request's id, and stays in memory for as long as it is not read.
    const tally = strangers.hold(request.socket)
    tally.add(Buffer.byteLength(text))
    response.once('close', () => tally.release())
  }
  response.statusCode = status
  response.setHeader('Content-Type', type).end(text)
}
