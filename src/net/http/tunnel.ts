// Turns a connection to a proxy into one to the server.
import type { Socket } from 'node:net'
import { unescape } from 'node:querystring'
import { ExitCode } from '../../util/errors.js'
import { SourceFault } from '../source.js'
import { networkFault, statusFault } from './faults.js'
import type { Headers } from './head.js'
import { Http1Connection } from './http1.js'
import { basicAuth, endpointOf } from './proxy.js'
import { Wire } from './wire.js'

export function proxyHeaders(proxy: URL): Headers {
  const authorization = basicAuth(proxy)
  return authorization ? [['Proxy-Authorization', authorization]] : []
}

export async function httpTunnel(socket: Socket, proxy: URL, authority: string): Promise<void> {
  const connection = new Http1Connection(socket, new Wire(), { address: proxy.hostname })
  const headers: Headers = [['Host', authority], ...proxyHeaders(proxy)]
  const { head } = await connection.send({ method: 'CONNECT', target: authority, headers }, {})
  if (head.status >= 300) throw statusFault(head.status)
  connection.detach()
}

export async function socksTunnel(socket: Socket, proxy: URL, host: string, port: number): Promise<void> {
  const { SocksClient } = await import('socks')
  try {
    await SocksClient.createConnection({
      command: 'connect',
      existing_socket: socket,
      destination: { host, port },
      proxy: {
        ...endpointOf(proxy),
        type: proxy.protocol.startsWith('socks4') ? 4 : 5,
        userId: unescape(proxy.username),
        password: unescape(proxy.password),
      },
    })
  } catch (error) {
    // The library's error carries its options, password and all, so only the message goes on.
    const { message } = networkFault(error)
    throw /authentication/i.test(message)
      ? new SourceFault('refused', message, { exitCode: ExitCode.unauthorized })
      : new SourceFault('network', message)
  }
}
