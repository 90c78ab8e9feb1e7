// Servers that speak TLS, on loopback, and the files that clients need for them.
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { createSecureServer } from 'node:http2'
import { createServer } from 'node:https'
import type { AddressInfo, Server } from 'node:net'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { selfSigned } from './certificate.js'
import { tempFolder } from './fixtures.js'

export function fileOf(content: string | Uint8Array, name = 'file'): string {
  const path = join(tempFolder(), name)
  writeFileSync(path, content)
  return path
}

/** Listens until the test ends. */
export async function listening(server: Server) {
  const sockets = []
  server.on('connection', (socket) => sockets.push(socket.on('error', () => {})))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy()
    server.close()
  })
  return { port: (server.address() as AddressInfo).port, sockets }
}

/** Answers with `data`, or the range of it that is asked for. */
export const sending = (data: Buffer) => (request, response) => {
  const [, from, to] = /^bytes=(\d+)-(\d*)$/.exec(request.headers.range ?? '') ?? []
  const part = data.subarray(Number(from ?? 0), to ? Number(to) + 1 : undefined)
  const range = from && { 'content-range': `bytes ${from}-${Number(from) + part.length - 1}/${data.length}` }
  response.writeHead(from ? 206 : 200, { 'content-length': part.length, ...range }).end(part)
}

/** With a new certificate for localhost. With `http2` it speaks only that, unless `allowHTTP1` is given too. */
export async function secureServer(handler, { http2 = false, ...options } = {}) {
  const pair = selfSigned('localhost')
  const requests = []
  const server = (http2 ? createSecureServer : createServer)({ ...pair, ...options }, (request, response) => {
    requests.push(request)
    handler(request, response)
  })
  const { port, sockets } = await listening(server)
  return { url: `https://localhost:${port}/f.bin`, caFile: fileOf(pair.cert), port, requests, sockets }
}
