// An undici client for one socket. How many sockets a host gets is host.ts's business.
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import type { Client, Dispatcher } from 'undici'
import UndiciClient from 'undici/lib/dispatcher/client.js'
import { unanswered } from './faults.js'
import { MAX_HEAD_BYTES, type Headers } from './head.js'
import { startParser } from './parser-start.js'

/** It keeps no time, since the download does, and it never dials: a request that outlives the socket fails. */
export function clientOn(socket: Duplex, origin: string, options?: Client.Options): Client {
  let isTaken = false
  return new UndiciClient(origin, {
    maxHeaderSize: MAX_HEAD_BYTES,
    headersTimeout: 0,
    bodyTimeout: 0,
    keepAliveTimeout: 600_000,
    keepAliveTimeoutThreshold: 0,
    ...options,
    // A client that is answered at once never sends its request.
    connect: (_place, callback) =>
      queueMicrotask(() => {
        if (isTaken || socket.destroyed) return callback(unanswered(), null)
        isTaken = true
        const start = (): void => callback(null, socket as Socket)
        if (options?.allowH2) start()
        else startParser(start)
      }),
  })
}

/** The fields of a reply's head, in order. */
export function fieldsOf({ rawHeaders }: Dispatcher.DispatchController, encoding: BufferEncoding): Headers {
  const texts = (rawHeaders as Buffer[]).map((bytes) => bytes.toString(encoding))
  const fields: [string, string][] = []
  for (let at = 0; at < texts.length; at += 2) fields.push([texts[at] ?? '', texts[at + 1] ?? ''])
  return fields
}
